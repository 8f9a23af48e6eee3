//! Methods that the broker sends unasked and that the client has no use for itself. Today's spec has
//! none: they come from its extensions.

use std::collections::VecDeque;

use amqp_protocol::{AnyMethod, Direction, Method, OwnedCommand};

use super::broadcast::{Receiver, Sender};
use super::link::Effect;
use super::validate::is_managed;
use crate::error::Result;

/// A broker may send some as soon as a channel or connection opens, before anyone can listen.
pub(crate) const MAX_EARLY: usize = 16;
const MAX_EARLY_BODY: usize = 128 << 10;

pub(crate) struct Notices {
    sender: Sender<Result<OwnedCommand>>,
    /// For the first listener, and `None` once that has come.
    early: Option<VecDeque<Result<OwnedCommand>>>,
    missed: u64,
}

pub(crate) fn is_notice(method: &Method<'_>) -> bool {
    let info = method.info();
    let is_ours = || is_managed(info) || matches!(method, Method::ChannelFlow(_));
    !info.is_reply && info.direction != Direction::ToServer && !is_ours()
}

impl Default for Notices {
    fn default() -> Self {
        Self { sender: Sender::default(), early: Some(VecDeque::new()), missed: 0 }
    }
}

impl Notices {
    pub fn subscribe(&mut self) -> Receiver<Result<OwnedCommand>> {
        let receiver = self.sender.subscribe();
        if let Some(early) = self.early.take() {
            receiver.start_with(early, self.missed);
        }
        receiver
    }

    pub(super) fn send(&mut self, notice: Result<OwnedCommand>, effects: &mut Vec<Effect>) {
        let content = notice.as_ref().ok().and_then(|notice| notice.content.as_ref());
        let is_small = content.is_none_or(|content| content.body.len() <= MAX_EARLY_BODY);
        match &mut self.early {
            Some(early) if is_small && early.len() < MAX_EARLY => early.push_back(notice),
            Some(_) => self.missed += 1,
            None => drop(self.sender.send(&notice, effects)),
        }
    }

    pub(super) fn close(&mut self, effects: &mut Vec<Effect>) {
        self.sender.close(effects);
    }
}
