//! The user's side: tasks that share handles, run random programs, and check every answer.

mod calls;
mod channels;
mod consuming;
mod publishing;
mod recovery;
mod topology;
mod transactions;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use amqp_client::Connection;
use tokio::time::sleep;

use crate::broker::Operator;
use crate::world::{SECOND, World};
use channels::{ChannelInfo, Handle};

pub struct User {
    world: World,
    operator: Rc<Operator>,
    connection: Connection,
    /// How likely each step is. Each seed leaves some out, so that others meet more often.
    steps: Vec<Step>,
    cancel_one_in: usize,
    /// It sends nothing that could be lost.
    is_quiet: bool,
    /// Recovery has said that the user leaves it no channel to work on.
    lacks_a_channel: Cell<bool>,
    /// What any task may pick up.
    handles: RefCell<Vec<Rc<Handle>>>,
    channels: RefCell<Vec<Rc<ChannelInfo>>>,
    publishing: RefCell<publishing::Publishing>,
    consuming: RefCell<consuming::Consuming>,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Open,
    Switch,
    CloneHandle,
    DropHandle,
    CloseChannel,
    Publish,
    Flood,
    Batch,
    AwaitReceipt,
    WaitForConfirms,
    Commit,
    Rollback,
    Consume,
    Subscribe,
    Receive,
    Get,
    Settle,
    EndConsumer,
    Recover,
    Declare,
    Refused,
    NoWait,
    Sleep,
    LongSleep,
    CloseConnection,
}

const WEIGHTS: [(Step, usize); 25] = {
    use Step::*;
    [
        (Open, 4),
        (Switch, 6),
        (CloneHandle, 4),
        (DropHandle, 2),
        (CloseChannel, 2),
        (Publish, 20),
        (Flood, 2),
        (Batch, 3),
        (AwaitReceipt, 6),
        (WaitForConfirms, 8),
        (Commit, 10),
        (Rollback, 2),
        (Consume, 6),
        (Subscribe, 6),
        (Receive, 16),
        (Get, 4),
        (Settle, 10),
        (EndConsumer, 3),
        (Recover, 1),
        (Declare, 5),
        (Refused, 2),
        (NoWait, 3),
        (Sleep, 12),
        (LongSleep, 1),
        (CloseConnection, 1),
    ]
};

impl User {
    pub fn start(world: &World, connection: Connection, operator: Rc<Operator>) -> Rc<Self> {
        let is_quiet = world.one_in(10);
        let is_kept = |step: &Step| match step {
            Step::Publish | Step::Flood | Step::Batch | Step::NoWait | Step::Refused
                if is_quiet =>
            {
                false
            }
            Step::CloseChannel | Step::CloseConnection if is_quiet => false,
            Step::Sleep => true,
            Step::CloseConnection => world.one_in(10),
            Step::Refused | Step::CloseChannel | Step::LongSleep => world.one_in(3),
            _ => !world.one_in(3),
        };
        let kept = WEIGHTS.into_iter().filter(|(step, _)| is_kept(step));
        let user = Rc::new(Self {
            world: world.clone(),
            operator,
            connection,
            steps: kept.flat_map(|(step, weight)| [step].repeat(weight)).collect(),
            cancel_one_in: world.pick(&[4, 20, usize::MAX]),
            is_quiet,
            lacks_a_channel: Cell::default(),
            handles: RefCell::default(),
            channels: RefCell::default(),
            publishing: RefCell::default(),
            consuming: RefCell::default(),
        });
        tokio::task::spawn_local(user.clone().watch_events());
        user
    }

    pub async fn run_program(self: Rc<Self>, task: usize) {
        let mut current = None;
        for _ in 0..self.world.pick(&[5, 20, 40]) {
            let step = self.world.pick(&self.steps);
            let Some(handle) = current.clone().or_else(|| self.any_handle()) else {
                current = self.open(task).await;
                continue;
            };
            current = Some(handle.clone());
            match step {
                Step::Open => current = self.open(task).await,
                Step::Switch => current = None,
                Step::CloneHandle => current = Some(self.clone_handle(task, &handle)),
                Step::DropHandle => {
                    self.world.log(format_args!("task {task}: drops {handle}"));
                    self.handles.borrow_mut().retain(|other| !Rc::ptr_eq(other, &handle));
                    current = None;
                }
                Step::CloseChannel => self.close_channel(task, &handle).await,
                Step::Publish => self.publish_some(task, &handle, 1 + self.world.below(3)).await,
                Step::Flood => self.publish_some(task, &handle, 40).await,
                Step::Batch => self.publish_batch(task, &handle).await,
                Step::AwaitReceipt => self.await_held_receipt(task).await,
                Step::WaitForConfirms => self.wait_for_confirms(task, &handle).await,
                Step::Commit => drop(self.commit(task, &handle).await),
                Step::Rollback => self.rollback(task, &handle).await,
                Step::Consume => self.consume_shared_queue(task, &handle).await,
                Step::Subscribe => self.subscribe(task, &handle).await,
                Step::Receive => self.receive(task).await,
                Step::Get => self.get(task, &handle).await,
                Step::Settle => self.settle_held(task),
                Step::EndConsumer => self.end_consumer(task).await,
                Step::Recover => self.recover(task, &handle).await,
                Step::Declare => self.declare(task, &handle).await,
                Step::Refused => self.ask_for_a_refusal(task, &handle).await,
                Step::NoWait => self.send_without_waiting(task, &handle).await,
                Step::Sleep => sleep(self.world.moment(4 * SECOND)).await,
                Step::LongSleep => sleep(35 * SECOND).await,
                Step::CloseConnection => self.close_connection().await,
            }
        }
    }
}

/// Takes one out at random.
fn take_any<T>(world: &World, items: &mut Vec<T>) -> Option<T> {
    (!items.is_empty()).then(|| items.remove(world.below(items.len())))
}
