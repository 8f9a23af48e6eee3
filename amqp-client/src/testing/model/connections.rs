//! The handshake, and the ways that a connection ends.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;

use super::channels::Channel;
use super::{Address, ConnectionId, Model, Outcome, Refusal, refuse, require};
use crate::protocol::{
    AnyMethod, Command, DecodeError, Encoder, Frame, Method, MethodId, channel, connection,
};
use crate::{FieldTable, Message, ReplyCode};

pub(super) struct Connection {
    pub channels: BTreeMap<u16, Channel>,
    pub user: Vec<u8>,
    encoder: Encoder,
    output: Vec<u8>,
    /// Nothing more is read, and the stream closes once `output` is written.
    ended: bool,
    heartbeat: Option<(Duration, Instant)>,
}

impl Connection {
    pub fn heartbeat_due(&self) -> Option<Instant> {
        self.heartbeat.map(|(_, due)| due)
    }
}

impl Model {
    pub fn accept(&mut self) -> Option<ConnectionId> {
        if self.stopped {
            return None;
        }
        let (id, (channels, user, output)) = (self.next_id(), Default::default());
        let connection = Connection {
            channels,
            user,
            encoder: Encoder::new(0),
            output,
            ended: false,
            heartbeat: None,
        };
        self.connections.insert(id, connection);
        Some(id)
    }

    pub fn greet(&mut self, id: ConnectionId) {
        let start = connection::Start {
            version_major: 0,
            version_minor: 9,
            server_properties: FieldTable::new().with("product", "amqp-client test broker"),
            mechanisms: "PLAIN AMQPLAIN ANONYMOUS".into(),
            locales: "en_US".into(),
            ..Default::default()
        };
        self.send((id, 0), start);
    }

    /// Moves waiting bytes to `output`, and says whether the connection is still open.
    pub fn take_output(&mut self, id: ConnectionId, output: &mut Vec<u8>) -> bool {
        self.connections.get_mut(&id).is_some_and(|connection| {
            output.append(&mut connection.output);
            !connection.ended
        })
    }

    // As on RabbitMQ, what the broker sends is not held to frame_max, apart from bodies.
    pub(super) fn send(&mut self, (id, channel): Address, method: impl AnyMethod) {
        if let Some(connection) = self.connections.get_mut(&id) {
            Encoder::new(0).method(&mut connection.output, channel, &method).unwrap_or_default();
        }
    }

    pub(super) fn send_message(
        &mut self,
        (id, channel): Address,
        method: impl AnyMethod,
        message: &Message,
    ) {
        let Some(Connection { encoder, output, .. }) = self.connections.get_mut(&id) else {
            return;
        };
        let body = message.body();
        if Encoder::new(0)
            .message_head(output, channel, &method, &message.properties(), body.len() as u64)
            .is_ok()
        {
            for data in body.chunks(encoder.body_max()) {
                Frame::Body { channel, data }.encode(output).unwrap_or_default();
            }
        }
    }

    pub(super) fn send_heartbeats(&mut self) {
        for connection in self.connections.values_mut() {
            if let Some((period, due)) =
                connection.heartbeat.as_mut().filter(|(_, due)| *due <= self.now)
            {
                *due = self.now + *period;
                Frame::Heartbeat.encode(&mut connection.output).unwrap_or_default();
            }
        }
    }

    pub fn tell_blocked(&mut self, id: ConnectionId) {
        self.send(
            (id, 0),
            connection::Blocked { reason: "low on memory".into(), ..Default::default() },
        );
    }

    pub fn tell_unblocked(&mut self, id: ConnectionId) {
        self.send((id, 0), connection::Unblocked::default());
    }

    pub fn handle(&mut self, at: Address, command: Command<'_>) {
        if self.connections.get(&at.0).is_none_or(|connection| connection.ended) {
            return;
        }
        let method = command.method.info().id;
        let outcome = match at {
            (id, 0) => self.on_connection_method(id, command.method),
            _ => self.on_channel_command(at, command),
        };
        if let Err(refusal) = outcome {
            self.close_with(at, refusal, method);
        }
        self.settle_down();
    }

    fn on_connection_method(&mut self, id: ConnectionId, method: Method<'_>) -> Outcome {
        let Some(state) = self.connections.get_mut(&id) else { return Ok(()) };
        match method {
            Method::ConnectionStartOk(login) => {
                let table = FieldTable::decode(&login.response).unwrap_or_default();
                let plain = login.response.split(|&byte| byte == 0).nth(1);
                state.user = table
                    .get_str("LOGIN")
                    .map(str::as_bytes)
                    .or(plain)
                    .unwrap_or(b"guest")
                    .to_vec();
                self.send(
                    (id, 0),
                    connection::Tune {
                        channel_max: 2047,
                        frame_max: 131_072,
                        heartbeat: 0,
                        ..Default::default()
                    },
                );
            }
            Method::ConnectionTuneOk(agreed) => {
                let period = Duration::from_secs(agreed.heartbeat.into()) / 2;
                state.heartbeat = (agreed.heartbeat > 0).then_some((period, self.now + period));
                state.encoder = Encoder::new(agreed.frame_max);
            }
            Method::ConnectionOpen(open) if open.virtual_host == "/" => {
                self.send((id, 0), connection::OpenOk::default())
            }
            Method::ConnectionOpen(_) => {
                return refuse(
                    ReplyCode::NOT_ALLOWED,
                    "the test broker does not model vhosts other than /",
                );
            }
            Method::ConnectionUpdateSecret(_) => {
                self.send((id, 0), connection::UpdateSecretOk::default())
            }
            Method::ConnectionClose(_) => {
                self.end_connection(id);
                self.send((id, 0), connection::CloseOk::default());
            }
            other => {
                return refuse(
                    ReplyCode::COMMAND_INVALID,
                    format!("unexpected {}", other.info().name),
                );
            }
        }
        Ok(())
    }

    pub(super) fn check_channel_limit(&self, id: ConnectionId) -> Outcome {
        let Some(Connection { user, .. }) = self.connections.get(&id) else { return Ok(()) };
        let own = self.connections.values().filter(|other| other.user == *user && !other.ended);
        let open: usize = own.map(|connection| connection.channels.len()).sum();
        let (user, limit) = (String::from_utf8_lossy(user), self.max_channels);
        require(
            open < limit as usize,
            ReplyCode::NOT_ALLOWED,
            format_args!(
                "number of channels opened for user '{user}' has reached the maximum allowed user \
                limit of {limit}"
            ),
        )
    }

    fn close_with(
        &mut self,
        at: Address,
        refusal: Refusal,
        MethodId { class: class_id, method: method_id }: MethodId,
    ) {
        let (reply_code, reply_text) = (refusal.code, refusal.text.into());
        if refusal.ends_connection || at.1 == 0 {
            self.end_connection(at.0);
            self.send(
                (at.0, 0),
                connection::Close {
                    reply_code,
                    reply_text,
                    class_id,
                    method_id,
                    ..Default::default()
                },
            );
        } else {
            self.release_channel(at);
            self.send(
                at,
                channel::Close {
                    reply_code,
                    reply_text,
                    class_id,
                    method_id,
                    ..Default::default()
                },
            );
        }
    }

    pub(super) fn force_close(
        &mut self,
        at: Address,
        code: ReplyCode,
        detail: impl std::fmt::Display,
    ) {
        if let Err(refusal) = refuse::<()>(code, detail) {
            self.close_with(at, refusal, MethodId::new(0, 0));
        }
    }

    pub fn refuse_frame(&mut self, id: ConnectionId, error: &DecodeError) {
        self.force_close((id, 0), ReplyCode::FRAME_ERROR, error);
    }

    fn end_connection(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        (connection.ended, connection.heartbeat) = (true, None);
        for number in connection.channels.keys().copied().collect::<Vec<_>>() {
            self.release_channel((id, number));
        }
        self.delete_queues_where(|queue| queue.owner == Some(id));
    }

    pub fn remove_connection(&mut self, id: ConnectionId) {
        self.end_connection(id);
        self.connections.remove(&id);
    }

    pub fn drop_connections(&mut self) {
        while let Some(&id) = self.connections.keys().next() {
            self.remove_connection(id);
        }
    }

    pub fn stop(&mut self) {
        self.stopped = true;
        for id in self.connections.keys().copied().collect::<Vec<_>>() {
            self.force_close(
                (id, 0),
                ReplyCode::CONNECTION_FORCED,
                "broker forced connection closure with reason 'shutdown'",
            );
        }
        self.delete_queues_where(|queue| !queue.durable);
        self.queues.values_mut().for_each(|queue| queue.lose_transient_messages());
        self.lose_transient_exchanges();
    }
}
