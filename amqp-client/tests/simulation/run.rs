//! One seed, from an empty broker to the last check.

use std::rc::Rc;

use amqp_client::{Config, Connection, Recovery};
use tokio::task::{LocalSet, spawn_local};
use tokio::time::sleep;

use crate::broker::{self, Operator};
use crate::user::User;
use crate::world::{SECOND, World};

/// Longer than the client's longest backoff and the broker's patience with a dead link.
const TIME_TO_RECOVER: u32 = 45;

pub struct Outcome {
    pub trace: Vec<String>,
    pub violation: Option<(&'static str, String)>,
}

/// Each seed is played twice: by a user of the client, and by workers.
pub fn seed(seed: u64) -> Outcome {
    let mut client = run(seed, play);
    if client.violation.is_none() {
        let workers = run(seed, crate::workers::play);
        client.trace.extend(workers.trace.into_iter().skip(1));
        client.violation = workers.violation;
    }
    client
}

fn run<F: Future<Output = ()> + 'static>(seed: u64, play: fn(World) -> F) -> Outcome {
    // The client draws its jitter and its consumer tags from this.
    fastrand::seed(seed);
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_time().start_paused(true).build().unwrap();
    LocalSet::new().block_on(&runtime, async {
        let world = World::new(seed);
        let finished = spawn_local(play(world.clone())).await;
        world.check(finished.is_ok(), "nothing panics", format_args!("{finished:?}"));
        let mut state = world.state();
        Outcome { trace: std::mem::take(&mut state.trace), violation: state.violation.take() }
    })
}

async fn play(world: World) {
    world.broker.limit_channels(world.settings.max_channels.unwrap_or(u32::MAX));
    let operator = Rc::new(Operator::set_up(&world).await);
    let connection = Connection::connect(config(&world)).await.unwrap();
    let user = User::start(&world, connection, operator.clone());
    let faults = spawn_local(operator.clone().cause_faults());
    let tasks = (0..2 + world.below(5)).map(|task| spawn_local(user.clone().run_program(task)));
    for task in tasks.collect::<Vec<_>>() {
        task.await.unwrap();
    }

    faults.abort();
    operator.stop_faults();
    // Now and then the program ends in the middle of whatever is going on.
    if !world.one_in(5) {
        user.settle_all_that_is_held();
        user.keep_up(TIME_TO_RECOVER * SECOND, |_| ()).await;
        user.check_recovery().await;
    }
    user.close_connection().await;
    user.drain_and_drop_all().await;
    sleep(15 * SECOND).await;
    user.check_final_state();
}

fn config(world: &World) -> Config {
    let (settings, own) = (&world.settings, world.clone());
    let recovery = Recovery::new();
    Config::new()
        .connector(move |_| std::future::ready(broker::dial(&own)))
        .heartbeat(5 * SECOND)
        .frame_max(4096)
        .channel_max(settings.channel_max)
        .request_timeout(settings.request_timeout)
        .close_timeout(settings.close_timeout)
        .write_buffer(settings.write_buffer)
        .delivery_buffer(settings.delivery_buffer)
        .max_message_size(settings.max_message_size as u64)
        .recovery(settings.max_attempts.into_iter().fold(recovery, Recovery::max_attempts))
}
