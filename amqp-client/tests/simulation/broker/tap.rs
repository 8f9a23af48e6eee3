//! Reads one link's traffic at the broker's end, keeps the record, and checks what the client sends.

use std::collections::BTreeMap;

use amqp_client::protocol::*;
use amqp_client::{Properties, Settlement};

use super::confirms::DelayedAcks;
use super::record::{Delivered, Verdict, id_of};
use crate::world::State;

/// Bytes for the client, with the delivery that they complete.
pub type Output = Vec<(Vec<u8>, Option<usize>)>;

/// One direction of the link.
#[derive(Default)]
pub struct Parser(Decoder, BTreeMap<u16, Assembler>);

/// A channel and its command, or `None` for a heartbeat.
type Parsed<'a> = Option<(u16, Command<'a>)>;

impl Parser {
    pub fn feed(&mut self, bytes: &[u8], mut each: impl FnMut(Parsed<'_>)) {
        self.0.feed(bytes);
        while let Some(frame) = self.0.next_frame().expect("a malformed frame") {
            let number = frame.channel();
            if frame == Frame::Heartbeat {
                each(None);
            } else if let Some(command) = self.1.entry(number).or_default().push(frame).unwrap() {
                each(Some((number, command)));
            }
        }
    }
}

pub struct Tap {
    link: usize,
    channels: BTreeMap<u16, Channel>,
}

#[derive(Default)]
struct Channel {
    /// The message of each publish, in order.
    published: Vec<u64>,
    confirms: Option<usize>,
    delayed: DelayedAcks,
    just_returned: bool,
    /// For each commit or rollback on its way, how many publishes came before it.
    transaction_ends: Vec<usize>,
    transaction_start: usize,
    /// From tag to delivery.
    unsettled: BTreeMap<u64, usize>,
    all: BTreeMap<u64, usize>,
}

impl Tap {
    pub fn new(link: usize) -> Self {
        Self { link, channels: BTreeMap::new() }
    }

    pub fn on_client_command(&mut self, number: u16, command: &Command<'_>, state: &mut State) {
        let channel = self.channels.entry(number).or_default();
        let unless = |requeue, how| if requeue { how } else { Settlement::Reject };
        match &command.method {
            Method::ChannelOpen(_) => *channel = Channel::default(),
            Method::ConfirmSelect(_) => channel.confirms = Some(0),
            Method::BasicPublish(_) => channel.on_publish(command.content.as_ref().unwrap(), state),
            Method::TxCommit(_) | Method::TxRollback(_) => {
                channel.transaction_ends.insert(0, channel.published.len());
            }
            Method::BasicAck(m) => {
                channel.settle(m.delivery_tag, m.multiple, Settlement::Ack, state)
            }
            Method::BasicNack(m) => {
                let how = unless(m.requeue, Settlement::Release);
                channel.settle(m.delivery_tag, m.multiple, how, state);
            }
            Method::BasicReject(m) => {
                channel.settle(
                    m.delivery_tag,
                    false,
                    unless(m.requeue, Settlement::Requeue),
                    state,
                );
            }
            Method::QueueDelete(m) if m.no_wait => {
                state.record.deleted_without_waiting.insert(m.queue.to_string());
            }
            _ => {}
        }
    }

    pub fn on_broker_command(&mut self, parsed: Parsed<'_>, state: &mut State) -> Output {
        let Some((number, Command { mut method, content })) = parsed else {
            return vec![(vec![8, 0, 0, 0, 0, 0, 0, 0xce], None)];
        };
        let (link, channel) = (self.link, self.channels.entry(number).or_default());
        let (mut delivery, stamp) = (None, state.record.deliveries.len().to_string());
        match &mut method {
            Method::BasicAck(ack) => {
                let returned = std::mem::take(&mut channel.just_returned);
                let verdict = if returned { Verdict::Returned } else { Verdict::Confirmed };
                channel.decide(ack.delivery_tag, verdict, state);
                let acks = channel.delayed.pass(ack.delivery_tag, returned, &mut state.rng);
                return acks.iter().map(|ack| (encoded(number, ack), None)).collect();
            }
            Method::BasicNack(nack) => channel.decide(nack.delivery_tag, Verdict::Nacked, state),
            Method::BasicReturn(_) => channel.just_returned = true,
            Method::TxCommitOk(_) => channel.end_transaction(Some(Verdict::Committed), state),
            Method::TxRollbackOk(_) => channel.end_transaction(None, state),
            Method::BasicRecoverOk(_) => channel.unsettled.clear(),
            Method::BasicDeliver(m) => {
                m.routing_key = stamp.into();
                delivery = Some((m.delivery_tag, Some(users_tag(&m.consumer_tag))));
            }
            Method::BasicGetOk(m) => {
                m.routing_key = stamp.into();
                delivery = Some((m.delivery_tag, None));
            }
            Method::BasicCancel(m) => {
                state.log(format_args!("broker: cancels {}", m.consumer_tag));
                state.record.cancelled.insert(users_tag(&m.consumer_tag));
                state.record.upset_links.insert(link);
                state.disturbed = true;
            }
            Method::ChannelClose(m) => {
                let text = m.reply_text.to_string();
                state.log(format_args!("broker: closes channel {number}: {text}"));
                state.check(!text.contains("unknown delivery tag"), OBEYS, &text);
                state.record.closed_channels.insert((link, number));
                if !text.contains("own-") {
                    state.record.upset_links.insert(link);
                }
                (channel.delayed, state.disturbed) = (DelayedAcks::default(), true);
            }
            Method::ConnectionCloseOk(_) => drop(state.record.orderly_links.insert(link)),
            Method::ConnectionClose(m)
                if m.reply_text.to_string().contains("number of channels") =>
            {
                state.log("broker: refuses a channel");
                state.record.faulted_links.insert(link);
                state.disturbed = true;
            }
            Method::ConnectionClose(m) => state.check(m.reply_code.0 == 320, OBEYS, &m.reply_text),
            _ => {}
        }
        let Some(content) = content else { return vec![(encoded(number, &method), None)] };
        let mut bytes = Vec::new();
        Encoder::new(4096)
            .message(&mut bytes, number, &method, &content.properties, &content.body)
            .unwrap();
        let index = delivery.map(|(tag, consumer)| {
            if content.body.ends_with(b"unreadable") {
                spoil_properties(&mut bytes);
            }
            let id = content.body.split(|&byte| byte == b' ').next();
            let delivered = Delivered {
                message: id.and_then(|id| str::from_utf8(id).ok()?.parse().ok()),
                consumer,
                link,
                channel: number,
                size: content.body.len(),
                reached_client: false,
                reached_user: false,
                asked: None,
                sent: None,
            };
            channel.on_delivery(tag, delivered, state)
        });
        vec![(bytes, index)]
    }

    pub fn has_delayed_acks(&self) -> bool {
        self.channels.values().any(|channel| channel.delayed.len() > 0)
    }

    pub fn flush_acks(&mut self, state: &mut State) -> Output {
        let mut output = Vec::new();
        for (number, channel) in &mut self.channels {
            let acks = channel.delayed.flush(&mut state.rng);
            output.extend(acks.iter().map(|ack| (encoded(*number, ack), None)));
        }
        output
    }
}

const OBEYS: &str = "the client obeys the protocol";

impl Channel {
    fn on_publish(&mut self, content: &Content<'_>, state: &mut State) {
        let properties = Properties::try_from(content.properties).unwrap();
        let id = id_of(&properties.headers.unwrap_or_default()).expect("a message with no id");
        self.published.push(id);
        state.record.arrived.insert(id);
        let limit = state.record.limits.max_unconfirmed.get(&id).copied();
        state.check(limit.is_some() == self.confirms.is_some(), OBEYS, "the wrong mode");
        if let Some((answered, limit)) = self.confirms.zip(limit) {
            let unconfirmed = self.published.len() - answered + self.delayed.len();
            let detail = format_args!("{unconfirmed} of {limit}");
            state.check(unconfirmed <= limit, "max_unconfirmed holds", detail);
        }
    }

    fn decide(&mut self, tag: u64, verdict: Verdict, state: &mut State) {
        self.confirms = Some(tag as usize);
        state.record.verdicts.insert((self.published[tag as usize - 1], verdict));
    }

    fn end_transaction(&mut self, verdict: Option<Verdict>, state: &mut State) {
        let end = self.transaction_ends.pop().unwrap();
        let ended = &self.published[std::mem::replace(&mut self.transaction_start, end)..end];
        state.record.verdicts.extend(ended.iter().filter_map(|&id| Some((id, verdict?))));
    }

    fn on_delivery(&mut self, tag: u64, delivered: Delivered, state: &mut State) -> usize {
        let (index, record) = (state.record.deliveries.len(), &mut state.record);
        let consumer = delivered.consumer.clone();
        record.deliveries.push(delivered);
        self.unsettled.insert(tag, index);
        self.all.insert(tag, index);
        // What a cancelled consumer holds does not count towards the prefetch of its successor.
        let Some(name) = consumer.as_ref().filter(|name| !record.cancelled.contains(*name)) else {
            return index;
        };
        let held =
            self.unsettled.values().filter(|&&at| record.deliveries[at].consumer == consumer);
        if let (Some(&limit), held) = (record.limits.prefetch.get(name), held.count()) {
            state.check(held <= limit, "prefetch holds", format_args!("{name}: {held} of {limit}"));
        }
        index
    }

    fn settle(&mut self, tag: u64, multiple: bool, how: Settlement, state: &mut State) {
        let covered = self.unsettled.range(if multiple { 0 } else { tag }..tag);
        for tag in covered.map(|(tag, _)| *tag).chain([tag]).collect::<Vec<_>>() {
            self.unsettled.remove(&tag);
            let Some(&index) = self.all.get(&tag) else {
                return state.check(false, OBEYS, format_args!("tag {tag} was never delivered"));
            };
            let delivery = &mut state.record.deliveries[index];
            let no_ack = &state.record.limits.no_ack;
            let is_no_ack = delivery.consumer.as_ref().is_some_and(|name| no_ack.contains(name));
            let allowed = match how {
                Settlement::Release => true,
                // A rollback requeues what was settled.
                Settlement::Requeue => delivery.reached_user,
                _ => delivery.asked == Some(how) || (is_no_ack && how == Settlement::Ack),
            };
            delivery.sent.get_or_insert(how);
            let detail = format!("{how:?} for delivery {index}: {delivery:?}");
            state.check(allowed, "only what the user settled is settled", detail);
        }
    }
}

/// On the wire a tag can have a suffix.
fn users_tag(tag: &ByteStr<'_>) -> String {
    tag.to_string().split('~').next().unwrap().to_owned()
}

pub fn encoded(channel: u16, method: &impl AnyMethod) -> Vec<u8> {
    let mut bytes = Vec::new();
    Encoder::new(0).method(&mut bytes, channel, method).unwrap();
    bytes
}

/// Announces a property that is not there, which RabbitMQ lets through.
fn spoil_properties(message: &mut [u8]) {
    let header = Frame::peek(message).unwrap().1 as usize;
    message[header + 7 + 12] |= 0x40;
}
