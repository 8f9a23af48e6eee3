//! Where a message was first published. Federation, dead-lettering and `amqp move` each deliver it
//! from somewhere else, and each leaves a note of where it came from.

use crate::Message;
use crate::worker::broker::envelope;

type Address = (Vec<u8>, Vec<u8>);

/// Gives the message its first exchange and key, unless a route waits for the ones that it has.
pub(super) fn restore(message: &mut Message, has_route: impl Fn(&[u8]) -> bool) {
    if has_route(&message.exchange()) {
        return;
    }
    // These two only carry a message. One that died or failed may be meant for where it went next.
    let carried = moved(message).or_else(|| federated(message));
    let deaths = message.deaths().into_iter().rev().filter_map(|death| {
        Some((death.exchange.into(), death.routing_keys.into_iter().next()?.into()))
    });
    let mut noted = carried.clone().into_iter().chain(envelope::origin(message)).chain(deaths);
    if let Some((exchange, key)) = noted.find(|(exchange, _)| has_route(exchange)).or(carried) {
        *message = std::mem::take(message).with_origin(exchange, key);
    }
}

/// The command publishes through `amqp-cli.{random}.{the message's exchange}`.
fn moved(message: &Message) -> Option<Address> {
    let exchange = message.exchange();
    let (_, first) = exchange.to_str().ok()?.strip_prefix("amqp-cli.")?.split_once('.')?;
    Some((first.into(), message.routing_key().to_vec()))
}

/// A federated queue gets its messages through the default exchange.
fn federated(message: &Message) -> Option<Address> {
    let headers = message.headers();
    let header = |name| Some(headers.get(name)?.as_bytes()?.to_vec());
    header("x-original-exchange")
        .zip(header("x-original-routing-key"))
        .filter(|_| message.exchange().is_empty())
}
