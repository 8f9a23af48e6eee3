//! Random operations on both brokers, which must answer alike.

use std::time::Duration;

use amqp_client::*;
use fastrand::Rng;

use crate::support::broker::{Broker, in_time};

const KEYS: [&str; 6] = ["a", "b", "a.b", "b.a.b", "", "a..b"];
const PATTERNS: [&str; 8] = ["a", "a.b", "#", "*", "a.#", "#.b", "*.*.b", ""];

struct Run {
    broker: Broker,
    channel: Publisher,
    rng: Rng,
    held: Vec<Delivery>,
    /// Quorum queues and `x-death` differ between versions, and the test kit follows 4.3.
    as_4_3: bool,
}

impl Run {
    fn pick(&mut self, kind: &str) -> String {
        self.broker.name(&format!("{kind}{}", self.rng.u8(..3)))
    }

    fn binding(&mut self) -> Binding {
        match self.rng.u8(..6) {
            0 => Binding::all_headers().argument("h", self.rng.i32(0..2)).argument("g", 1),
            1 => Binding::any_header().argument("h", self.rng.i32(0..2)).argument("g", 1),
            _ => self.rng.choice(PATTERNS).unwrap().into(),
        }
    }

    /// Mostly the same for the same name, so that most declarations succeed.
    fn variant(&mut self, seed: u64, name: &str) -> u64 {
        if self.rng.u8(..20) == 0 {
            self.rng.u64(..)
        } else {
            Rng::with_seed(seed + u64::from(name.as_bytes()[name.len() - 1])).u64(..)
        }
    }

    async fn step(&mut self, seed: u64, number: usize) -> (String, Result<String>) {
        let (queue, exchange, other, channel) =
            (self.pick("q"), self.pick("e"), self.pick("e"), self.channel.clone());
        let done = |()| String::new();
        match if number < 12 { number as u8 % 2 * 4 } else { self.rng.u8(..60) } {
            0..4 => {
                let variant = self.variant(seed, &exchange);
                let declared =
                    [Exchange::direct, Exchange::fanout, Exchange::topic, Exchange::headers]
                        [variant as usize % 4](&exchange);
                let declared = match variant / 4 % 5 {
                    0 => declared.auto_delete(),
                    1 => declared.alternate(&self.broker.name("e0")),
                    _ => declared,
                };
                (format!("{declared:?}"), channel.declare_exchange(declared).await.map(done))
            }
            4..8 => {
                let declared = Queue::classic(&queue);
                let dead = self.broker.name("dead");
                let quorum = Queue::quorum(&queue).dead_letter_to("").dead_letter_key(&dead);
                let declared = match self.variant(seed, &queue) % if self.as_4_3 { 12 } else { 5 } {
                    5 | 6 => quorum,
                    7 | 8 => quorum.delivery_limit(1),
                    9 => quorum.argument("x-delivery-limit", -1).max_length(3),
                    10 => quorum.delayed_retry(DelayedRetry::failed(Duration::from_secs(3600))),
                    11 => declared.consumer_timeout(Duration::from_secs(3600)),
                    0 => declared.max_length(3),
                    1 => declared.max_length(3).overflow(Overflow::RejectPublish),
                    2 => declared.max_priority(2),
                    3 => declared.dead_letter_to("").dead_letter_key(&dead),
                    _ => declared,
                };
                // The counts in the reply can overtake an earlier requeue, so they are not
                // compared.
                (
                    format!("{declared:?}"),
                    channel.declare_queue(declared).await.map(|_| String::new()),
                )
            }
            choice @ 8..22 => {
                let binding = self.binding();
                let what = format!("binding {choice} {queue} {other} {exchange} {binding:?}");
                let outcome = match choice {
                    8..16 => channel.bind_queue(&queue, &exchange, binding).await,
                    16..18 => channel.bind_exchange(&other, &exchange, binding).await,
                    18..21 => channel.unbind_queue(&queue, &exchange, binding).await,
                    _ => channel.unbind_exchange(&other, &exchange, binding).await,
                };
                (what, outcome.map(done))
            }
            22..42 => {
                let mut message =
                    Message::new(number.to_string()).mandatory().priority(self.rng.u8(..7));
                message = message.header("h", self.rng.i32(0..2)).header("g", self.rng.i32(0..2));
                message = match self.rng.u8(..8) {
                    0 => message.cc(self.rng.choice(KEYS)),
                    1 => message.bcc(self.rng.choice(KEYS)),
                    2 if self.as_4_3 => {
                        let death = FieldTable::new().with("queue", "q").with("reason", "expired");
                        message.header("x-death", FieldArray::from_iter([death]))
                    }
                    _ => message,
                };
                let (to, key) = if self.rng.u8(..4) == 0 {
                    ("", &*queue)
                } else {
                    (&*exchange, self.rng.choice(KEYS).unwrap())
                };
                (
                    format!("publish {to} {key:?} {message:?}"),
                    async { channel.publish(to, key, message).await?.await.map(done) }.await,
                )
            }
            42..51 => {
                let fetched = channel.get(&queue).await.map(|delivery| {
                    let seen = delivery.as_ref().map(|d| {
                        let counts = (d.acquired_count(), d.delivery_count());
                        format!(
                            "{:?} {} {} {} {counts:?}",
                            d.text(),
                            d.exchange(),
                            d.routing_key(),
                            d.is_redelivered()
                        )
                    });
                    self.held.extend(delivery);
                    format!("{seen:?}")
                });
                (format!("get {queue}"), fetched)
            }
            51..57 if !self.held.is_empty() => {
                let delivery = self.held.remove(self.rng.usize(..self.held.len()));
                let settlement = self
                    .rng
                    .choice([
                        Settlement::Ack,
                        Settlement::Requeue,
                        Settlement::Reject,
                        Settlement::Release,
                    ])
                    .unwrap();
                (
                    format!("{settlement:?} {:?}", delivery.text()),
                    delivery.settle_through(settlement).map(|settled| format!("{settled:?}")),
                )
            }
            57 => (
                format!("delete {queue}"),
                channel.delete_queue(&queue).await.map(|count| count.to_string()),
            ),
            58 => {
                (format!("delete {exchange}"), channel.delete_exchange(&exchange).await.map(done))
            }
            _ => (
                format!("purge {queue}"),
                channel.purge_queue(&queue).await.map(|count| count.to_string()),
            ),
        }
    }
}

async fn transcript(broker: Broker, seed: u64, as_4_3: bool) -> Vec<String> {
    let quick = Recovery::new().backoff(Duration::from_millis(10), Duration::from_millis(10));
    let connection = Connection::connect(broker.config().recovery(quick)).await.unwrap();
    let (channel, dead) =
        (connection.publisher().reopen().await.unwrap(), broker.queue("dead", &[]).await);
    let (mut run, mut lines) = (
        Run {
            broker: broker.clone(),
            channel,
            rng: Rng::with_seed(seed),
            held: Vec::new(),
            as_4_3,
        },
        Vec::new(),
    );
    for number in 0..250 {
        let (what, outcome) = run.step(seed, number).await;
        let outcome = outcome.map_err(|error| (error.kind(), error.code()));
        lines.push(format!("{what} -> {outcome:?}").replace(&broker.name(""), ""));
    }
    // Queues dead-letter independently, so only the set of dead messages is comparable.
    for name in ["q0", "q1", "q2"] {
        lines.push(format!("{:?}", run.channel.purge_queue(broker.name(name)).await.ok()));
    }
    let mut bodies = Vec::new();
    while let Some(letter) = run.channel.get(&dead).await.unwrap() {
        let reasons: Vec<_> = letter.deaths().into_iter().map(|death| death.reason).collect();
        bodies.push(format!("{:?} {reasons:?}", letter.text()));
        letter.ack().unwrap();
    }
    bodies.sort();
    lines.push(format!("dead: {bodies:?}"));
    lines
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn the_test_kit_agrees_with_rabbitmq_on_classic_queues() {
    compare(false).await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn the_test_kit_agrees_with_rabbitmq_since_4_3() {
    compare(true).await;
}

async fn compare(as_4_3: bool) {
    let seeds = std::env::var("AMQP_TEST_SEEDS").map_or(12, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let (kit, real) = in_time(async {
            tokio::join!(
                transcript(Broker::kit(), seed, as_4_3),
                transcript(Broker::rabbitmq(), seed, as_4_3)
            )
        })
        .await;
        if let Some(at) = kit.iter().zip(&real).position(|(kit, real)| kit != real) {
            panic!(
                "seed {seed}, after:\n{}\nkit:      {}\nRabbitMQ: {}",
                kit[..at].join("\n"),
                kit[at],
                real[at]
            );
        }
    }
}
