//! Moves bytes between the socket and the engine, until the link ends.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::mem;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use amqp_protocol::Frame;
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, Sleep, sleep};

use super::Shared;
use super::shared::Effects;
use crate::config::Stream;
use crate::engine::{Batch, Heartbeat, HeartbeatStatus};
use crate::error::{Error, ErrorKind, Result};
use crate::transport::{Session, frame_log};

const SMALL_READ: usize = 4 << 10;
const LARGE_READ: usize = 256 << 10;
/// Buffers that a burst grew are given back once there has been none for this long.
const LINGER: Duration = Duration::from_secs(1);
/// After this many rounds without waiting, other tasks get a turn.
const ROUNDS: usize = 2;
/// A write that is wanted this soon after another, with no read between, is one of a burst.
const BURST_GAP: Duration = Duration::from_micros(100);

/// If one read wakes this many tasks, half of them run a write later. The broker then works on the
/// first half's publishes while the second makes its own.
const CROWD: usize = 12;

struct IoLoop<'a> {
    shared: &'a Shared,
    stream: Stream,
    input: Vec<u8>,
    read_size: usize,
    output: Batch,
    unflushed: bool,
    /// The last read had work for several tasks, each of which may soon have something to write.
    expects_burst: bool,
    /// Other tasks have had a turn since this one last waited.
    has_yielded: bool,
    second_half: Option<Effects>,
    heartbeat: Heartbeat,
    timer: Pin<Box<Sleep>>,
    trim_at: Option<Instant>,
    close_by: Option<Instant>,
    engine_due: Option<Instant>,
}

/// Returns why the link ended.
pub(super) async fn run(shared: &Shared, session: Session) -> Error {
    let now = Instant::now();
    let mut io_loop = IoLoop {
        shared,
        stream: session.stream,
        input: session.unread,
        read_size: SMALL_READ,
        output: Batch::default(),
        unflushed: false,
        expects_burst: false,
        has_yielded: false,
        second_half: None,
        heartbeat: Heartbeat::new(session.info.heartbeat, now),
        timer: Box::pin(sleep(Duration::MAX)),
        trim_at: None,
        close_by: None,
        engine_due: None,
    };
    io_loop.deliver_input(now);
    poll_fn(|cx| io_loop.poll(cx)).await
}

impl IoLoop<'_> {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Error> {
        let mut now = Instant::now();
        if !mem::replace(&mut self.has_yielded, true) && self.is_in_burst(now) {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        for _ in 0..ROUNDS {
            match self.round(cx, now) {
                Ok(_) if self.second_half.is_some() => break,
                Ok(true) => now = Instant::now(),
                Ok(false) => {
                    self.has_yielded = false;
                    return Poll::Pending;
                }
                Err(cause) => {
                    // One try and no waiting: recovery should not be held up by a goodbye.
                    let _ = self.stream.as_mut().poll_shutdown(cx);
                    return Poll::Ready(cause);
                }
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    /// Whether to let the tasks that are ready add to the next write. tokio would run this one right
    /// after the first of them. A lone publish does not wait for unrelated tasks.
    fn is_in_burst(&self, now: Instant) -> bool {
        let Heartbeat { last_read, last_write, .. } = self.heartbeat;
        if last_write > last_read { now < last_write + BURST_GAP } else { self.expects_burst }
    }

    /// Writes, reads and keeps time once each. Returns whether there may be more to do at once.
    fn round(&mut self, cx: &mut Context<'_>, now: Instant) -> Result<bool> {
        let was_behind = self.output.len() > 0;
        let (ending, wants_input) = {
            let mut engine = self.shared.lock();
            engine.link.driver = None;
            engine.advance(now);
            if !was_behind {
                engine.take_outgoing(&mut self.output);
                engine.grant_room();
            }
            engine.link.driver = Some(cx.waker().clone());
            if engine.link.is_closing() {
                self.close_by.get_or_insert(now + self.shared.close_timeout);
            }
            self.engine_due = engine.next_deadline();
            (engine.link.hang_up.clone(), engine.link.wants_input())
        };
        if !was_behind && frame_log::is_on() {
            frame_log::sent(&self.output.pieces().collect::<Vec<_>>().concat());
        }
        let written = self.write(cx, now);
        self.second_half = None;
        if let Some(cause) = ending {
            return Err(cause);
        }
        // What was queued behind a stalled batch has already used up its wake-up.
        let mut busy = was_behind && self.output.len() == 0;
        if wants_input {
            match self.read(cx, now) {
                // Read on after a failed write: the broker's reason may be among what is left.
                Poll::Ready(Ok(())) => busy = true,
                Poll::Ready(Err(error)) => return Err(lost(&error)),
                Poll::Pending => {}
            }
        } else {
            // Silence of our own making says nothing about the peer.
            self.heartbeat.last_read = now;
        }
        match written {
            Err(error) if !busy => Err(lost(&error)),
            _ => Ok(self.run_timers(cx, now)? || busy),
        }
    }

    /// Writes the batch until the stream is full. The engine wakes us when it has another.
    fn write(&mut self, cx: &mut Context<'_>, now: Instant) -> io::Result<()> {
        if self.output.len() >= SMALL_READ {
            self.trim_at = Some(now + LINGER);
        }
        let mut stalled = false;
        while self.output.len() > 0 && !stalled {
            let mut slices = [IoSlice::new(&[]); 64];
            let written = match self.output.slices(&mut slices) {
                1 => self.stream.as_mut().poll_write(cx, &slices[0]),
                count => self.stream.as_mut().poll_write_vectored(cx, &slices[..count]),
            };
            match written? {
                Poll::Pending => stalled = true,
                Poll::Ready(0) => return Err(io::ErrorKind::WriteZero.into()),
                Poll::Ready(written) => {
                    self.output.advance(written);
                    (self.unflushed, self.heartbeat.last_write) = (true, now);
                }
            }
        }
        if self.unflushed && !stalled && self.stream.as_mut().poll_flush(cx)?.is_ready() {
            self.unflushed = false;
        }
        Ok(())
    }

    fn read(&mut self, cx: &mut Context<'_>, now: Instant) -> Poll<io::Result<()>> {
        self.input.reserve_exact(self.read_size.saturating_sub(self.input.len()).max(SMALL_READ));
        let room = self.input.capacity() - self.input.len();
        let count = ready!(pin!(self.stream.read_buf(&mut self.input)).poll(cx))?;
        if count == 0 {
            return Poll::Ready(Err(io::Error::new(
                io::ErrorKind::UnexpectedEof,
                "the broker hung up",
            )));
        }
        if count == room {
            self.read_size = (self.read_size * 4).min(LARGE_READ);
        }
        if count == room || count >= SMALL_READ {
            self.trim_at = Some(now + LINGER);
        }
        self.heartbeat.last_read = now;
        self.deliver_input(now);
        Poll::Ready(Ok(()))
    }

    fn deliver_input(&mut self, now: Instant) {
        frame_log::received(&self.input);
        let mut engine = self.shared.lock();
        // Another round follows, so nothing in here needs to wake this task.
        (engine.link.driver, engine.link.now) = (None, now);
        let used = engine.receive(&self.input);
        self.expects_burst = mem::take(&mut engine.link.arrivals) > 1;
        engine.advance(now);
        let effects = &mut engine.link.effects;
        if self.expects_burst && effects.len() >= CROWD {
            self.second_half = Some(Effects(effects.split_off(effects.len() / 2)));
        }
        drop(engine);
        self.input.drain(..used);
        // Room for a frame grows with what has come of it, not with what it claims.
        if Frame::peek(&self.input).is_some_and(|(_, size)| size > self.input.capacity() as u64) {
            self.input.reserve(self.input.len());
        }
    }

    /// Does what is due, and sets the timer. Returns whether it did anything.
    fn run_timers(&mut self, cx: &mut Context<'_>, now: Instant) -> Result<bool> {
        if self.close_by.is_some_and(|deadline| now >= deadline) {
            return Err(self.shared.timed_out(self.shared.close_timeout, "closing"));
        }
        match self.heartbeat.check(now) {
            HeartbeatStatus::SilentFor(silence) => {
                let cause =
                    format!("the broker sent nothing for {silence:?}, not even a heartbeat");
                return Err(Error::new(ErrorKind::ConnectionLost, cause));
            }
            HeartbeatStatus::Due if self.output.len() == 0 => {
                self.shared.lock().link.send_heartbeat();
                return Ok(true);
            }
            _ => {}
        }
        if self.trim_at.take_if(|due| now >= *due).is_some() {
            self.read_size = SMALL_READ;
            self.input.shrink_to(SMALL_READ);
            self.output.trim();
            self.shared.lock().trim();
        }
        let Some(next) = [self.heartbeat.deadline(), self.trim_at, self.close_by, self.engine_due]
            .into_iter()
            .flatten()
            .min()
        else {
            return Ok(false);
        };
        // Deadlines mostly move later, so the timer is left to fire early rather than reset each
        // time.
        if next < self.timer.deadline() || self.timer.is_elapsed() {
            self.timer.as_mut().reset(next);
        }
        Ok(self.timer.as_mut().poll(cx).is_ready())
    }
}

fn lost(error: &io::Error) -> Error {
    Error::io(ErrorKind::ConnectionLost, "the socket failed", error)
}
