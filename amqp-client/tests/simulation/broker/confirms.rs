//! The test broker confirms at once and in order. This delays and merges its acks as RabbitMQ may.

use amqp_client::protocol::basic::Ack;
use fastrand::Rng;

/// One channel's acks that are not sent yet, in order.
#[derive(Default)]
pub struct DelayedAcks(Vec<u64>);

impl DelayedAcks {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The acks to send now. That of a returned message never waits, but can overtake others.
    pub fn pass(&mut self, tag: u64, was_returned: bool, rng: &mut Rng) -> Vec<Ack> {
        if rng.bool() && (was_returned || rng.bool()) {
            return vec![Ack { delivery_tag: tag, multiple: false }];
        }
        self.0.push(tag);
        if was_returned || rng.u8(..4) == 0 { self.flush(rng) } else { Vec::new() }
    }

    pub fn flush(&mut self, rng: &mut Rng) -> Vec<Ack> {
        let (tags, multiple) = (std::mem::take(&mut self.0), rng.bool());
        let merged = if multiple { tags.len().saturating_sub(1) } else { 0 };
        tags[merged..].iter().map(|&delivery_tag| Ack { delivery_tag, multiple }).collect()
    }
}
