//! One vhost as it is, from the management API or from an export. Both spell its parts alike.

use std::collections::{BTreeMap, BTreeSet};

use amqp_client::operations::{NeededQueue, QueueFacts, QueueRole, QueueType, Topology};
use amqp_client::{FieldTable, Queue};
use serde_json::Value;

use crate::error::Error;
use crate::json::{self, items, text};
use crate::policy::{self, Policies, Policy};

/// A vhost's queues, exchanges, bindings, policies and limits at one moment.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub(crate) vhost: Option<String>,
    pub(crate) product: Product,
    pub(crate) queues: BTreeMap<String, Value>,
    pub(crate) exchanges: BTreeMap<String, Value>,
    /// By their source, and by their destination if that is a queue.
    pub(crate) bindings_from: BTreeMap<String, Vec<Value>>,
    pub(crate) bindings_to: BTreeMap<String, Vec<Value>>,
    pub(crate) policies: Policies,
    pub(crate) operator_policies: Policies,
    pub(crate) vhost_limits: Value,
    pub(crate) user_limits: BTreeMap<String, Value>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Product {
    RabbitMq(u32, u32),
    LavinMq,
    #[default]
    Unknown,
}

/// A queue under one pair of the policies that may be its own.
pub(crate) struct Effective<'a> {
    pub facts: QueueFacts,
    pub policy: Option<&'a Policy>,
    pub operator_policy: Option<&'a Policy>,
}

impl Product {
    /// From an export, or from the API's overview.
    pub fn read(about: &Value) -> Self {
        let version = about["rabbitmq_version"].as_str().or(about["rabbit_version"].as_str());
        let mut numbers = version.unwrap_or_default().split('.').map_while(|it| it.parse().ok());
        match numbers.next().zip(numbers.next()) {
            _ if about.get("lavinmq_version").is_some() => Self::LavinMq,
            Some((major, minor)) => Self::RabbitMq(major, minor),
            None => Self::Unknown,
        }
    }
}

impl Snapshot {
    /// Reads what `rabbitmqctl export_definitions` or the management UI has written, and gives each
    /// vhost in it.
    pub fn from_definitions(file: &[u8]) -> Result<Vec<Self>, Error> {
        let export = json::parse(file)?;
        if !export["queues"].is_array() {
            return Err(Error::invalid(
                "the file has no list of queues, so it is no definitions file",
            ));
        }
        let listed = items(&export["vhosts"]).iter().map(|vhost| vhost["name"].as_str());
        let used = items(&export["queues"]).iter().map(|queue| queue["vhost"].as_str());
        let mut vhosts: BTreeSet<_> = listed.chain(used).collect();
        if vhosts.is_empty() {
            vhosts.insert(None);
        }
        vhosts.into_iter().map(|vhost| Self::from_export(&export, vhost)).collect()
    }

    /// An export of one vhost names it in none of its entries.
    pub(crate) fn from_export(export: &Value, vhost: Option<&str>) -> Result<Self, Error> {
        let part =
            |name| items(&export[name]).iter().filter(move |it| it["vhost"].as_str() == vhost);
        let parameters = |kind| part("parameters").filter(move |it| it["component"] == kind);
        let mut snapshot = Self {
            vhost: vhost.or(export["original_vhost_name"].as_str()).map(str::to_owned),
            product: Product::read(export),
            queues: by_name(part("queues"))?,
            exchanges: by_name(part("exchanges"))?,
            policies: Policies::read(part("policies"))?,
            operator_policies: Policies::read(parameters("operator_policy"))?,
            vhost_limits: parameters("vhost-limits").next().map(|it| it["value"].clone()).into(),
            ..Self::default()
        };
        for user in items(&export["users"]) {
            snapshot.user_limits.insert(text(user, "name")?.to_owned(), user["limits"].clone());
        }
        snapshot.add_bindings(part("bindings"))?;
        Ok(snapshot)
    }

    pub(crate) fn add_bindings<'a>(
        &mut self,
        bindings: impl IntoIterator<Item = &'a Value>,
    ) -> Result<(), Error> {
        for binding in bindings.into_iter().filter(|binding| binding["source"] != "") {
            let (source, destination) = (text(binding, "source")?, text(binding, "destination")?);
            self.bindings_from.entry(source.to_owned()).or_default().push(binding.clone());
            if binding["destination_type"] == "queue" {
                self.bindings_to.entry(destination.to_owned()).or_default().push(binding.clone());
            }
        }
        Ok(())
    }

    /// Its name, unless it is from an export of one vhost that does not say which.
    pub fn vhost(&self) -> Option<&str> {
        self.vhost.as_deref()
    }

    /// The queues here that have one of our documented names, and the workers' queues that those
    /// belong to. Audit this when you have no topology of your own. It cannot show what is missing.
    pub fn topology(&self) -> Topology {
        let (mut topology, mut work) = (Topology::default(), BTreeSet::new());
        for (name, queue) in &self.queues {
            let retry = name.rsplit_once(".retry.").and_then(|(_, rest)| rest.strip_suffix("ms"));
            let delay = name.strip_prefix("delay.").and_then(|rest| rest.split_once("ms."));
            let millis = |digits: Option<&str>| digits?.parse::<i64>().ok();
            let (role, wait) = if let Some(wait) = millis(delay.map(|(digits, _)| digits)) {
                (QueueRole::Delay, Some(wait))
            } else if let Some(wait) = millis(retry) {
                work.extend(queue["arguments"]["x-dead-letter-routing-key"].as_str());
                (QueueRole::Retry, Some(wait))
            } else if let Some(prefix) = name.strip_suffix(".parked") {
                work.extend(self.queues.contains_key(prefix).then_some(prefix));
                (QueueRole::Parking, None)
            } else {
                continue;
            };
            let queue = wait.into_iter().fold(self.declaration(name), |queue, millis| {
                queue.argument("x-message-ttl", millis)
            });
            topology.queues.push(NeededQueue::new(queue, role));
        }
        let work = work.into_iter().map(|name| self.declaration(name));
        topology.queues.extend(work.map(|queue| NeededQueue::new(queue, QueueRole::Work)));
        topology
    }

    pub(crate) fn declaration(&self, name: &str) -> Queue {
        let found = self.queues.get(name).unwrap_or(&Value::Null);
        let mut queue = Queue::classic(name);
        for (name, value) in json::to_table(&found["arguments"]).iter() {
            queue = queue.argument(&name.to_string_lossy(), value);
        }
        queue = if found["durable"] == false { queue.transient() } else { queue };
        if found["auto_delete"] == true { queue.auto_delete() } else { queue }
    }

    /// It is empty if the queue is missing.
    pub(crate) fn effective(&self, name: &str) -> Vec<Effective<'_>> {
        let Some(queue) = self.queues.get(name) else { return Vec::new() };
        let arguments: FieldTable<'static> = json::to_table(&queue["arguments"]);
        let kind = match queue["type"].as_str().or(arguments.get_str("x-queue-type")) {
            Some("quorum" | "rabbit_quorum_queue") if self.product != Product::LavinMq => {
                QueueType::Quorum
            }
            Some("stream" | "rabbit_stream_queue") => QueueType::Stream,
            _ => QueueType::Classic,
        };
        let mut facts = QueueFacts::default();
        facts.queue_type = Some(kind);
        facts.is_auto_delete = queue["auto_delete"].as_bool();
        facts.arguments = Some(arguments);
        if let Product::RabbitMq(major, minor) = self.product {
            facts.rabbitmq = Some((major, minor));
        }
        let mut all = Vec::new();
        for policy in self.policies.possible(name, kind, queue.get("policy")) {
            for operator_policy in
                self.operator_policies.possible(name, kind, queue.get("operator_policy"))
            {
                facts.policy = Some(policy::merge(policy, operator_policy));
                all.push(Effective { facts: facts.clone(), policy, operator_policy });
            }
        }
        all
    }

    /// The policy is unknown if several may apply.
    pub(crate) fn facts(&self, queue: &str) -> Option<QueueFacts> {
        let mut possible = self.effective(queue);
        let mut facts = possible.pop()?.facts;
        facts.policy.take_if(|_| !possible.is_empty());
        Some(facts)
    }

    pub(crate) fn alternate_of(&self, exchange: &str) -> Option<&str> {
        let own = self.exchanges.get(exchange).map(|it| &it["arguments"]["alternate-exchange"]);
        let by_policy =
            || self.policies.of_exchange(exchange)?.definition.get_str("alternate-exchange");
        own.and_then(Value::as_str).or_else(by_policy)
    }

    /// An export leaves out the exchanges that every vhost has.
    pub(crate) fn exchange_type(&self, name: &str) -> Option<&str> {
        match name {
            "" | "amq.direct" => Some("direct"),
            "amq.fanout" => Some("fanout"),
            "amq.headers" | "amq.match" => Some("headers"),
            "amq.topic" | "amq.rabbitmq.trace" => Some("topic"),
            _ => self.exchanges.get(name).map(|it| it["type"].as_str().unwrap_or_default()),
        }
    }
}

pub(crate) fn by_name<'a>(
    entries: impl IntoIterator<Item = &'a Value>,
) -> Result<BTreeMap<String, Value>, Error> {
    entries.into_iter().map(|it| Ok((text(it, "name")?.to_owned(), it.clone()))).collect()
}
