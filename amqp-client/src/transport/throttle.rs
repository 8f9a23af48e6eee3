//! Holds a stream's writes to a byte rate.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep, sleep};

use crate::config::Stream;

/// One write has at most this share of a second's bytes, and as much can be saved up while idle.
const WRITES_PER_SECOND: u32 = 50;

pub(super) struct Throttled {
    stream: Stream,
    bytes_per_second: u64,
    /// When the rate allows all that was written so far.
    paid_until: Instant,
    timer: Pin<Box<Sleep>>,
}

impl Throttled {
    pub fn new(stream: Stream, bytes_per_second: u64) -> Self {
        Self {
            stream,
            bytes_per_second,
            paid_until: Instant::now(),
            timer: Box::pin(sleep(Duration::ZERO)),
        }
    }
}

impl AsyncWrite for Throttled {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let (now, paid_until) = (Instant::now(), self.paid_until);
        if now < paid_until {
            self.timer.as_mut().reset(paid_until);
            ready!(self.timer.as_mut().poll(cx));
        }
        let most = self.bytes_per_second.div_ceil(WRITES_PER_SECOND.into()).min(bytes.len() as u64);
        let written = ready!(self.stream.as_mut().poll_write(cx, &bytes[..most as usize]))?;
        let earliest = now.checked_sub(Duration::from_secs(1) / WRITES_PER_SECOND).unwrap_or(now);
        let cost = Duration::from_secs_f64(written as f64 / self.bytes_per_second as f64);
        self.paid_until = paid_until.max(earliest) + cost;
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream.as_mut().poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream.as_mut().poll_shutdown(cx)
    }
}

impl AsyncRead for Throttled {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.stream.as_mut().poll_read(cx, buffer)
    }
}
