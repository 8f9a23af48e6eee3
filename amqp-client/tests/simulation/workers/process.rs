//! A worker's process. Once it is killed, no byte of it reaches the broker, and no handler goes on.

use std::future::ready;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use amqp_client::worker::{RunningWorker, Worker};
use amqp_client::{Config, Connection};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep};

use super::scenario::QUEUE;
use super::{Fleet, handlers, moment};
use crate::world::SECOND;

const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Process {
    pub name: String,
    orders: mpsc::UnboundedSender<Order>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    is_dead: bool,
    main: Option<AbortHandle>,
    links: Vec<AbortHandle>,
    worker: Option<RunningWorker>,
    in_hand: Vec<Instant>,
}

pub enum Order {
    ShutDown(Duration),
    DropWorker,
    Pause(Duration),
}

/// Starts a process again whenever it ends. Each time it may be the new version.
pub async fn keep_running(fleet: Arc<Fleet>, slot: usize) {
    for generation in 0.. {
        let is_new = fleet.world.below(3) <= generation;
        let (orders, received) = mpsc::unbounded_channel();
        let name = format!("p{slot}.{generation}{}", if is_new { "" } else { " (old)" });
        let process = Arc::new(Process { name, orders, state: Mutex::default() });
        let main = tokio::spawn(main(fleet.clone(), process.clone(), is_new, received));
        process.state().main = Some(main.abort_handle());
        fleet.processes.lock().unwrap().push(process.clone());
        let end = main.await;
        fleet.world.check(
            !end.as_ref().is_err_and(|it| it.is_panic()),
            "nothing panics",
            &process.name,
        );
        fleet.world.log(format_args!("{} has ended: {:?}", process.name, end.ok()));
        process.kill();
        // It backs off, as the test broker keeps each dead connection for as long as an alarm lasts.
        let longest = if fleet.has_alarm.load(Relaxed) { 30 } else { 2 };
        sleep(SECOND / 10 * (generation as u32 + 1) + moment(&fleet.world, longest)).await;
    }
}

async fn main(
    fleet: Arc<Fleet>,
    process: Arc<Process>,
    is_new: bool,
    mut orders: mpsc::UnboundedReceiver<Order>,
) -> Result<(), amqp_client::BoxError> {
    let (own_fleet, own) = (fleet.clone(), process.clone());
    let config =
        Config::new().connector(move |_| ready(own.dial(&own_fleet))).close_timeout(CLOSE_TIMEOUT);
    let connection = Connection::connect(config.request_timeout(15 * SECOND)).await?;
    let subscription = fleet.scenario.subscription(handlers::router(&fleet, &process, is_new));
    let (world, name) = (fleet.world.clone(), process.name.clone());
    let worker = Worker::new(&connection).subscribe(subscription).on_error(move |report| {
        let (id, attempt) = (report.message.text().unwrap_or_default(), report.attempt);
        world.log(format_args!(
            "{name}: {id} attempt {attempt}: {}; {:?}",
            report.failure, report.action
        ));
    });
    let worker = worker.start().await?;
    process.state().worker = Some(worker.clone());

    let grace = loop {
        match orders.recv().await {
            Some(Order::Pause(time)) => {
                worker.pause(QUEUE)?;
                sleep(time).await;
                worker.resume(QUEUE)?;
            }
            Some(Order::ShutDown(grace)) => break Some(grace),
            Some(Order::DropWorker) | None => break None,
        }
    };
    process.state().worker = None;
    let started = Instant::now();
    if let Some(grace) = grace {
        let outcome = worker.shutdown(grace).await;
        let is_in_time = started.elapsed() <= grace + 5 * SECOND + CLOSE_TIMEOUT;
        fleet.world.check(
            is_in_time,
            "a shutdown ends by its deadline",
            format_args!("{outcome:?}"),
        );
    } else {
        drop(worker);
        sleep(5 * SECOND).await;
    }
    fleet.ledger.note_stop(started);
    Ok(connection.close().await?)
}

impl Process {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn is_alive(&self) -> bool {
        !self.state().is_dead
    }

    pub async fn hang_if_dead(&self) {
        if !self.is_alive() {
            std::future::pending().await
        }
    }

    pub fn worker(&self) -> Option<RunningWorker> {
        self.state().worker.clone()
    }

    pub fn tell(&self, order: Order) {
        let _ = self.orders.send(order);
    }

    pub fn kill(&self) {
        self.cut(|_| true);
        let old =
            std::mem::replace(&mut *self.state(), State { is_dead: true, ..State::default() });
        old.main.inspect(|main| main.abort());
    }

    pub fn cut(&self, mut chosen: impl FnMut(&AbortHandle) -> bool) {
        self.state().links.extract_if(.., |link| chosen(link)).for_each(|link| link.abort());
    }

    pub fn take_in_hand(&self) -> impl Drop {
        struct InHand<'a>(&'a Process, Instant);
        impl Drop for InHand<'_> {
            fn drop(&mut self) {
                let all = &mut self.0.state().in_hand;
                all.iter().position(|since| *since == self.1).map(|place| all.remove(place));
            }
        }
        self.state().in_hand.push(Instant::now());
        InHand(self, Instant::now())
    }

    pub fn longest_in_hand(&self) -> Duration {
        self.state().in_hand.first().map_or(Duration::ZERO, Instant::elapsed)
    }

    fn dial(&self, fleet: &Fleet) -> io::Result<DuplexStream> {
        if !self.is_alive() {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }
        let (broker, (client, ours)) =
            (fleet.world.broker.open_stream()?, tokio::io::duplex(16 << 10));
        let ((from_client, to_client), (from_broker, to_broker)) =
            (tokio::io::split(ours), tokio::io::split(broker));
        let latency = fleet.scenario.latency;
        let link = tokio::spawn(async move {
            tokio::select! {
                biased;
                _ = carry(from_client, to_broker, latency) => {}
                _ = carry(from_broker, to_client, latency) => {}
            }
        });
        self.state().links.push(link.abort_handle());
        Ok(client)
    }
}

async fn carry(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    latency: Duration,
) -> io::Result<()> {
    let mut buffer = vec![0; 8192];
    while let count @ 1.. = from.read(&mut buffer).await? {
        if !latency.is_zero() {
            sleep(latency).await;
        }
        to.write_all(&buffer[..count]).await?;
    }
    Ok(())
}
