//! Worker processes of two versions share a queue, while handlers fail, hang or kill their process,
//! and the operator restarts them and breaks their links.

mod handlers;
mod ledger;
mod process;
mod scenario;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use amqp_client::worker::{ParkingQueue, Router, StallKind, Worker};
use amqp_client::*;
use tokio::time::{Instant, sleep};

use crate::world::{SECOND, World};
use ledger::Ledger;
use process::{Order, Process};
use scenario::{QUEUE, QueueType, STALL_AFTER, Scenario};

/// Long enough for every retry, crash and restart that a seed can need.
const TIME_TO_FINISH: u32 = 900;
const SAYS_SO: &str = "a worker that is not making progress says so";

pub struct Fleet {
    world: World,
    scenario: Scenario,
    ledger: Ledger,
    has_alarm: AtomicBool,
    processes: std::sync::Mutex<Vec<Arc<Process>>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Kill,
    ShutDown,
    DropWorker,
    Pause,
    CutLinks,
    CutOneLink,
    Outage,
    Alarm,
    Nack,
}

pub async fn play(world: World) {
    let scenario = Scenario::draw(&world);
    world.log(format_args!("workers: {scenario:?}"));
    let fleet = Arc::new(Fleet {
        ledger: Ledger::new(&world),
        world,
        scenario,
        has_alarm: AtomicBool::new(false),
        processes: Default::default(),
    });
    fleet.set_up_broker();
    let channel = fleet.publisher().await;
    channel.declare_queue(fleet.scenario.queue()).await.unwrap();
    channel.bind_queue(QUEUE, "amq.topic", "#").await.unwrap();
    for slot in 0..fleet.scenario.processes {
        tokio::spawn(process::keep_running(fleet.clone(), slot));
    }
    let watching = tokio::spawn(fleet.clone().watch());
    tokio::join!(biased; fleet.publish(), fleet.cause_faults());
    fleet.world.log("the faults stop");

    let deadline = Instant::now() + TIME_TO_FINISH * SECOND;
    while !fleet.is_idle() && Instant::now() < deadline && fleet.world.state().violation.is_none() {
        fleet.ledger.note_parked();
        sleep(SECOND).await;
    }
    fleet.world.check(
        fleet.is_idle(),
        "once the faults stop, all gets done",
        format_args!("{:?}", fleet.world.broker.queue(QUEUE)),
    );
    watching.abort();
    fleet.world.broker.limit_channels(u32::MAX);
    let parking = ParkingQueue::new(&fleet.world.broker.connect().await.unwrap(), QUEUE);
    fleet.ledger.check_the_end(&fleet.scenario, &parking.list(usize::MAX, |_| true).await.unwrap());
}

impl Fleet {
    fn set_up_broker(&self) {
        let Self { world, scenario, .. } = self;
        if scenario.queue_type == QueueType::CappedQuorum {
            let limit = FieldTable::new().with("delivery-limit", 20);
            world.broker.set_policy(|queue| queue == QUEUE, limit);
        }
        if scenario.has_channel_limit {
            let worker = Worker::unconnected().subscribe(scenario.subscription(Router::new(())));
            let each = worker.topology().unwrap().channels;
            // The operator and the publisher have one each.
            world.broker.limit_channels(each * scenario.processes as u32 + 2);
        }
    }

    async fn publisher(&self) -> Publisher {
        let connection =
            Connection::connect(self.world.broker.config().request_timeout(3600 * SECOND)).await;
        connection.unwrap().publisher().await.unwrap()
    }

    fn live(&self) -> Vec<Arc<Process>> {
        let mut all = self.processes.lock().unwrap();
        all.retain(|process| process.is_alive());
        all.clone()
    }

    /// Only while the broker is well, so that each message is there once and in order.
    async fn publish(&self) {
        let (world, publisher) = (&self.world, self.publisher().await);
        let pace = world.pick(&[0, 1, 5]) * SECOND;
        for _ in 0..world.pick(&[3, 12, 40]) {
            sleep(world.moment(pace)).await;
            let _quiet = self.ledger.broker_faults.lock().await;
            let (id, work) = self.ledger.add(self.scenario.draw_work(world));
            let message = Message::new(id.to_string()).persistent().header("key", work.key);
            while publisher
                .publish("amq.topic", work.routing_key(), message.clone())
                .await
                .unwrap()
                .await
                .is_err()
            {}
        }
    }

    async fn cause_faults(&self) {
        use Fault::*;
        let world = &self.world;
        let all = [
            Kill, ShutDown, ShutDown, DropWorker, Pause, CutLinks, CutOneLink, Outage, Alarm, Nack,
        ];
        let (rarity, pace) = (world.pick(&[2, 4, 1000]), world.pick(&[1, 10]) * SECOND);
        let kinds: Vec<_> = all.into_iter().filter(|_| world.one_in(rarity)).collect();
        for _ in 0..if kinds.is_empty() { 0 } else { world.pick(&[1, 5, 30]) } {
            sleep(world.moment(pace)).await;
            let (fault, live) = (world.pick(&kinds), self.live());
            if !live.is_empty() {
                self.cause(fault, &live[world.below(live.len())]).await;
            }
        }
    }

    async fn cause(&self, fault: Fault, process: &Process) {
        let (world, broker) = (&self.world, &self.world.broker);
        world.log(format_args!("fault: {fault:?} {}", process.name));
        let is_of_the_broker =
            matches!(fault, Fault::CutLinks | Fault::CutOneLink | Fault::Outage | Fault::Alarm);
        if is_of_the_broker {
            self.ledger.note_disturbance();
        }
        match fault {
            Fault::Kill if self.ledger.may_kill() => process.kill(),
            Fault::Kill => {}
            Fault::ShutDown => process.tell(Order::ShutDown(world.moment(5 * SECOND))),
            Fault::DropWorker => process.tell(Order::DropWorker),
            Fault::Pause => process.tell(Order::Pause(world.moment(20 * SECOND))),
            Fault::CutLinks => process.cut(|_| true),
            Fault::CutOneLink => process.cut(|_| world.one_in(2)),
            Fault::Outage => {
                let _quiet = self.ledger.broker_faults.lock().await;
                broker.stop();
                sleep(world.moment(20 * SECOND)).await;
                broker.restart();
            }
            Fault::Alarm => {
                broker.block();
                self.has_alarm.store(true, Relaxed);
                sleep(world.moment(60 * SECOND)).await;
                self.has_alarm.store(false, Relaxed);
                broker.unblock();
            }
            Fault::Nack => broker.nack_next_publish(),
        }
        if is_of_the_broker {
            self.ledger.note_disturbance();
        }
    }

    /// Holds each worker's health to what is known of it, and restarts the slow, as a probe would.
    async fn watch(self: Arc<Self>) {
        let mut all_well_since = Instant::now();
        loop {
            sleep(2 * SECOND).await;
            let mut is_all_well = true;
            for process in self.live() {
                let Some(worker) = process.worker() else {
                    is_all_well = false;
                    continue;
                };
                let (status, in_hand) =
                    (worker.subscriptions().remove(0), process.longest_in_hand());
                let is_told = status.stall.is_some() || status.paused;
                self.world.check(
                    is_told || in_hand <= STALL_AFTER,
                    SAYS_SO,
                    format_args!("{status:?}"),
                );
                is_all_well &= !is_told;
                if status.stall.is_some_and(|stall| stall.kind == StallKind::Slow) {
                    process.tell(Order::ShutDown(SECOND));
                }
            }
            let queue = self.world.broker.queue(QUEUE).unwrap();
            if !is_all_well
                || self.live().is_empty()
                || queue.ready.len() + queue.unsettled.len() == 0
            {
                all_well_since = Instant::now();
            }
            let stuck_for = all_well_since.max(self.ledger.last_activity()).elapsed();
            self.world.check(stuck_for <= 2 * STALL_AFTER, SAYS_SO, format_args!("{queue:?}"));
        }
    }

    fn is_idle(&self) -> bool {
        let broker = &self.world.broker;
        let mut queues = broker
            .queue_names()
            .into_iter()
            .filter(|name| name == QUEUE || name.contains(".retry."));
        let is_at_rest =
            |process: &Arc<Process>| process.worker().is_some_and(|it| it.status().in_flight == 0);
        queues.all(|name| {
            broker.queue(&name).is_some_and(|it| it.ready.len() + it.unsettled.len() == 0)
        }) && self.live().iter().all(is_at_rest)
    }
}

fn moment(world: &World, seconds: u32) -> Duration {
    world.moment(seconds * SECOND)
}
