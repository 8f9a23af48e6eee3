//! A topology as a file that RabbitMQ imports. `docs/formats.md` describes it.

use std::collections::HashSet;

use amqp_client::operations::{NeededQueue, Permission, QueueRole, Topology};
use amqp_client::protocol::{exchange, queue};
use amqp_client::{Binding, Exchange};
use serde_json::{Map, Value, json};

use crate::error::Error;
use crate::json::{self, items, text};
use crate::snapshot::Snapshot;

/// RabbitMQ ignores a field that it does not know.
const OWN_FIELD: &str = "amqp_client";
const ROLES: [(QueueRole, &str); 5] = [
    (QueueRole::Work, "work"),
    (QueueRole::ReadOnly, "read-only"),
    (QueueRole::Retry, "retry"),
    (QueueRole::Parking, "parking"),
    (QueueRole::Delay, "delay"),
];

/// A topology, with where and as whom it runs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Definitions {
    /// What the program needs. One that was [read](Self::from_json) has no permissions.
    pub topology: Topology,
    /// The vhost that it runs in.
    pub vhost: String,
    /// The user that it logs in as.
    pub user: String,
}

impl Definitions {
    /// The vhost and the user must exist before the import, as the file holds no password.
    pub fn new(topology: Topology, vhost: &str, user: &str) -> Self {
        Self { topology, vhost: vhost.to_owned(), user: user.to_owned() }
    }

    /// The file for `rabbitmqctl import_definitions`. It has the exchanges, queues and bindings, the
    /// user's least permissions, and the number of connections and channels that a process needs.
    ///
    /// The import **replaces** that user's permissions in the vhost, and leaves a queue that exists as
    /// it is. This fails for an argument that JSON cannot hold, such as a timestamp.
    pub fn to_json(&self) -> Result<String, Error> {
        let Self { topology, vhost, user } = self;
        let (mut exchanges, mut queues, mut bindings) = (Vec::new(), Vec::new(), Vec::new());
        for exchange in topology.exchanges.iter().filter(|it| !it.name().starts_with("amq.")) {
            let it = exchange::Declare::from(exchange.clone());
            exchanges.push(json!({
                "vhost": vhost, "name": exchange.name(), "type": it.r#type.to_string_lossy(),
                "durable": it.durable, "auto_delete": it.auto_delete, "internal": it.internal,
                "arguments": json::from_table(&it.arguments)?,
            }));
        }
        let mut roles = Map::new();
        for NeededQueue { queue, role, bindings: own, .. } in &topology.queues {
            let it = queue::Declare::from(queue.clone());
            queues.push(json!({
                "vhost": vhost, "name": queue.name(), "durable": it.durable,
                "auto_delete": it.auto_delete, "arguments": json::from_table(&it.arguments)?,
            }));
            let word = ROLES.iter().find(|(it, _)| it == role).map(|(_, word)| *word);
            roles.insert(queue.name().to_owned(), word.into());
            for (exchange, binding) in own {
                bindings.push(json!({
                    "vhost": vhost, "source": exchange, "destination": queue.name(),
                    "destination_type": "queue", "routing_key": binding.key(),
                    "arguments": json::from_table(&binding.arguments())?,
                }));
            }
        }
        for list in [&mut exchanges, &mut queues, &mut bindings] {
            let mut seen = HashSet::new();
            list.retain(|entry| seen.insert(entry.to_string()));
        }
        let [configure, write, read] = [Permission::Configure, Permission::Write, Permission::Read]
            .map(|permission| topology.pattern(permission));
        let file = json!({
            OWN_FIELD: {
                "format": 1, "vhost": vhost, "user": user, "roles": roles,
                "connections": topology.connections, "channels": topology.channels,
            },
            "permissions": [
                {"vhost": vhost, "user": user, "configure": configure, "write": write, "read": read},
            ],
            "exchanges": exchanges, "queues": queues, "bindings": bindings,
        });
        Ok(format!("{file:#}\n"))
    }

    /// Reads what [`to_json`](Self::to_json) wrote, to audit it.
    pub fn from_json(file: &[u8]) -> Result<Self, Error> {
        let file = json::parse(file)?;
        let own = &file[OWN_FIELD];
        if own["format"] != 1 {
            return Err(Error::invalid(match &own["format"] {
                Value::Null => "the file is no topology: `Definitions::to_json` writes one".into(),
                other => {
                    format!("the topology has the format {other}, which needs a newer release")
                }
            }));
        }
        let (vhost, user) = (text(own, "vhost")?, text(own, "user")?);
        let described = Snapshot::from_export(&file, Some(vhost))?;
        if items(&file["queues"]).iter().any(|queue| queue["vhost"] != vhost) {
            return Err(Error::invalid(format_args!("a queue is not in the vhost {vhost:?}")));
        }
        let mut topology = Topology::default();
        let count = |name| own[name].as_u64().and_then(|it| it.try_into().ok()).unwrap_or(0);
        (topology.connections, topology.channels) = (count("connections"), count("channels"));
        for (name, exchange) in &described.exchanges {
            topology.exchanges.push(Exchange::custom(name, text(exchange, "type")?));
        }
        for name in described.queues.keys() {
            let unknown = || Error::invalid(format_args!("the queue {name:?} has no known role"));
            let role = ROLES.iter().find(|(_, word)| own["roles"][name] == *word);
            let mut needed =
                NeededQueue::new(described.declaration(name), role.ok_or_else(unknown)?.0);
            for found in described.bindings_to.get(name).into_iter().flatten() {
                let mut binding = Binding::from(text(found, "routing_key")?);
                for (name, value) in json::to_table(&found["arguments"]).iter() {
                    binding = binding.argument(&name.to_string_lossy(), value);
                }
                needed.bindings.push((text(found, "source")?.to_owned(), binding));
            }
            topology.queues.push(needed);
        }
        Ok(Self::new(topology, vhost, user))
    }
}
