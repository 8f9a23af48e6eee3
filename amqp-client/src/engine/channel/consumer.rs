//! One consumer, and the deliveries that wait for the user. Its life cycle is in `consumers`.

use std::collections::VecDeque;
use std::mem;
use std::task::Waker;

use amqp_protocol::{FieldTable, basic};
use bytes::BytesMut;

use super::consumers::{Demand, State};
use super::stream::StreamPosition;
use super::{DeliveryId, Mode};
use crate::config::Retry;
use crate::engine::Link;
use crate::engine::topology::Replicated;
use crate::error::{Error, Result};
use crate::message::Message;
use crate::topology::{QueueName, StreamOffset};

pub(super) const DIRECT_REPLY_TO: &str = "amq.rabbitmq.reply-to";

#[derive(Debug)]
pub(crate) struct ConsumeOptions {
    pub queue: QueueName,
    /// Empty until one is made up.
    pub tag: String,
    pub prefetch: Option<u16>,
    pub no_ack: bool,
    pub exclusive: bool,
    pub resubscribe: bool,
    pub arguments: FieldTable<'static>,
}

impl ConsumeOptions {
    pub fn is_acked_by_client(&self) -> bool {
        self.no_ack && self.queue.get() != DIRECT_REPLY_TO
    }
}

/// Which consumers outlive an interruption.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Survivors {
    All,
    OptedIn,
    None,
}

/// Who settles a consumer's deliveries.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Settler {
    User,
    /// For no-ack. The client acks on arrival, and stops while the buffer is full. That is the only
    /// way to hold the broker back, as RabbitMQ drops a link that is not read.
    Client,
    /// For direct reply-to, which refuses acks.
    Broker,
}

pub(crate) struct Received {
    pub message: Result<Message>,
    pub tag: u64,
    /// `None` once it is settled.
    pub id: Option<DeliveryId>,
    /// What it counts towards the connection's delivery buffer.
    pub(super) weight: usize,
}

pub(super) struct Consumer {
    pub options: ConsumeOptions,
    /// RabbitMQ resolves an ack by tag and position, so a tag is never used twice on a channel
    /// while a delivery to the first is unsettled.
    pub wire_tag: String,
    pub settler: Settler,
    pub prefetch: u16,
    pub state: State,
    pub demand: Demand,
    pub retry: Retry,
    /// The broker has accepted it at least once.
    pub has_started: bool,
    /// Its queue is known to be a quorum queue or a stream.
    pub is_replicated: bool,
    /// Why it was reported as not restored, until it is.
    pub failing: Option<Error>,
    /// The broker's latest cancel came with a new secret.
    pub may_lack_permission: bool,
    pub stream: Option<StreamPosition>,
    pub inbox: VecDeque<Received>,
    /// Deliveries to release once it is cancelled. Any sooner, and it would get them straight back.
    pub unseen: Vec<u64>,
    pub block: BytesMut,
    pub waker: Option<Waker>,
}

impl Consumer {
    pub fn new(options: ConsumeOptions, mode: Mode, link: &Link) -> Result<Self> {
        let queue = options.queue.get();
        let queue_type = link.topology.replicated_type(&queue);
        let is_stream = queue_type == Some(Replicated::Stream)
            || options.arguments.iter().any(|(name, _)| name.starts_with(b"x-stream-"));
        if is_stream && (options.no_ack || mode == Mode::Transactions) {
            return Err(Error::invalid(
                "a stream cannot be consumed with no_ack, or in transactions",
            ));
        }
        let (settler, prefetch) = match options.no_ack {
            false => (Settler::User, options.prefetch.unwrap_or(100)),
            true if queue == DIRECT_REPLY_TO => (Settler::Broker, 0),
            true => (Settler::Client, options.prefetch.filter(|limit| *limit > 0).unwrap_or(256)),
        };
        Ok(Self {
            wire_tag: options.tag.clone(),
            options,
            settler,
            prefetch,
            state: State::Queued,
            demand: Demand::Wanted,
            retry: Retry::new(link.now),
            has_started: false,
            is_replicated: is_stream || queue_type.is_some(),
            failing: None,
            may_lack_permission: false,
            stream: is_stream.then(StreamPosition::default),
            inbox: VecDeque::new(),
            unseen: Vec::new(),
            block: BytesMut::new(),
            waker: None,
        })
    }

    pub fn request(&mut self, link: &Link) -> basic::Consume<'static> {
        let ConsumeOptions { queue, exclusive, arguments: given, .. } = &self.options;
        let (mut arguments, start) = (given.clone(), given.get(StreamOffset::ARGUMENT));
        if let Some(offset) =
            self.stream.as_mut().and_then(|at| at.resume(start, self.has_started, link))
        {
            arguments.insert(StreamOffset::ARGUMENT, offset.value());
        }
        let (queue, consumer_tag) = (queue.get().into(), self.wire_tag.clone().into());
        let (no_ack, exclusive) = (self.settler == Settler::Broker, *exclusive);
        basic::Consume { queue, consumer_tag, no_ack, exclusive, arguments, ..Default::default() }
    }

    /// `is_limited` says that it need not count towards the buffer.
    #[inline(always)]
    pub fn push(
        &mut self,
        (message, tag): (Result<Message>, u64),
        id: Option<DeliveryId>,
        is_limited: bool,
        link: &mut Link,
    ) {
        let weight = if is_limited { 0 } else { message.as_ref().map_or(512, Message::weight) };
        *self.buffer(link) += weight;
        self.inbox.push_back(Received { message, tag, id, weight });
        link.arrivals += 1;
        link.wake_task(&mut self.waker);
    }

    #[inline]
    pub fn unbuffer(&self, weight: usize, link: &mut Link) {
        if weight > 0 {
            let was_paused = !link.wants_input();
            *self.buffer(link) -= weight;
            if was_paused && link.wants_input() {
                link.wake_driver();
            }
        }
    }

    #[inline]
    fn buffer<'a>(&self, link: &'a mut Link) -> &'a mut usize {
        if self.settler == Settler::Client { &mut link.acked_ahead } else { &mut link.unlimited }
    }

    /// Stops its deliveries from counting towards the buffer.
    pub fn unbuffer_all(&mut self, link: &mut Link) {
        let weight = self.inbox.iter_mut().map(|received| mem::take(&mut received.weight)).sum();
        self.unbuffer(weight, link);
    }

    /// Moves the waiting deliveries that are unsettled to `unseen`.
    pub fn withhold_unsettled(&mut self, link: &mut Link) {
        let mut weight = 0;
        self.inbox.retain(|received| {
            self.unseen.extend(received.id.map(|id| id.tag));
            weight += received.id.map_or(0, |_| received.weight);
            received.id.is_none()
        });
        self.unbuffer(weight, link);
    }
}
