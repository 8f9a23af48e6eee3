//! What this connection has declared and not deleted, for recovery to replay.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use amqp_protocol::{ByteStr, FieldTable, Method, queue};

use super::events::TopologyItem;
use super::validate::parts;
use crate::topology::QueueName;

/// How many auto-delete queues are remembered after their last consumer of ours has left.
const MAX_DESERTED: usize = 1000;

/// What a binding leads to.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Node {
    Exchange(String),
    Queue(String),
}

/// One thing to replay. They sort in an order in which they can be.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Entry {
    Node(Node),
    /// The arguments are sorted by name, as the broker compares them.
    Binding {
        target: Node,
        source: String,
        key: String,
        arguments: Vec<u8>,
    },
}

/// The queue types that lack some of a classic queue's features.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Replicated {
    Quorum,
    Stream,
}

#[derive(Clone, Default)]
pub(crate) struct Topology {
    /// Each entry, with the request that restores it.
    requests: BTreeMap<Entry, Method<'static>>,
    bindings_from: BTreeMap<String, BTreeSet<Entry>>,
    /// The server-named queues, each with the handle that the user and its consumers share.
    handles: BTreeMap<String, QueueName>,
    consumers: BTreeMap<String, usize>,
    /// These are not replayed, as they are gone unless another client keeps them alive. A new
    /// consumer of ours shows that one did.
    deserted: VecDeque<String>,
}

impl Entry {
    pub fn item(&self) -> TopologyItem {
        match self.clone() {
            Self::Node(Node::Exchange(name)) => TopologyItem::Exchange(name),
            Self::Node(Node::Queue(name)) => TopologyItem::Queue(name),
            Self::Binding { target: Node::Queue(queue), source: exchange, key, .. } => {
                TopologyItem::QueueBinding { queue, exchange, key }
            }
            Self::Binding { target: Node::Exchange(destination), source, key, .. } => {
                TopologyItem::ExchangeBinding { destination, source, key }
            }
        }
    }

    pub fn node(&self) -> &Node {
        let (Self::Node(node) | Self::Binding { target: node, .. }) = self;
        node
    }
}

impl Topology {
    /// Notes a request that succeeded.
    pub(super) fn observe(&mut self, mut request: Method<'static>, reply: Option<&Method<'_>>) {
        let (queue, exchange) = (|name| Node::Queue(text(name)), |name| Node::Exchange(text(name)));
        let entry = match &request {
            Method::ExchangeDeclare(m) if !m.passive => {
                // The broker may have auto-deleted it along with those queues.
                let from = self.bindings_from.get(&text(&m.exchange)).filter(|_| m.auto_delete);
                let mut stale = from.cloned().unwrap_or_default();
                stale.retain(|b| matches!(b.node(), Node::Queue(q) if self.deserted.contains(q)));
                self.remove(stale.into_iter().collect());
                Entry::Node(exchange(&m.exchange))
            }
            Method::QueueDeclare(m) if !m.passive => {
                let (name, consumers) = match reply {
                    Some(Method::QueueDeclareOk(ok)) => (text(&ok.queue), ok.consumer_count),
                    _ => (text(&m.queue), 0),
                };
                if self.undesert(&name) && consumers == 0 {
                    self.forget(&TopologyItem::Queue(name.clone()));
                }
                if m.queue.is_empty() {
                    self.handles.insert(name.clone(), name.as_str().into());
                }
                Entry::Node(Node::Queue(name))
            }
            Method::QueueBind(m) => {
                binding(queue(&m.queue), &m.exchange, &m.routing_key, &m.arguments)
            }
            Method::ExchangeBind(m) => {
                binding(exchange(&m.destination), &m.source, &m.routing_key, &m.arguments)
            }
            Method::QueueUnbind(m) => {
                let doomed = binding(queue(&m.queue), &m.exchange, &m.routing_key, &m.arguments);
                return self.remove(vec![doomed]);
            }
            Method::ExchangeUnbind(m) => {
                let target = exchange(&m.destination);
                return self.remove(vec![binding(target, &m.source, &m.routing_key, &m.arguments)]);
            }
            Method::QueueDelete(m) => return self.remove(vec![Entry::Node(queue(&m.queue))]),
            Method::ExchangeDelete(m) => {
                return self.remove(vec![Entry::Node(exchange(&m.exchange))]);
            }
            _ => return,
        };
        match &mut request {
            Method::ExchangeDeclare(m) => m.no_wait = false,
            Method::QueueDeclare(m) => m.no_wait = false,
            Method::QueueBind(m) => m.no_wait = false,
            Method::ExchangeBind(m) => m.no_wait = false,
            _ => {}
        }
        self.insert(entry, request);
    }

    fn insert(&mut self, entry: Entry, request: Method<'static>) {
        if let Entry::Binding { source, .. } = &entry {
            self.bindings_from.entry(source.clone()).or_default().insert(entry.clone());
        }
        self.requests.insert(entry, request);
    }

    pub fn forget(&mut self, item: &TopologyItem) {
        let (target, source, key) = match item.clone() {
            TopologyItem::Queue(name) => return self.remove(vec![Entry::Node(Node::Queue(name))]),
            TopologyItem::Exchange(name) => {
                return self.remove(vec![Entry::Node(Node::Exchange(name))]);
            }
            TopologyItem::QueueBinding { queue, exchange, key } => {
                (Node::Queue(queue), exchange, key)
            }
            TopologyItem::ExchangeBinding { destination, source, key } => {
                (Node::Exchange(destination), source, key)
            }
            TopologyItem::Consumer(_) => return,
        };
        let from = self.requests.range(Entry::Binding { target, source, key, arguments: vec![] }..);
        self.remove(from.map(|(e, _)| e.clone()).take_while(|e| e.item() == *item).collect());
    }

    /// Removes entries, with all that the broker would remove along with them.
    fn remove(&mut self, mut doomed: Vec<Entry>) {
        while let Some(entry) = doomed.pop() {
            self.requests.remove(&entry);
            match &entry {
                Entry::Node(node @ Node::Queue(name)) => {
                    self.handles.remove(name);
                    self.undesert(name);
                    doomed.extend(self.bindings_to(node));
                }
                Entry::Node(node @ Node::Exchange(name)) => {
                    doomed.extend(self.bindings_from.remove(name).into_iter().flatten());
                    doomed.extend(self.bindings_to(node));
                }
                Entry::Binding { source, .. } => {
                    let Some(others) = self.bindings_from.get_mut(source) else { continue };
                    if others.remove(&entry) && others.is_empty() {
                        self.bindings_from.remove(source);
                        let exchange = Entry::Node(Node::Exchange(source.clone()));
                        if let Some(Method::ExchangeDeclare(declare)) = self.requests.get(&exchange)
                        {
                            doomed.extend(declare.auto_delete.then_some(exchange));
                        }
                    }
                }
            }
        }
    }

    fn bindings_to(&self, target: &Node) -> Vec<Entry> {
        let first = binding(target.clone(), &"".into(), &"".into(), &FieldTable::new());
        let from_there = self.requests.range(first..).map(|(entry, _)| entry);
        from_there.take_while(|entry| entry.node() == target).cloned().collect()
    }

    pub(super) fn declaration(&self, queue: &str) -> Option<&queue::Declare<'static>> {
        let request = self.requests.get(&Entry::Node(Node::Queue(queue.to_owned())));
        if let Some(Method::QueueDeclare(declare)) = request { Some(declare) } else { None }
    }

    /// Known only if this connection declared the queue, and named its type.
    pub(super) fn replicated_type(&self, queue: &str) -> Option<Replicated> {
        match self.declaration(queue)?.arguments.get_str("x-queue-type")? {
            "quorum" => Some(Replicated::Quorum),
            "stream" => Some(Replicated::Stream),
            _ => None,
        }
    }

    pub(super) fn consumer_started(&mut self, queue: String) {
        self.undesert(&queue);
        *self.consumers.entry(queue).or_default() += 1;
    }

    pub(super) fn consumer_ended(&mut self, queue: String) {
        let left = self.consumers.remove(&queue).unwrap_or(1) - 1;
        match self.declaration(&queue).filter(|declare| declare.auto_delete) {
            _ if left > 0 => drop(self.consumers.insert(queue, left)),
            Some(declare) if declare.exclusive => self.forget(&TopologyItem::Queue(queue)),
            Some(_) => self.deserted.push_back(queue),
            None => {}
        }
        if self.deserted.len() > MAX_DESERTED {
            self.forget(&TopologyItem::Queue(self.deserted[0].clone()));
        }
    }

    fn undesert(&mut self, queue: &str) -> bool {
        let place = self.deserted.iter().position(|name| name == queue);
        place.and_then(|place| self.deserted.remove(place)).is_some()
    }

    /// A handle that follows the queue if recovery renames it.
    pub fn handle(&self, queue: &str) -> QueueName {
        self.handles.get(queue).cloned().unwrap_or_else(|| queue.into())
    }

    pub(super) fn is_server_named(&self, entry: &Entry) -> bool {
        matches!(entry, Entry::Node(Node::Queue(name)) if self.handles.contains_key(name))
    }

    pub(super) fn entries(&self) -> Vec<Entry> {
        let mut kept = self.clone();
        kept.remove(self.deserted.iter().cloned().map(Node::Queue).map(Entry::Node).collect());
        kept.requests.into_keys().collect()
    }

    /// A queue or exchange with all that feeds it, since that may have been auto-deleted with it.
    pub(super) fn upstream_of(&self, node: &Node) -> BTreeSet<Entry> {
        let (mut all, mut to_visit) = (BTreeSet::new(), vec![Entry::Node(node.clone())]);
        while let Some(entry) = to_visit.pop() {
            match &entry {
                _ if all.contains(&entry) => continue,
                Entry::Node(node) => to_visit.extend(self.bindings_to(node)),
                Entry::Binding { source, .. } => {
                    to_visit.push(Entry::Node(Node::Exchange(source.clone())));
                }
            }
            all.insert(entry);
        }
        all.retain(|entry| self.requests.contains_key(entry));
        all
    }

    pub(super) fn request_for(&self, entry: &Entry) -> Option<Method<'static>> {
        self.requests.get(entry).cloned()
    }

    /// Moves a server-named queue to its new name. Returns its bindings, which need replaying.
    pub(super) fn rename_queue(&mut self, old: &str, new: String) -> Vec<Entry> {
        let Some(handle) = self.handles.remove(old) else { return Vec::new() };
        handle.set(new.clone());
        self.handles.insert(new.clone(), handle);
        let consumers = self.consumers.remove(old);
        self.consumers.extend(consumers.map(|count| (new.clone(), count)));
        let (old, renamed) = (Node::Queue(old.to_owned()), Node::Queue(new.clone()));
        for mut entry in self.bindings_to(&old).into_iter().chain([Entry::Node(old.clone())]) {
            let Some(mut request) = self.request_for(&entry) else { continue };
            parts(&mut request).0.into_iter().for_each(|queue| *queue = new.clone().into());
            let (Entry::Node(node) | Entry::Binding { target: node, .. }) = &mut entry;
            *node = renamed.clone();
            self.insert(entry, request);
        }
        self.remove(vec![Entry::Node(old)]);
        self.bindings_to(&renamed)
    }
}

fn text(name: &ByteStr<'_>) -> String {
    name.to_string_lossy().into_owned()
}

fn binding(target: Node, source: &ByteStr<'_>, key: &ByteStr<'_>, table: &FieldTable<'_>) -> Entry {
    let arguments = super::sorted(table).as_bytes().to_vec();
    Entry::Binding { target, source: text(source), key: text(key), arguments }
}
