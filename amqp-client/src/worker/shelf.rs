//! The queues where a subscription's failed messages wait. Their names and arguments are a stored
//! format: see docs/formats.md.

use std::time::Duration;

use crate::protocol::queue;
use crate::{DeadLetterStrategy, Error, ErrorKind, Message, Publisher, Queue};

pub(super) const MAX_RETRIES: usize = 100;

pub(super) struct Shelf {
    pub publisher: Publisher,
    /// One for each retry, in order.
    pub retries: Vec<(Duration, Queue)>,
    pub parking: Queue,
}

impl Shelf {
    pub async fn declare(
        publisher: Publisher,
        work: &Queue,
        delays: &[Duration],
    ) -> Result<Self, Error> {
        let name = work.name();
        let declared = queue::Declare::from(work.clone());
        let replicated = declared.arguments.get_str("x-queue-type") == Some("quorum");
        let retry = |delay: &Duration| {
            // A delay of zero would be a hot loop.
            let millis = delay.as_millis().clamp(1, u64::MAX.into()) as u64;
            let (delay, own_name) =
                (Duration::from_millis(millis), format!("{name}.retry.{millis}ms"));
            let queue = if replicated {
                Queue::quorum(&own_name).dead_letter_strategy(DeadLetterStrategy::AtLeastOnce)
            } else {
                Queue::classic(&own_name)
            };
            (delay, queue.message_ttl(delay).dead_letter_to("").dead_letter_key(name))
        };
        let parked = format!("{name}.parked");
        // RabbitMQ 4 would otherwise drop a parked message after 20 looks at it.
        let parking = if replicated {
            Queue::quorum(&parked).delivery_limit(i32::MAX as u32)
        } else {
            Queue::classic(&parked)
        };
        let shelf = Self { publisher, retries: delays.iter().map(retry).collect(), parking };
        for queue in shelf.retries.iter().map(|(_, queue)| queue).chain([&shelf.parking]) {
            shelf.publisher.declare_queue(queue.clone()).await?;
        }
        Ok(shelf)
    }

    /// Returns once the broker has confirmed the copy.
    pub async fn put(&self, queue: &Queue, copy: &Message) -> Result<(), Error> {
        let publish = async || self.publisher.publish("", queue.name(), copy.clone()).await?.await;
        match publish().await {
            Err(error) if error.kind() == ErrorKind::Returned => {
                self.publisher.declare_queue(queue.clone()).await?;
                publish().await
            }
            outcome => outcome,
        }
    }
}
