//! What the test programs share. Each uses a part of it.
#![allow(dead_code)]

pub mod broker;
pub mod certificates;
pub mod operator;
pub mod peer;
pub mod proxy;
pub mod renaming;

use std::pin::pin;
use std::task::Poll;

use amqp_client::{ConnectionEvent, ConnectionEvents, Consumer, Delivery, Error};

pub async fn next(consumer: &mut Consumer) -> Delivery {
    consumer.next().await.expect("the consumer ended").unwrap()
}

/// Reads events up to the end of a recovery, and returns those before it.
pub async fn recovered(events: &mut ConnectionEvents) -> Vec<ConnectionEvent> {
    let mut before = Vec::new();
    loop {
        match events.next().await {
            Some(ConnectionEvent::Recovered) => return before,
            Some(event) => before.push(event),
            None => panic!("the connection ended: {before:?}"),
        }
    }
}

#[track_caller]
pub fn code<T>(result: Result<T, Error>) -> u16 {
    let error = result.err().expect("it should have failed");
    error.code().unwrap_or_else(|| panic!("{error} has no code")).0
}

#[track_caller]
pub fn says(error: &impl std::fmt::Display, words: &str) {
    assert!(error.to_string().contains(words), "{words:?} is not in: {error}");
}

/// Polls a future at most this often, then drops it.
pub async fn poll_at_most<F: IntoFuture>(polls: usize, future: F) -> Option<F::Output> {
    let mut future = pin!(future.into_future());
    for _ in 0..polls {
        if let Poll::Ready(output) =
            std::future::poll_fn(|cx| Poll::Ready(future.as_mut().poll(cx))).await
        {
            return Some(output);
        }
        tokio::task::yield_now().await;
    }
    None
}
