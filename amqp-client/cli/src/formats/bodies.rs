//! Message bodies from a file or standard input.

use std::io::{self, Read};
use std::mem;

use amqp_client::Bytes;
use tokio::sync::mpsc::{self, Receiver};

use super::lines::Lines;

/// The most that RabbitMQ can be set to take.
const MAX_BODY_BYTES: usize = 512 << 20;

pub fn whole(input: impl Read) -> io::Result<Vec<u8>> {
    let mut body = Vec::new();
    if input.take(MAX_BODY_BYTES as u64 + 1).read_to_end(&mut body)? > MAX_BODY_BYTES {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "a body can have at most 512 MiB"));
    }
    Ok(body)
}

/// A body for each line, read by a thread. Each batch has the lines that had arrived.
pub fn by_line(input: impl Read + Send + 'static) -> Receiver<io::Result<Vec<Bytes>>> {
    let (sender, receiver) = mpsc::channel(2);
    std::thread::spawn(move || {
        let (mut lines, mut text, mut ends) =
            (Lines::new(input, MAX_BODY_BYTES), Vec::new(), Vec::new());
        loop {
            let is_more = lines.next().map(|line| {
                line.inspect(|line| {
                    text.extend_from_slice(line);
                    ends.push(text.len());
                })
                .is_some()
            });
            if matches!(is_more, Ok(true)) && lines.is_ready() {
                continue;
            }
            // The bodies share one buffer, which spares an allocation for each.
            let (text, mut start) = (Bytes::from(mem::take(&mut text)), 0);
            let batch = ends.drain(..).map(|end| text.slice(mem::replace(&mut start, end)..end));
            match (sender.blocking_send(Ok(batch.collect())), is_more) {
                (Ok(()), Ok(true)) => {}
                (_, Err(error)) => return drop(sender.blocking_send(Err(error))),
                _ => return,
            }
        }
    });
    receiver
}
