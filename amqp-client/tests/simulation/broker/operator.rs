//! Everyone but the user: they set the broker up, publish to it, and make it fail.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use amqp_client::*;
use tokio::time::{Instant, sleep};

use super::{Verdict, labelled};
use crate::world::{LARGEST_BODY, SECOND, STABLE, World};

pub struct Operator {
    world: World,
    logins: Cell<u32>,
    /// The queues that may be deleted behind the user's back.
    pub deletable: RefCell<Vec<String>>,
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    Cut,
    CutInEachReplay,
    RefuseLogins,
    DropConnections,
    Restart,
    Outage,
    Alarm,
    Nack,
    DeleteQueue,
    SlowDown,
}

impl Operator {
    pub async fn set_up(world: &World) -> Self {
        let operator = Self {
            world: world.clone(),
            logins: Cell::new(0),
            deletable: vec!["shaky".to_owned()].into(),
        };
        let channel = operator.channel().await.unwrap();
        let timeout = world.pick(&[3, 3600]) * SECOND;
        for queue in [
            Queue::classic(STABLE[0]),
            Queue::quorum(STABLE[1]).unlimited_deliveries().consumer_timeout(timeout),
            Queue::classic("full").max_length(2).overflow(Overflow::RejectPublish),
            Queue::classic("sink").max_length(1),
        ] {
            channel.declare_queue(queue).await.unwrap();
        }
        let (count, odd) = (world.pick(&[0, 10, 80]), world.one_in(4));
        for _ in 0..count {
            let id = world.state().record.new_id();
            let body = match world.below(12) {
                0 if odd => format!("{id} unreadable"),
                1 if odd => format!("{id:<LARGEST_BODY$} "),
                _ => format!("{id:<0$} ", world.pick(&[0, 900])),
            };
            let message = labelled(Message::new(body), id, None);
            drop(channel.publish("", world.pick(&STABLE), message).await.unwrap());
            world.state().record.verdicts.insert((id, Verdict::Confirmed));
        }
        channel.wait_for_confirms().await.unwrap();
        operator
    }

    /// On a connection of its own, which no network fault reaches, and as a user of its own.
    pub async fn channel(&self) -> Result<Publisher> {
        let user = format!("operator-{}", self.logins.replace(self.logins.get() + 1));
        let config = self.world.broker.config().credentials(&user, "").recovery(Recovery::off());
        Connection::connect(config).await?.publisher().await
    }

    /// Each seed has only some kinds, so that the rarer ones are not drowned out.
    pub async fn cause_faults(self: Rc<Self>) {
        use Fault::*;
        let world = &self.world;
        let all = [Cut, Cut, CutInEachReplay, RefuseLogins, DropConnections, Restart, Outage];
        let all = all.into_iter().chain([Alarm, Nack, DeleteQueue, SlowDown]);
        let rarity = world.pick(&[2, 5, 1000]);
        let (kinds, pace): (Vec<_>, _) =
            (all.filter(|_| world.one_in(rarity)).collect(), world.pick(&[1, 20]) * SECOND);
        for _ in 0..if kinds.is_empty() { 0 } else { world.pick(&[1, 4, 15]) } {
            sleep(world.moment(pace)).await;
            let fault = world.pick(&kinds);
            world.log(format_args!("fault: {fault:?}"));
            world.state().disturbed = true;
            self.cause(fault).await;
        }
    }

    async fn cause(&self, fault: Fault) {
        let (world, broker) = (&self.world, &self.world.broker);
        let (bytes, outage) = (world.pick(&[1, 60, 3000]), world.moment(30 * SECOND));
        let bytes = world.below(bytes);
        if let Fault::DropConnections | Fault::Restart | Fault::Outage = fault {
            let links = 0..world.state().network.links;
            world.state().record.faulted_links.extend(links);
        }
        match fault {
            Fault::Cut => world.state().network.cut_after = Some(bytes),
            Fault::CutInEachReplay => {
                let network = &mut world.state().network;
                (network.cut_after, network.doomed_links) = (Some(bytes), 6);
            }
            Fault::RefuseLogins => {
                let network = &mut world.state().network;
                network.cut_after = Some(0);
                network.refuse_logins_until = Some(Instant::now() + outage);
            }
            Fault::DropConnections => broker.drop_connections(),
            Fault::Restart => broker.restart(),
            Fault::Outage => {
                broker.stop();
                sleep(outage).await;
                broker.restart();
            }
            Fault::Alarm => {
                broker.block();
                sleep(outage).await;
                broker.unblock();
            }
            Fault::Nack => broker.nack_next_publish(),
            Fault::DeleteQueue => {
                let queue = world.pick(&self.deletable.borrow());
                let deleted = async { self.channel().await?.delete_queue(&queue).await }.await;
                world.log(format_args!("fault: deleted {queue}: {deleted:?}"));
            }
            Fault::SlowDown => world.state().network.delay = Duration::from_millis(40),
        }
    }

    pub fn stop_faults(&self) {
        self.world.log("the faults stop");
        self.world.broker.unblock();
        if self.world.broker.open_stream().is_err() {
            self.world.broker.restart();
        }
        let network = &mut self.world.state().network;
        (network.cut_after, network.doomed_links, network.refuse_logins_until) = (None, 0, None);
        network.delay = network.delay.min(Duration::from_millis(1));
    }
}
