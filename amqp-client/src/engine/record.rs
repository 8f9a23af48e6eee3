//! What this connection has declared and not deleted, for recovery to replay.

use std::collections::{BTreeMap, BTreeSet};

use amqp_protocol::{ByteStr, FieldTable, Method, exchange, queue};

use super::events::TopologyItem;
use crate::topology::QueueName;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Target {
    Exchange(String),
    Queue(String),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Bound {
    target: Target,
    source: String,
    key: String,
    /// Sorted by name, as the broker compares them.
    arguments: Vec<u8>,
}

/// One thing to replay. They sort in an order in which they can be.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Entry {
    Exchange(String),
    Queue(String),
    Binding(Bound),
}

impl Entry {
    pub fn item(&self) -> TopologyItem {
        match self.clone() {
            Self::Exchange(name) => TopologyItem::Exchange(name),
            Self::Queue(name) => TopologyItem::Queue(name),
            Self::Binding(Bound { target: Target::Queue(queue), source, key, .. }) => {
                TopologyItem::QueueBinding { queue, exchange: source, key }
            }
            Self::Binding(Bound { target: Target::Exchange(destination), source, key, .. }) => {
                TopologyItem::ExchangeBinding { destination, source, key }
            }
        }
    }
}

/// The queue types that lack some of a classic queue's features.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Replicated {
    Quorum,
    Stream,
}

#[derive(Default)]
pub(crate) struct Record {
    exchanges: BTreeMap<String, exchange::Declare<'static>>,
    /// By current name. The handle is shared with the user and with consumers.
    queues: BTreeMap<String, (queue::Declare<'static>, QueueName)>,
    bindings: BTreeSet<Bound>,
    /// These two counts say when the broker auto-deletes an exchange or a queue.
    bindings_from: Counts,
    consumers_of: Counts,
}

impl Record {
    /// Notes a request that succeeded.
    pub(super) fn observe(&mut self, request: Method<'static>, reply: Option<&Method<'_>>) {
        match request {
            Method::ExchangeDeclare(declare) if !declare.passive => {
                self.exchanges.insert(
                    text(&declare.exchange),
                    exchange::Declare { no_wait: false, ..declare },
                );
            }
            Method::QueueDeclare(declare) if !declare.passive => {
                let name = match reply {
                    Some(Method::QueueDeclareOk(ok)) => text(&ok.queue),
                    _ => text(&declare.queue),
                };
                let handle = self.handle(&name);
                self.queues.insert(name, (queue::Declare { no_wait: false, ..declare }, handle));
            }
            Method::QueueBind(m) => {
                self.bind(bound(Target::Queue, &m.queue, &m.exchange, &m.routing_key, &m.arguments))
            }
            Method::QueueUnbind(m) => self.unbind(
                [bound(Target::Queue, &m.queue, &m.exchange, &m.routing_key, &m.arguments)].into(),
            ),
            Method::ExchangeBind(m) => self.bind(bound(
                Target::Exchange,
                &m.destination,
                &m.source,
                &m.routing_key,
                &m.arguments,
            )),
            Method::ExchangeUnbind(m) => self.unbind(
                [bound(Target::Exchange, &m.destination, &m.source, &m.routing_key, &m.arguments)]
                    .into(),
            ),
            Method::QueueDelete(delete) => self.forget(&TopologyItem::Queue(text(&delete.queue))),
            Method::ExchangeDelete(delete) => {
                self.forget(&TopologyItem::Exchange(text(&delete.exchange)))
            }
            _ => {}
        }
    }

    /// Removes an item, with all that the broker would remove along with it.
    pub fn forget(&mut self, item: &TopologyItem) {
        let doomed = match item {
            TopologyItem::Queue(name) => {
                self.queues.remove(name);
                self.bindings_to(Target::Queue(name.clone()))
            }
            TopologyItem::Exchange(name) => {
                self.exchanges.remove(name);
                let from = self.bindings.iter().filter(|bound| bound.source == *name).cloned();
                from.chain(self.bindings_to(Target::Exchange(name.clone()))).collect()
            }
            _ => self
                .bindings
                .iter()
                .filter(|&b| Entry::Binding(b.clone()).item() == *item)
                .cloned()
                .collect(),
        };
        self.unbind(doomed);
    }

    fn bind(&mut self, bound: Bound) {
        let source = bound.source.clone();
        if self.bindings.insert(bound) {
            self.bindings_from.add(source, 1);
        }
    }

    fn unbind(&mut self, mut doomed: Vec<Bound>) {
        while let Some(bound) = doomed.pop() {
            if self.bindings.remove(&bound)
                && self.bindings_from.remove_last(&bound.source)
                && self.exchanges.get(&bound.source).is_some_and(|declare| declare.auto_delete)
            {
                self.exchanges.remove(&bound.source);
                doomed.extend(self.bindings_to(Target::Exchange(bound.source)));
            }
        }
    }

    fn bindings_to(&self, target: Target) -> Vec<Bound> {
        let first =
            Bound { target, source: String::new(), key: String::new(), arguments: Vec::new() };
        self.bindings
            .range(&first..)
            .take_while(|bound| bound.target == first.target)
            .cloned()
            .collect()
    }

    pub(super) fn consumer_started(&mut self, queue: String) {
        self.consumers_of.add(queue, 1);
    }

    pub(super) fn consumer_ended(&mut self, queue: String) {
        if self.consumers_of.remove_last(&queue)
            && self.queues.get(&queue).is_some_and(|(declare, _)| declare.auto_delete)
        {
            self.forget(&TopologyItem::Queue(queue));
        }
    }

    /// A handle that follows the queue if recovery renames it.
    pub fn handle(&self, queue: &str) -> QueueName {
        self.queues.get(queue).map_or_else(|| queue.into(), |(_, handle)| handle.clone())
    }

    /// Known only if this connection declared the queue, and named its type.
    pub(super) fn replicated_type(&self, queue: &str) -> Option<Replicated> {
        match self.queues.get(queue)?.0.arguments.get_str("x-queue-type")? {
            "quorum" => Some(Replicated::Quorum),
            "stream" => Some(Replicated::Stream),
            _ => None,
        }
    }

    pub(super) fn has_argument(&self, queue: &str, name: &str) -> bool {
        self.queues.get(queue).is_some_and(|(declare, _)| declare.arguments.get(name).is_some())
    }

    pub fn entries(&self) -> BTreeSet<Entry> {
        let exchanges = self.exchanges.keys().cloned().map(Entry::Exchange);
        let queues = self.queues.keys().cloned().map(Entry::Queue);
        exchanges.chain(queues).chain(self.bindings.iter().cloned().map(Entry::Binding)).collect()
    }

    /// A queue and all that feeds it, if the queue is on record.
    pub fn entries_for(&self, queue: &str) -> BTreeSet<Entry> {
        if !self.queues.contains_key(queue) {
            return BTreeSet::new();
        }
        let bindings =
            self.bindings_to(Target::Queue(queue.to_owned())).into_iter().map(Entry::Binding);
        self.with_upstream(bindings.chain([Entry::Queue(queue.to_owned())]))
    }

    /// Adds the exchanges and bindings that feed these entries, which may have been auto-deleted.
    pub fn with_upstream(&self, entries: impl IntoIterator<Item = Entry>) -> BTreeSet<Entry> {
        let (mut all, mut to_visit) = (BTreeSet::new(), Vec::from_iter(entries));
        while let Some(entry) = to_visit.pop() {
            match &entry {
                _ if all.contains(&entry) => continue,
                Entry::Binding(bound) => to_visit.push(Entry::Exchange(bound.source.clone())),
                Entry::Exchange(name) => to_visit.extend(
                    self.bindings_to(Target::Exchange(name.clone()))
                        .into_iter()
                        .map(Entry::Binding),
                ),
                Entry::Queue(_) => {}
            }
            all.insert(entry);
        }
        all
    }

    /// The request that restores an entry, unless it has left the record.
    pub fn request_for(&self, entry: &Entry) -> Option<Method<'static>> {
        let bound = match entry {
            Entry::Exchange(name) => return Some(self.exchanges.get(name)?.clone().into()),
            Entry::Queue(name) => return Some(self.queues.get(name)?.0.clone().into()),
            Entry::Binding(bound) => self.bindings.get(bound)?.clone(),
        };
        let arguments = FieldTable::decode(&bound.arguments).ok()?.into_owned();
        let (source, routing_key, no_wait) = (bound.source.into(), bound.key.into(), false);
        Some(match bound.target {
            Target::Queue(name) => queue::Bind {
                queue: name.into(),
                exchange: source,
                routing_key,
                no_wait,
                arguments,
            }
            .into(),
            Target::Exchange(name) => {
                exchange::Bind { destination: name.into(), source, routing_key, no_wait, arguments }
                    .into()
            }
        })
    }

    /// Moves a server-named queue to its new name. Returns its bindings, which need replaying.
    pub fn rename_queue(&mut self, old: &str, new: String) -> Vec<Entry> {
        let Some((declare, handle)) = self.queues.remove(old) else { return Vec::new() };
        handle.set(new.clone());
        self.queues.insert(new.clone(), (declare, handle));
        if let Some(consumers) = self.consumers_of.0.remove(old) {
            self.consumers_of.add(new.clone(), consumers);
        }
        let moved = self.bindings_to(Target::Queue(old.to_owned())).into_iter().map(|mut bound| {
            self.bindings.remove(&bound);
            bound.target = Target::Queue(new.clone());
            self.bindings.insert(bound.clone());
            Entry::Binding(bound)
        });
        moved.collect()
    }
}

#[derive(Default)]
struct Counts(BTreeMap<String, usize>);

impl Counts {
    fn add(&mut self, name: String, count: usize) {
        *self.0.entry(name).or_default() += count;
    }

    /// Takes one away, and returns whether it was the last.
    fn remove_last(&mut self, name: &str) -> bool {
        let Some(count) = self.0.get_mut(name) else { return false };
        *count -= 1;
        *count == 0 && self.0.remove(name).is_some()
    }
}

fn text(name: &ByteStr<'_>) -> String {
    name.to_string_lossy().into_owned()
}

fn bound(
    kind: fn(String) -> Target,
    target: &ByteStr<'_>,
    source: &ByteStr<'_>,
    key: &ByteStr<'_>,
    arguments: &FieldTable<'_>,
) -> Bound {
    let arguments = super::sorted(arguments).as_bytes().to_vec();
    Bound { target: kind(text(target)), source: text(source), key: text(key), arguments }
}
