use std::pin::Pin;
use std::sync::Arc;

use amqp_protocol::FieldValue;

use super::Consumer;
use crate::driver::SharedChannel;
use crate::engine::ConsumeOptions;
use crate::error::Result;
use crate::message::strings;
use crate::topology::{QueueName, StreamOffset};

/// A consumer about to be started. Set any options, then await it.
///
/// Cancel-safe: a consumer that starts after the future is dropped is cancelled, and its deliveries
/// are released.
#[derive(Debug)]
#[must_use = "the consumer starts only when this is awaited"]
pub struct Consume {
    shared: Arc<SharedChannel>,
    options: ConsumeOptions,
    keep_on_drop: bool,
}

impl Consume {
    pub(super) fn new(shared: Arc<SharedChannel>, queue: QueueName) -> Self {
        let (tag, prefetch, no_ack, exclusive, resubscribe, arguments) = Default::default();
        let options =
            ConsumeOptions { queue, tag, prefetch, no_ack, exclusive, resubscribe, arguments };
        Self { shared, options, keep_on_drop: false }
    }

    /// Sets how many deliveries may be unsettled at once. The default is 100, and 0 is no limit.
    #[doc(alias = "qos")]
    pub fn prefetch(mut self, deliveries: u16) -> Self {
        self.options.prefetch = Some(deliveries);
        self
    }

    /// Names the consumer. By default the client makes a tag up.
    ///
    /// RabbitMQ can mistake the acks of two consumers that had one tag on a channel. So the broker
    /// sees the tag with a suffix, such as `~7`, when the consumer resubscribes after a cancel, or
    /// when an earlier consumer with the tag left deliveries unsettled. A dropped consumer keeps its
    /// tag until the broker has answered the cancel: to reuse it at once, await `cancel` first.
    pub fn tag(mut self, tag: &str) -> Self {
        self.options.tag = tag.to_owned();
        self
    }

    /// Settles each message as it arrives, so that one which is not handled is lost.
    ///
    /// Once the [`delivery_buffer`](crate::Config::delivery_buffer) is full, the broker is held back
    /// after [`prefetch`](Self::prefetch) more, which is 256 here unless you set it. To do that, the
    /// client acks by itself, so a message can come twice after a reconnect. On a transactional
    /// channel, the consumer takes another channel for those acks.
    #[doc(alias = "auto_ack")]
    pub fn no_ack(mut self) -> Self {
        self.options.no_ack = true;
        self
    }

    /// Leaves a delivery unsettled when it is dropped, instead of requeueing it.
    ///
    /// Its message is freed, and it keeps its place of the [`prefetch`](Self::prefetch). A later
    /// [`settle_through`](crate::Delivery::settle_through) of this consumer covers it. Otherwise it
    /// goes back to its queue when the channel closes, or at the broker's consumer timeout.
    pub fn keep_on_drop(mut self) -> Self {
        self.keep_on_drop = true;
        self
    }

    /// Insists on being the queue's only consumer. Quorum queues and streams ignore this: use
    /// [`single_active_consumer`](crate::Queue::single_active_consumer) on a quorum queue.
    pub fn exclusive(mut self) -> Self {
        self.options.exclusive = true;
        self
    }

    /// Sets the consumer's rank. Lower ones get messages only while the higher are busy.
    pub fn priority(self, priority: i32) -> Self {
        self.argument("x-priority", priority)
    }

    /// Says where to start in a stream. After a reconnect, the consumer goes on from the first
    /// offset that it has not acked.
    ///
    /// Set it for any stream that this connection did not declare: it is how the client knows.
    pub fn stream_offset(self, offset: StreamOffset) -> Self {
        self.argument(StreamOffset::ARGUMENT, offset.value())
    }

    /// Has a stream skip the chunks that hold no message with one of these
    /// [values](crate::Message::stream_filter_value). It needs RabbitMQ 3.13, and older ones ignore
    /// it.
    ///
    /// Other messages can still come, so check the header `x-stream-filter-value` of each.
    pub fn stream_filter(self, values: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.argument("x-stream-filter", strings(values))
    }

    /// Lets messages with no filter value pass a [`stream_filter`](Self::stream_filter) too.
    pub fn stream_match_unfiltered(self) -> Self {
        self.argument("x-stream-match-unfiltered", true)
    }

    /// Starts again, with backoff, when the broker cancels the consumer or closes its channel,
    /// instead of ending with an error. A queue that this connection declared is declared again if
    /// it is gone. A lost connection is recovered from with or without this.
    pub fn resubscribe(mut self) -> Self {
        self.options.resubscribe = true;
        self
    }

    /// Sets an argument that has no setter of its own.
    pub fn argument<'v>(mut self, name: &str, value: impl Into<FieldValue<'v>>) -> Self {
        self.options.arguments.insert(name, value);
        self
    }
}

impl IntoFuture for Consume {
    type Output = Result<Consumer>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(Consumer::start(self.shared, self.options, self.keep_on_drop))
    }
}
