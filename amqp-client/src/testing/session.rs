//! One connection's task: bytes in to the model, and the model's bytes out.

use std::collections::HashMap;
use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::Poll;

use tokio::io::{AsyncReadExt, AsyncWrite, DuplexStream};

use super::model::{ConnectionId, Handle, Model};
use crate::protocol::{Assembler, DecodeError, Frame, Limits, Method, ProtocolHeader};

#[derive(Default)]
struct Inbound {
    bytes: Vec<u8>,
    greeted: bool,
    blocked: bool,
    assemblers: HashMap<u16, Assembler>,
}

pub(super) async fn serve(model: Handle, id: ConnectionId, mut stream: DuplexStream) {
    let (mut inbound, mut outbound) = (Inbound::default(), Vec::new());
    let mut written = 0;
    loop {
        let mut changed = pin!(model.next_change());
        if model.look(|model| inbound.blocked && !model.alarm) {
            model.change(|model| inbound.feed(model, id));
        }
        let open = model.look(|model| model.take_output(id, &mut outbound));
        let step = poll_fn(|cx| {
            if written < outbound.len()
                && let Poll::Ready(count) =
                    Pin::new(&mut stream).poll_write(cx, &outbound[written..])?
            {
                written += count;
                return Poll::Ready(Ok(0));
            }
            inbound.bytes.reserve(16 << 10);
            let read = (open && !inbound.blocked)
                .then(|| pin!(stream.read_buf(&mut inbound.bytes)).poll(cx));
            match read {
                _ if !open => Poll::Ready(Err(io::Error::from(io::ErrorKind::ConnectionAborted))),
                Some(Poll::Ready(Ok(0) | Err(_))) => {
                    Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into()))
                }
                Some(Poll::Ready(Ok(count))) => Poll::Ready(Ok(count)),
                _ => changed.as_mut().poll(cx).map(|()| Ok(0)),
            }
        });
        match step.await {
            Ok(0) => {}
            Ok(_) => model.change(|model| inbound.feed(model, id)),
            Err(_) => return model.change(|model| model.remove_connection(id)),
        }
        if written == outbound.len() {
            written = 0;
            outbound.clear();
        }
    }
}

impl Inbound {
    fn feed(&mut self, model: &mut Model, id: ConnectionId) {
        if std::mem::take(&mut self.blocked) {
            model.tell_unblocked(id);
        }
        match self.decode(model, id) {
            Ok(used) => drop(self.bytes.drain(..used)),
            Err(error) => model.refuse_frame(id, &error),
        }
    }

    fn decode(&mut self, model: &mut Model, id: ConnectionId) -> Result<usize, DecodeError> {
        let mut used = 0;
        if !self.greeted {
            if ProtocolHeader::decode(&self.bytes)?.is_none() {
                return Ok(0);
            }
            (self.greeted, used) = (true, 8);
            model.greet(id);
        }
        while let Some((frame, size)) = Frame::decode(&self.bytes[used..], &Limits::default())? {
            if model.alarm && matches!(frame, Frame::Method { method: Method::BasicPublish(_), .. })
            {
                self.blocked = true;
                model.tell_blocked(id);
                break;
            }
            used += size;
            let channel = frame.channel();
            if let Some(command) = self.assemblers.entry(channel).or_default().push(frame)? {
                model.handle((id, channel), command);
            }
        }
        Ok(used)
    }
}
