//! Messages that stay hidden in their queue until they are acked, or all are put back together.
//! One that went back at once would be read again.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::mem;
use std::rc::Rc;

use amqp_client::{Acker, Settlement};

use crate::failure::Result;

/// The last acker of each run of deliveries. That one can settle the earlier ones, so a million take
/// next to no memory.
#[derive(Clone)]
pub struct Unacked {
    /// By the consumer's tag and the run's number.
    runs: Rc<RefCell<HashMap<(String, u64), Last>>>,
    longest_run: u64,
}

/// A message's place in its queue.
pub struct Held {
    acker: Option<Acker>,
    unacked: Unacked,
}

/// If it is dropped, its messages go back when their channel closes.
pub struct Last {
    acker: Option<Acker>,
    /// Of the run that it ends.
    pub length: u32,
}

impl Unacked {
    pub fn new(longest_run: u64) -> Self {
        Self { runs: Rc::default(), longest_run }
    }

    pub fn hold(&self, acker: Acker) -> Held {
        Held { acker: Some(acker), unacked: self.clone() }
    }

    pub fn is_empty(&self) -> bool {
        self.runs.borrow().is_empty()
    }

    pub fn has_one_consumer(&self) -> bool {
        self.runs.borrow().keys().map(|(consumer, _)| consumer).collect::<HashSet<_>>().len() == 1
    }

    /// Whether any came from `get`.
    pub fn any_was_fetched(&self) -> bool {
        self.runs.borrow().keys().any(|(consumer, _)| consumer.is_empty())
    }

    /// Of those whose `Held` was dropped, oldest first.
    pub fn take_last_of_each_run(&self) -> Vec<Last> {
        let mut all: Vec<_> = self.runs.take().into_values().collect();
        all.sort_by_key(Last::tag);
        all
    }
}

impl Held {
    pub fn ack(mut self) -> Result {
        self.acker.take().map(Acker::ack).transpose()?;
        Ok(())
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let Some(acker) = self.acker.take() else { return };
        let mut all = self.unacked.runs.borrow_mut();
        let consumer = acker.consumer_tag().unwrap_or_default().to_owned();
        // The first delivery is a run of its own.
        let earlier = acker.delivery_tag().unwrap_or_default().saturating_sub(1);
        let run = earlier.div_ceil(self.unacked.longest_run);
        let last = all.entry((consumer, run)).or_insert(Last { acker: None, length: 0 });
        last.length = last.length.saturating_add(1);
        let this = Last { acker: Some(acker), length: last.length };
        if this.tag() > last.tag() {
            *last = this;
        }
    }
}

impl Last {
    fn tag(&self) -> Option<u64> {
        self.acker.as_ref()?.delivery_tag()
    }

    pub fn release_with_earlier(mut self) -> Result {
        self.acker.take().map(|acker| acker.settle_through(Settlement::Release)).transpose()?;
        Ok(())
    }
}

impl Drop for Last {
    fn drop(&mut self) {
        // Dropping an acker would requeue its message.
        mem::forget(self.acker.take());
    }
}
