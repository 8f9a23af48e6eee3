use std::collections::{BTreeMap, BTreeSet};

use amqp_client::protocol::Method;
use amqp_client::*;

use crate::consumers::consuming;
use crate::support::next;
use crate::support::peer::{ack, connected, delivery, names};

#[tokio::test(start_paused = true)]
async fn acks_that_wait_for_the_same_write_are_merged() {
    let (_channel, mut consumer, mut peer) = consuming(50).await;
    for _ in 0..49 {
        next(&mut consumer).await.ack().unwrap();
    }
    assert_eq!(peer.heard().await, [ack(49, true).into()]);
}

#[tokio::test(start_paused = true)]
async fn a_tag_that_is_covered_or_voided_is_not_sent_again() {
    let (channel, mut consumer, mut peer) = consuming(4).await;
    let [first, second, third] =
        [next(&mut consumer).await, next(&mut consumer).await, next(&mut consumer).await];
    second.settle_through(Settlement::Ack).unwrap();
    assert_eq!(first.ack().unwrap(), SettleOutcome::Already);
    peer.served.clear();
    peer.serve(channel.recover()).await.unwrap();
    assert_eq!(names(&peer.served), ["basic.ack", "basic.recover"]);
    assert_eq!(third.ack().unwrap(), SettleOutcome::Stale);
    assert_eq!(peer.heard().await, []);
    peer.write(&delivery(1, "c", 5, b"again")).await;
    assert_eq!(next(&mut consumer).await.body(), "again");
}

/// Replays the wire as a broker would, and checks at each barrier that it did just what was asked.
#[derive(Default)]
struct Books {
    unsettled: BTreeSet<u64>,
    asked: BTreeMap<u64, Settlement>,
    done: BTreeMap<u64, Settlement>,
    merged: usize,
}

impl Books {
    fn replay(&mut self, methods: &[Method<'_>]) {
        for method in methods {
            let (tag, multiple, settlement) = match method {
                Method::BasicAck(m) => (m.delivery_tag, m.multiple, Settlement::Ack),
                Method::BasicNack(m) => (
                    m.delivery_tag,
                    m.multiple,
                    if m.requeue { Settlement::Release } else { Settlement::Reject },
                ),
                Method::BasicReject(m) if m.requeue => (m.delivery_tag, false, Settlement::Requeue),
                Method::BasicReject(m) => (m.delivery_tag, false, Settlement::Reject),
                Method::BasicCancel(_) => continue,
                _ => break,
            };
            assert!(self.unsettled.contains(&tag), "the broker would refuse tag {tag}");
            self.merged += usize::from(multiple);
            for covered in self.unsettled.clone().range(if multiple { 0 } else { tag }..=tag) {
                self.unsettled.remove(covered);
                self.done.insert(*covered, settlement);
            }
        }
        assert_eq!(self.done, self.asked);
    }
}

fn is_transactional(seed: u64) -> bool {
    seed.is_multiple_of(4)
}

async fn settle_at_random<M>(
    seed: u64,
    channel: Channel<M>,
    mut peer: crate::support::peer::Peer,
    commit: impl AsyncFn(&Channel<M>),
) -> usize {
    let (mut rng, mut books, mut last_tag) = (fastrand::Rng::with_seed(seed), Books::default(), 0);
    let mut consumers = [
        peer.serve(channel.consume("q").tag("0")).await.unwrap(),
        peer.serve(channel.consume("q").tag("1")).await.unwrap(),
    ];
    let (mut buffered, mut held) = ([Vec::new(), Vec::new()], Vec::new());
    for _ in 0..30 {
        for _ in 0..rng.usize(..12) {
            let who = rng.usize(..2);
            last_tag += 1;
            books.unsettled.insert(last_tag);
            buffered[who].push(last_tag);
            peer.write(&delivery(1, &who.to_string(), last_tag, b"")).await;
        }
        for (who, consumer) in consumers.iter_mut().enumerate() {
            for tag in buffered[who].drain(..rng.usize(..20).min(buffered[who].len())) {
                held.push((who, tag, next(consumer).await));
            }
        }
        rng.shuffle(&mut held);
        for _ in 0..rng.usize(..20).min(held.len()) {
            let (who, tag, delivery) = held.pop().unwrap();
            let cumulative = rng
                .choice([Settlement::Ack, Settlement::Requeue, Settlement::Reject])
                .filter(|_| rng.u8(..8) == 0);
            let (settlement, result) = match (cumulative, rng.u8(..8)) {
                (Some(settlement), _) => (settlement, delivery.settle_through(settlement)),
                (_, 0) => (Settlement::Requeue, delivery.requeue()),
                (_, 1) => (Settlement::Reject, delivery.reject()),
                (_, 2) => (Settlement::Release, delivery.release()),
                _ => (Settlement::Ack, delivery.ack()),
            };
            if result.unwrap() == SettleOutcome::Queued {
                assert!(books.asked.insert(tag, settlement).is_none());
                for (_, earlier, _) in held.iter().filter(|(w, t, _)| {
                    cumulative.is_some() && *w == who && *t < tag && books.unsettled.contains(t)
                }) {
                    books.asked.entry(*earlier).or_insert(settlement);
                }
            }
        }
        peer.served.clear();
        match rng.u8(..8) {
            0 => {
                peer.serve(channel.recover()).await.unwrap();
                books.replay(&peer.served);
                (books.unsettled, buffered) = Default::default();
                // Acking a voided delivery would abort a transaction.
                held.retain(|_| !is_transactional(seed));
            }
            1 | 2 => {
                peer.serve(commit(&channel)).await;
                books.replay(&peer.served);
            }
            _ => books.replay(&peer.heard().await),
        }
    }
    for (_, tag, delivery) in held.drain(..held.len() / 2) {
        if delivery.ack().unwrap() == SettleOutcome::Queued {
            books.asked.insert(tag, Settlement::Ack);
        }
    }
    peer.served.clear();
    peer.serve(channel.close()).await.unwrap();
    books.replay(&peer.served);
    books.merged
}

#[tokio::test(start_paused = true)]
async fn merging_never_settles_more_or_later_than_the_user_did() {
    let mut merged = 0;
    for seed in 0..200 {
        let (connection, mut peer) = connected(Config::new()).await;
        if is_transactional(seed) {
            let channel = peer.serve(connection.tx_channel()).await.unwrap();
            settle_at_random(seed, channel, peer, async |channel| channel.commit().await.unwrap())
                .await;
        } else {
            let channel = peer.serve(connection.channel()).await.unwrap();
            merged += settle_at_random(seed, channel, peer, async |channel| {
                channel.inspect_exchange("e").await.unwrap()
            })
            .await;
        }
    }
    assert!(merged > 1000, "merging was hardly exercised: {merged}");
}
