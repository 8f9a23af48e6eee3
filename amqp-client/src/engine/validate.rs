//! Refuses locally what would cost the connection, or put the engine out of step with the broker.

use amqp_protocol::{
    AnyMethod, ByteStr, Direction, FieldTable, FieldValue, Method, MethodInfo, basic, channel,
    connection, queue,
};

use super::Link;
use super::topology::Replicated;
use crate::error::{Error, Result};

/// As deep as a consumer with amqp-protocol's default limits reads.
const MAX_DEPTH: u8 = 64;

pub(crate) fn check_table(table: &FieldTable<'_>) -> Result<()> {
    table.iter().try_for_each(|(key, value)| {
        check_value(&value, 1)
            .map_err(|cause| Error::invalid(format!("the value of {key:?} {cause}")))
    })
}

#[inline]
fn check_value(value: &FieldValue<'_>, depth: u8) -> Result<(), &'static str> {
    match value {
        FieldValue::Table(_) | FieldValue::Array(_) if depth == MAX_DEPTH => {
            Err("nests over 64 deep")
        }
        FieldValue::Table(table) => {
            table.iter().try_for_each(|(_, value)| check_value(&value, depth + 1))
        }
        FieldValue::Array(array) => {
            array.iter().try_for_each(|value| check_value(&value, depth + 1))
        }
        _ if value.as_f64().is_some_and(|float| !float.is_finite()) => {
            Err("is NaN or infinite, for which RabbitMQ closes the connection")
        }
        _ => Ok(()),
    }
}

/// The queue that a method is about, and its arguments.
pub(super) fn parts<'m>(
    method: &'m mut Method<'static>,
) -> (Option<&'m mut ByteStr<'static>>, Option<&'m FieldTable<'static>>) {
    match method {
        Method::ExchangeDeclare(m) => (None, Some(&m.arguments)),
        Method::ExchangeBind(m) => (None, Some(&m.arguments)),
        Method::ExchangeUnbind(m) => (None, Some(&m.arguments)),
        Method::QueueDeclare(m) => {
            ((m.passive || m.no_wait).then_some(&mut m.queue), Some(&m.arguments))
        }
        Method::QueueBind(m) => (Some(&mut m.queue), Some(&m.arguments)),
        Method::QueueUnbind(m) => (Some(&mut m.queue), Some(&m.arguments)),
        Method::QueuePurge(m) => (Some(&mut m.queue), None),
        Method::QueueDelete(m) => (Some(&mut m.queue), None),
        Method::BasicGet(m) => (Some(&mut m.queue), None),
        Method::BasicConsume(m) => (Some(&mut m.queue), Some(&m.arguments)),
        _ => (None, None),
    }
}

pub(super) fn check_method(method: &mut Method<'static>) -> Result<()> {
    let (name, (queue, arguments)) = (method.info().name, parts(method));
    // The broker would take the channel's last declared queue, which another task may have changed.
    if queue.is_some_and(|queue| queue.is_empty()) {
        return Err(Error::invalid(format!("{name} needs a queue name")));
    }
    if arguments.and_then(|all| all.get_array("x-stream-filter")).is_some_and(|all| all.is_empty())
    {
        return Err(Error::invalid("a stream filter needs at least one value"));
    }
    arguments.map_or(Ok(()), check_table)
}

/// Refuses what this broker, or a queue of this type, would end the connection for or get wrong.
pub(super) fn check_supported(method: &Method<'_>, link: &Link) -> Result<()> {
    let type_of = |queue: &ByteStr<'_>| link.topology.replicated_type(&queue.to_string_lossy());
    let why = match method {
        Method::QueueDelete(m) if m.if_empty || m.if_unused => match type_of(&m.queue) {
            Some(Replicated::Quorum) => "a quorum queue cannot be deleted on a condition",
            Some(Replicated::Stream) => "a stream would be deleted whatever the condition",
            None => return Ok(()),
        },
        Method::QueuePurge(queue::Purge { queue, .. })
        | Method::BasicGet(basic::Get { queue, .. })
            if type_of(queue) == Some(Replicated::Stream) =>
        {
            "a stream does not support it"
        }
        Method::BasicQos(basic::Qos { global: true, prefetch_count: 1.., .. })
            if !link.dialect.has_global_prefetch() =>
        {
            "RabbitMQ has no global prefetch from 4.3 on; set `prefetch` on each consumer"
        }
        _ => return Ok(()),
    };
    Err(Error::invalid(format!("{} was not sent: {why}", method.info().name)))
}

/// Where a method travels.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Level {
    Connection,
    Channel,
}

/// Whether the user may send this method through the generic `call` or `send`.
pub(crate) fn check_callable(method: &Method<'_>, level: Level) -> Result<()> {
    let info = method.info();
    let why = match method {
        Method::ChannelFlow(channel::Flow { active: false, .. })
        | Method::BasicRecover(basic::Recover { requeue: false, .. })
        | Method::BasicQos(basic::Qos { prefetch_size: 1.., .. }) => {
            "RabbitMQ closes the connection for these values"
        }
        _ if info.direction == Direction::ToClient => "only a broker sends it",
        Method::BasicPublish(_) | Method::BasicGet(_) => "use `publish` or `get`",
        Method::BasicConsume(_) | Method::BasicCancel(_) | Method::BasicCancelOk(_) => {
            "use `consume`"
        }
        Method::BasicAck(_) | Method::BasicNack(_) | Method::BasicReject(_) => {
            "settle the `Delivery`"
        }
        // By its name, since a spec may drop this deprecated method.
        _ if info.name == "basic.recover-async" => "use `recover`",
        Method::ConfirmSelect(_) => "use `Connection::publisher`",
        Method::TxSelect(_) | Method::TxCommit(_) | Method::TxRollback(_) => {
            "use `Connection::tx_channel`"
        }
        _ if is_managed(info) || matches!(method, Method::ChannelFlowOk(_)) => {
            "the client manages it"
        }
        _ if info.replies.iter().filter_map(|id| id.info()).any(is_managed) => {
            "the client manages its reply, so give it one of its own in the spec"
        }
        _ => match (level, info.id.class == connection::CLASS_ID) {
            (Level::Channel, true) => "it belongs on the `Connection`",
            (Level::Connection, false) => "it belongs on a `Channel`",
            _ => return Ok(()),
        },
    };
    Err(Error::invalid(format!("{} cannot be sent directly: {why}", info.name)))
}

/// Whether the client's own state depends on the method, whoever sends it.
pub(super) fn is_managed(method: &MethodInfo) -> bool {
    let (class, name) = method.name.split_once('.').unwrap_or_default();
    let names = match class {
        "connection" => {
            "start start-ok secure secure-ok tune tune-ok open close close-ok blocked unblocked \
            update-secret update-secret-ok"
        }
        "channel" => "open close close-ok",
        "basic" => "deliver return get-ok consume-ok cancel cancel-ok ack nack",
        _ => "",
    };
    names.split_whitespace().any(|managed| managed == name)
}
