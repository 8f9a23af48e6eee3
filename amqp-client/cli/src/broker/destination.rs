//! Puts messages in one queue and no other, with their routing keys and properties as they were.

use std::collections::HashSet;

use amqp_client::operations::Held;
use amqp_client::{Connection, ErrorKind, Exchange, Message};
use amqp_management::Management;
use clap::Args;

use super::{Outbox, Room, close_quietly, connect_with, is_usable};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::terminal;

/// Messages from further exchanges share one, whose name notes no origin.
const MAX_FANOUTS: usize = 100;

/// What the user may allow to be changed or lost.
#[derive(Args, Clone, Copy)]
pub struct Allowances {
    /// Leave out the user_id property, which RabbitMQ accepts only from that user
    #[arg(long)]
    drop_user_id: bool,
    /// Go on even if the destination may drop messages (a length limit) or headers (a stream)
    #[arg(long)]
    force: bool,
}

pub struct Destination {
    connection: Connection,
    queue: String,
    allowances: Allowances,
    fanouts: Fanouts,
    /// There is none under `--force`.
    room: Option<Room>,
    pub outbox: Outbox,
}

/// The default exchange would replace a message's key with the queue's name, and would copy it to
/// the queues that its CC header names. A fanout exchange of our own does neither.
/// There is one for each origin, which its name ends in, so that a worker can still route the message.
struct Fanouts {
    prefix: String,
    bound: HashSet<String>,
    forbidden: Option<amqp_client::Error>,
}

impl Fanouts {
    fn name_for(&self, message: &Message) -> String {
        let exchange = message.exchange();
        let origin = exchange.to_str().unwrap_or_default();
        let origin = match origin.strip_prefix("amqp-cli.") {
            Some(earlier_move) => earlier_move.split_once('.').map_or("", |(_, origin)| origin),
            None => origin,
        };
        let name = format!("{}.{origin}", self.prefix);
        let has_room = self.bound.len() < MAX_FANOUTS || self.bound.contains(&name);
        let is_valid = !origin.is_empty() && name.len() <= 255 && !name.contains(['\r', '\n']);
        if has_room && is_valid { name } else { self.prefix.clone() }
    }
}

impl Destination {
    pub async fn open(
        config: amqp_client::Config,
        queue: &str,
        allowances: Allowances,
        options: &Options,
    ) -> Result<Self> {
        let connection = connect_with(config).await?;
        let publisher = connection.publisher().await?;
        publisher.inspect_queue(queue).await?;
        let (queue, outbox) = (queue.to_owned(), Outbox::new(publisher, options));
        let prefix = format!("amqp-cli.{:016x}", fastrand::u64(..));
        let fanouts = Fanouts { prefix, bound: HashSet::new(), forbidden: None };
        Ok(Self { connection, queue, allowances, fanouts, room: None, outbox })
    }

    pub fn frame_max(&self) -> usize {
        self.connection.server_info().frame_max as usize
    }

    pub async fn check_room_for(&mut self, coming: u64, management: Option<Management>) -> Result {
        if !self.allowances.force {
            self.room = Some(Room::check(&self.connection, &self.queue, coming, management).await?);
        }
        Ok(())
    }

    /// Call it now and then.
    pub async fn check_none_vanished(&mut self) -> Result {
        let Some(room) = &mut self.room else { return Ok(()) };
        room.check_it_kept(self.outbox.confirmed()).await
    }

    /// Waits for every verdict. `sending` is the outcome so far.
    pub async fn finish(&mut self, sending: Result) -> Result {
        sending.and(self.outbox.finish().await)?;
        self.check_none_vanished().await
    }

    pub async fn send(&mut self, mut message: Message, original: Option<Held>) -> Result {
        if self.allowances.drop_user_id && message.properties().user_id.is_some() {
            message.properties_mut().user_id = None;
        }
        let has_copies = ["CC", "BCC"].iter().any(|name| message.headers().get(name).is_some());
        let has_own_key = !message.exchange().is_empty() && message.routing_key() != self.queue;
        let fanout = (has_copies || has_own_key).then(|| self.fanouts.name_for(&message));
        if let (Some(name), None) = (&fanout, &self.fanouts.forbidden)
            && !self.fanouts.bound.contains(name)
        {
            self.bind_fanout(name).await?;
        }
        let key = message.routing_key().into_owned();
        let route = match (&fanout, &self.fanouts.forbidden) {
            (Some(exchange), None) => (exchange.as_str(), &key[..]),
            (_, Some(cause)) if has_copies => {
                let need =
                    "A message with a CC header needs that exchange, or other queues get it too";
                return Err(Failure::from(cause.clone()).then(need));
            }
            _ => ("", self.queue.as_bytes()),
        };
        self.outbox.send(route, message.mandatory(), original).await.map_err(
            |failure| match failure.message.contains("user_id property") {
                true => failure.then("--drop-user-id leaves that property out"),
                false => failure,
            },
        )
    }

    async fn bind_fanout(&mut self, name: &str) -> Result {
        let channel = self.connection.channel().await?;
        let bound = async {
            channel.declare_exchange(Exchange::fanout(name).transient().auto_delete()).await?;
            self.fanouts.bound.insert(name.to_owned());
            channel.bind_queue(&self.queue, name, "").await
        };
        match bound.await {
            Err(cause) if cause.kind() == ErrorKind::ChannelClosed => {
                terminal::note(format_args!(
                    "each routing key becomes the queue's name, as {cause}"
                ));
                self.fanouts.forbidden = Some(cause);
                Ok(())
            }
            outcome => Ok(outcome?),
        }
    }

    /// If this fails, they go when the queue does.
    async fn delete_fanouts(&self) {
        if !self.fanouts.bound.is_empty()
            && is_usable(&self.connection)
            && let Ok(channel) = self.connection.channel().await
        {
            for name in &self.fanouts.bound {
                let _ = channel.delete_exchange(name).await;
            }
        }
    }

    /// Every verdict must be in by now, so a failure here loses nothing.
    pub async fn close(self) {
        self.delete_fanouts().await;
        close_quietly(&self.connection).await;
    }
}
