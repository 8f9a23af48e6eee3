//! Returns fetched messages to their queue, in their order, and closes their channel.
//!
//! RabbitMQ 4.3 releases each fetched message on its own. A quorum queue mixes up a burst of those,
//! and a classic queue takes quadratic time over it. So the first gets a few at a time, and the
//! second gets them through the close, which only a quorum queue counts as a failed delivery.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::{Acker, Channel, Connection, Message, Publisher, Result, ServerInfo};

/// A quorum queue takes 32 in their order.
const AT_A_TIME: usize = 16;
const TIME_TO_STORE_ACKS: Duration = Duration::from_millis(250);
const TIME_TO_REQUEUE: Duration = Duration::from_secs(3);
const TIME_FOR_OVERTAKERS: Duration = Duration::from_secs(5);

/// A quorum queue puts what comes back behind its other messages that were delivered before. So a
/// reader that ends early has to take hold of those too.
pub(super) struct Overtakers {
    /// Otherwise each would use up a delivery.
    is_harmless: bool,
    may_follow: bool,
    deadline: Option<Instant>,
}

impl Overtakers {
    pub fn new(connection: &Connection) -> Self {
        Self {
            is_harmless: releases_uncounted(&connection.server_info()),
            may_follow: false,
            deadline: None,
        }
    }

    pub fn on_fetched(&mut self, message: &Message) {
        self.may_follow = message.is_redelivered() && has_delivery_counts(message);
    }

    /// The first call starts the time.
    pub fn should_fetch_another(&mut self) -> bool {
        let now = Instant::now();
        self.is_harmless
            && self.may_follow
            && now < *self.deadline.get_or_insert(now + TIME_FOR_OVERTAKERS)
    }
}

#[derive(PartialEq)]
enum Close {
    Releasing,
    Plain,
}

/// A quorum queue loses the end of a burst of acks if the channel closes right behind it. The
/// client's own pause counts from the write, and on a slow link these acks wait behind the copies.
pub(super) async fn let_acks_arrive(channel: &Publisher, queue: &str, acked: u64) -> Result<()> {
    if acked > AT_A_TIME as u64 {
        channel.inspect_queue(queue).await?;
        sleep(TIME_TO_STORE_ACKS).await;
    }
    Ok(())
}

pub(super) async fn close(
    connection: &Connection,
    channel: &Publisher,
    queue: &str,
    held: &mut VecDeque<Acker>,
    acked: u64,
) -> Result<()> {
    // A message whose replay was refused came to be held late.
    held.make_contiguous().sort_by_key(Acker::delivery_tag);
    // Acks that went just before are part of the burst.
    let needs_care = held.len() > 1
        && held.len() as u64 + acked > AT_A_TIME as u64
        && !held.iter().any(Acker::is_stale)
        && releases_uncounted(&connection.server_info());
    // After a failure here, the close still puts all back.
    match needs_care && release_if_quorum(channel, queue, held).await.ok() == Some(Close::Plain) {
        true => channel.close_keeping_order().await,
        false => channel.close().await,
    }
}

/// Older RabbitMQ counts a release too, and gets all messages through the close.
pub(super) fn releases_uncounted(server: &ServerInfo) -> bool {
    let about = &server.properties;
    let version = about.get_str("version").unwrap_or_default().split('.');
    about.get_str("product") == Some("RabbitMQ")
        && version.map_while(|number| number.parse::<u32>().ok()).ge([4, 3])
}

/// Only a quorum queue adds them.
fn has_delivery_counts(message: &Message) -> bool {
    message.acquired_count().or(message.delivery_count()).is_some()
}

async fn release_if_quorum(
    channel: &Publisher,
    queue: &str,
    held: &mut VecDeque<Acker>,
) -> Result<Close> {
    // The queue's type shows in a message that it delivers a second time.
    if !release(channel, queue, held, 1).await? {
        return Ok(Close::Releasing);
    }
    if let Some(delivery) = channel.get(queue).await? {
        let (again, acker) = delivery.split();
        held.push_front(acker);
        if again.is_redelivered() && !has_delivery_counts(&again) {
            return Ok(Close::Plain);
        }
    }
    // The one that was fetched again has the latest tag, and would go last in a run.
    let mut count = 1;
    while !held.is_empty() && release(channel, queue, held, count).await? {
        count = AT_A_TIME.min(held.len());
    }
    Ok(Close::Releasing)
}

/// Returns whether they were seen to arrive.
async fn release(
    channel: &Publisher,
    queue: &str,
    held: &mut VecDeque<Acker>,
    count: usize,
) -> Result<bool> {
    let before = channel.inspect_queue(queue).await?.message_count();
    held.drain(..count).try_for_each(|acker| acker.release().map(drop))?;
    wait_until_it_holds(channel, queue, u64::from(before) + count as u64).await
}

/// Another reader may take some, so this also ends, with false, when no more come back.
pub(super) async fn wait_until_it_holds<M>(
    channel: &Channel<M>,
    queue: &str,
    expected: u64,
) -> Result<bool> {
    let (mut most, mut since) = (0, Instant::now());
    loop {
        let count = channel.inspect_queue(queue).await?.message_count().into();
        if count > most {
            (most, since) = (count, Instant::now());
        }
        if count >= expected || since.elapsed() > TIME_TO_REQUEUE {
            return Ok(count >= expected);
        }
        sleep(TIME_TO_REQUEUE / 1000).await;
    }
}
