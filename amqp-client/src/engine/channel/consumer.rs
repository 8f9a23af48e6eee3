//! One consumer: its subscription, and the deliveries that wait for the user.

use std::collections::VecDeque;
use std::task::{Poll, Waker};
use std::time::SystemTime;

use amqp_protocol::{FieldTable, ReplyCode, basic};
use bytes::BytesMut;

use super::Ticket;
use crate::config::Retry;
use crate::engine::link::{Link, Wake, remember};
use crate::engine::record::Replicated;
use crate::engine::{ConnectionEvent, TopologyItem, dialect};
use crate::error::{Error, Result};
use crate::message::Message;
use crate::topology::{QueueName, StreamOffset};

#[derive(Debug)]
pub(crate) struct ConsumeOptions {
    pub queue: QueueName,
    /// Empty until one is made up.
    pub tag: String,
    pub prefetch: u16,
    pub no_ack: bool,
    pub exclusive: bool,
    pub resubscribe: bool,
    pub arguments: FieldTable<'static>,
    pub created: SystemTime,
}

impl ConsumeOptions {
    pub fn new(queue: QueueName) -> Self {
        Self {
            queue,
            tag: String::new(),
            prefetch: 100,
            no_ack: false,
            exclusive: false,
            resubscribe: false,
            arguments: FieldTable::new(),
            created: SystemTime::now(),
        }
    }
}

pub(crate) struct Received {
    pub message: Message,
    pub ticket: Ticket,
    /// What it counts towards the connection's delivery buffer.
    pub(super) weight: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    /// Recovery will look for its queue at `retry.due`.
    Waiting,
    Wanted,
    Requested,
    Active,
    /// The broker cancelled it, and recovery is finding out why. Nothing is handed out.
    Suspended,
    Cancelling,
    Done,
}

#[derive(Default)]
pub(super) struct StreamPosition {
    pub next: Option<u64>,
    /// The lowest offset that was delivered and not acked.
    pub rewind_to: Option<u64>,
}

pub(super) struct Consumer {
    pub options: ConsumeOptions,
    /// RabbitMQ resolves an ack by tag and position, so a tag is never used twice on a channel
    /// while a delivery to the first is unsettled.
    pub wire_tag: String,
    pub stage: Stage,
    pub retry: Retry,
    /// The broker has accepted it at least once.
    pub started: bool,
    /// It is to end, because the user or the broker cancelled it.
    pub stopping: bool,
    /// The broker cancelled it, and our cancel is still to free its tag.
    pub evicted: bool,
    /// The broker has taken deliveries back, so all are released until it stops.
    pub timed_out: bool,
    pub abandoned: bool,
    /// Its queue is known to be a quorum queue or a stream.
    pub replicated: bool,
    pub failure: Option<Error>,
    pub failure_reported: bool,
    pub inbox: VecDeque<Received>,
    pub block: BytesMut,
    pub last_taken: u64,
    pub stream: Option<StreamPosition>,
    waker: Option<Waker>,
}

impl Consumer {
    pub fn new(options: ConsumeOptions, link: &Link) -> Self {
        let queue_type = link.record.replicated_type(&options.queue.get());
        let is_stream = options.arguments.iter().any(|(name, _)| name.starts_with(b"x-stream-"))
            || queue_type == Some(Replicated::Stream);
        Self {
            wire_tag: options.tag.clone(),
            options,
            stage: Stage::Wanted,
            retry: Retry::new(link.now),
            started: false,
            stopping: false,
            evicted: false,
            timed_out: false,
            abandoned: false,
            replicated: is_stream || queue_type.is_some(),
            failure: None,
            failure_reported: false,
            inbox: VecDeque::new(),
            block: BytesMut::new(),
            last_taken: 0,
            stream: is_stream.then(StreamPosition::default),
            waker: None,
        }
    }

    pub fn request(&mut self) -> basic::Consume<'static> {
        let ConsumeOptions { queue, no_ack, exclusive, arguments, created, .. } = &self.options;
        let mut arguments = arguments.clone();
        if let Some(position) = &mut self.stream {
            position.next = [position.next, position.rewind_to.take()].into_iter().flatten().min();
            let relative = arguments
                .get(StreamOffset::ARGUMENT)
                .is_none_or(|start| matches!(start.as_str(), Some("next" | "last")));
            // With no offset seen yet, "next" would skip what was published during the outage.
            let since_created = (self.started && relative).then_some(StreamOffset::Since(*created));
            if let Some(resume) = position.next.map(StreamOffset::At).or(since_created) {
                arguments.insert(StreamOffset::ARGUMENT, resume.value());
            }
        }
        let (queue, consumer_tag) = (queue.get().into(), self.wire_tag.clone().into());
        basic::Consume {
            queue,
            consumer_tag,
            no_ack: *no_ack,
            exclusive: *exclusive,
            arguments,
            ..Default::default()
        }
    }

    /// The user's tag with a number that no other has.
    pub fn take_new_wire_tag(&mut self, link: &mut Link) {
        link.consumers_started += 1;
        let stem: String = self.options.tag.chars().take(50).collect();
        self.wire_tag = format!("{stem}~{}", link.consumers_started);
    }

    pub fn cancel_request(&self) -> basic::Cancel<'static> {
        basic::Cancel { consumer_tag: self.wire_tag.clone().into(), no_wait: false }
    }

    #[inline]
    pub fn push(&mut self, message: Message, ticket: Ticket, link: &mut Link) {
        let within_prefetch =
            !self.options.no_ack && self.inbox.len() < self.options.prefetch.into();
        let weight = if within_prefetch { 0 } else { message.weight() };
        link.buffered += weight;
        self.inbox.push_back(Received { message, ticket, weight });
        self.wake(link);
    }

    #[inline]
    pub fn poll(&mut self, waker: &Waker, link: &mut Link) -> Poll<Option<Result<Received>>> {
        if self.stage != Stage::Suspended
            && let Some(received) = self.inbox.pop_front()
        {
            self.last_taken = received.ticket.tag;
            link.unbuffer(received.weight);
            return Poll::Ready(Some(Ok(received)));
        }
        if let Some(failure) = &self.failure {
            let first_time = !std::mem::replace(&mut self.failure_reported, true);
            return Poll::Ready(first_time.then(|| Err(failure.clone())));
        }
        if self.stage == Stage::Done {
            return Poll::Ready(None);
        }
        remember(&mut self.waker, waker);
        Poll::Pending
    }

    #[inline]
    pub fn wake(&mut self, link: &mut Link) {
        if let Some(waker) = self.waker.take() {
            link.wakes.push(Wake::Task(waker));
        }
    }

    /// Stops its deliveries from counting towards the buffer, so that they cannot pause reading.
    pub fn stop_holding_back(&mut self, link: &mut Link) {
        link.unbuffer(
            self.inbox.iter_mut().map(|received| std::mem::take(&mut received.weight)).sum(),
        );
    }

    pub fn clear(&mut self, link: &mut Link) {
        self.stop_holding_back(link);
        self.inbox.clear();
    }

    pub fn wait(&mut self, link: &mut Link) {
        self.stage = Stage::Waiting;
        link.request_repair();
    }

    pub fn finish(&mut self, failure: Option<&Error>, link: &mut Link) {
        if std::mem::replace(&mut self.stage, Stage::Done) != Stage::Done && self.started {
            link.record.consumer_ended(self.options.queue.get());
        }
        self.failure = self.failure.take().or(failure.cloned());
        self.stop_holding_back(link);
        self.wake(link);
    }

    /// It could not be started again. Has it wait for another try, or ends it.
    pub fn not_restored(&mut self, cause: &Error, link: &mut Link) {
        let hopeless = dialect::is_missing_queue(cause)
            || (cause.code() == Some(ReplyCode::PRECONDITION_FAILED)
                && !dialect::is_replica_down(cause))
            || self.retry.has_run_out(&link.recovery, link.now);
        let retrying = self.started && (self.options.resubscribe || !hopeless);
        if self.started {
            let item = TopologyItem::Consumer(self.options.tag.clone());
            link.emit(ConnectionEvent::NotRestored { item, cause: cause.clone(), retrying });
        }
        if retrying {
            self.retry.fail(&link.recovery, link.now);
            self.wait(link);
        } else {
            self.finish(Some(cause), link);
        }
    }
}
