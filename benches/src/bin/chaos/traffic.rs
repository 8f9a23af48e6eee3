//! Publishers and consumers, written as a user would write them.

use std::sync::Arc;

use amqp_client::{
    Connection, ConnectionEvent, ConnectionEvents, Error, ErrorKind, Message, Publisher, Result,
};
use tokio::task::JoinSet;

use crate::QUEUE;
use crate::ledger::{Ledger, body};

/// Starts a consumer with this number, or else a publisher.
pub fn start(connection: &Connection, consumer: Option<usize>, ledger: Arc<Ledger>) {
    tokio::spawn(watch(connection.events(), ledger.clone()));
    let connection = connection.clone();
    tokio::spawn(async move {
        let outcome = match consumer {
            Some(number) => consume(&connection, number, &ledger).await,
            None => publish(&connection, &ledger).await,
        };
        outcome.unwrap_or_else(|error| ledger.blame(format!("a task gave up: {error}")));
    });
}

async fn publish(connection: &Connection, ledger: &Arc<Ledger>) -> Result<()> {
    let (publisher, mut in_flight) =
        (connection.publisher().resend_unconfirmed().reopen().await?, JoinSet::new());
    while let Some(number) = ledger.issue().await {
        in_flight.spawn(publish_until_confirmed(publisher.clone(), number, ledger.clone()));
        while in_flight.len() >= 500 {
            in_flight.join_next().await.transpose().expect("a task panicked").transpose()?;
        }
    }
    in_flight.join_all().await.into_iter().collect()
}

async fn publish_until_confirmed(
    publisher: Publisher,
    number: usize,
    ledger: Arc<Ledger>,
) -> Result<()> {
    let message = Message::new(body(number)).persistent().mandatory();
    while publisher.publish("", QUEUE, message.clone()).await?.await.is_err() {
        ledger.count_republish();
    }
    ledger.confirm(number);
    Ok(())
}

async fn consume(connection: &Connection, number: usize, ledger: &Ledger) -> Result<()> {
    let mut consumer = connection.channel().await?.consume(QUEUE).resubscribe().await?;
    while let Some(delivery) = consumer.next().await {
        let delivery = delivery?;
        match delivery.headers().get_i64("probe") {
            Some(probe) => ledger.see_probe(number, probe as u64),
            None => ledger.receive(delivery.body()),
        }
        delivery.ack()?;
    }
    Ok(())
}

async fn watch(mut events: ConnectionEvents, ledger: Arc<Ledger>) {
    while let Some(event) = events.next().await {
        if let ConnectionEvent::Lost { cause, .. }
        | ConnectionEvent::ChannelReopening { cause, .. }
        | ConnectionEvent::NotRestored { cause, .. } = &event
            && is_our_fault(cause)
        {
            ledger.blame(format!("a protocol error: {cause}"));
        }
    }
}

fn is_our_fault(cause: &Error) -> bool {
    cause.kind() == ErrorKind::Protocol
        || cause.code().is_some_and(|code| matches!(code.0, 406 | 501..=505 | 530 | 540))
}
