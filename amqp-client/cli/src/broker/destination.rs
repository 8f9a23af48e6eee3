//! Puts messages in one queue and no other, with their routing keys and properties as they were.

use amqp_client::{Connection, ErrorKind, Exchange, Message};
use clap::Args;

use super::held::Held;

use super::{Outbox, Room, close_quietly, connect_with, is_usable};
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::terminal;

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
    fanout: Fanout,
    /// There is none under `--force`.
    room: Option<Room>,
    pub outbox: Outbox,
}

/// The default exchange would replace a message's key with the queue's name, and would copy it to
/// the queues that its CC header names. A fanout exchange of our own does neither.
enum Fanout {
    NotNeededYet,
    Bound(String),
    Forbidden(amqp_client::Error),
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
        Ok(Self { connection, queue, allowances, fanout: Fanout::NotNeededYet, room: None, outbox })
    }

    pub fn frame_max(&self) -> usize {
        self.connection.server_info().frame_max as usize
    }

    pub async fn check_room_for(&mut self, coming: u64) -> Result {
        if !self.allowances.force {
            self.room = Some(Room::check(&self.connection, &self.queue, coming).await?);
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
        if matches!(self.fanout, Fanout::NotNeededYet) && (has_copies || has_own_key) {
            self.bind_fanout().await?;
        }
        let key = message.routing_key().into_owned();
        let route = match &self.fanout {
            Fanout::Bound(exchange) if has_copies || has_own_key => (exchange.as_str(), &key[..]),
            Fanout::Forbidden(cause) if has_copies => {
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

    async fn bind_fanout(&mut self) -> Result {
        let name = format!("amqp-cli.{:016x}", fastrand::u64(..));
        let channel = self.connection.channel().await?;
        let bound = async {
            channel.declare_exchange(Exchange::fanout(&name).transient().auto_delete()).await?;
            self.fanout = Fanout::Bound(name.clone());
            channel.bind_queue(&self.queue, &name, "").await
        };
        match bound.await {
            Err(cause) if cause.kind() == ErrorKind::ChannelClosed => {
                terminal::note(format_args!(
                    "each routing key becomes the queue's name, as {cause}"
                ));
                self.delete_fanout().await;
                self.fanout = Fanout::Forbidden(cause);
                Ok(())
            }
            outcome => Ok(outcome?),
        }
    }

    /// If this fails, the exchange goes when the queue does.
    async fn delete_fanout(&self) {
        if let Fanout::Bound(name) = &self.fanout
            && is_usable(&self.connection)
            && let Ok(channel) = self.connection.channel().await
        {
            let _ = channel.delete_exchange(name).await;
        }
    }

    /// Every verdict must be in by now, so a failure here loses nothing.
    pub async fn close(self) {
        self.delete_fanout().await;
        close_quietly(&self.connection).await;
    }
}
