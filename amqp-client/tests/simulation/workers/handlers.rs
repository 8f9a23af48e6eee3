//! The handlers, which do what their message's kind says.

use std::sync::Arc;

use amqp_client::worker::{BatchResult, Failure, FailureKind, Request, Router};
use amqp_client::{BoxError, Settlement};
use tokio::time::sleep;

use super::process::Process;
use super::scenario::Kind;
use super::{Fleet, moment};
use crate::world::SECOND;

type State = (Arc<Fleet>, Arc<Process>);

pub fn router(fleet: &Arc<Fleet>, process: &Arc<Process>, is_new: bool) -> Router<State> {
    let router = Router::new((fleet.clone(), process.clone()));
    match (fleet.scenario.is_batched, is_new) {
        (true, _) => router.batch(4, SECOND, batch),
        (false, true) => router.topic("amq.topic", "old", one).topic("amq.topic", "new", one),
        (false, false) => router.topic("amq.topic", "old", one),
    }
}

async fn batch(requests: Vec<Request>, state: State) -> BatchResult {
    let mut results = Vec::new();
    for request in requests {
        results.push(one(request, state.clone()).await);
    }
    Ok(results)
}

async fn one(request: Request, (fleet, process): State) -> Result<(), BoxError> {
    let Some(acker) = fleet.world.one_in(2).then(|| request.take_acker()).flatten() else {
        return Ok(work(&request, &fleet, &process).await?);
    };
    let settlement = match work(&request, &fleet, &process).await {
        Ok(()) => Settlement::Ack,
        Err(failure) if failure.kind() == FailureKind::Rejected => Settlement::Reject,
        Err(failure) if fleet.scenario.is_ordered => return Err(failure.into()),
        Err(_) => Settlement::Requeue,
    };
    tokio::spawn(async move {
        sleep(moment(&fleet.world, 3)).await;
        let _ = match settlement {
            Settlement::Ack => acker.ack(),
            Settlement::Reject => acker.reject(),
            _ => return,
        };
    });
    Ok(())
}

async fn work(request: &Request, fleet: &Fleet, process: &Process) -> Result<(), Failure> {
    let (id, ledger) = (request.text().unwrap().parse().unwrap(), &fleet.ledger);
    process.hang_if_dead().await;
    let _in_hand = process.take_in_hand();
    let (work, is_first_run) = ledger.begin(id, request.attempt(), process, &fleet.scenario);
    if work.kind == Kind::Kills {
        ledger.note_crash(id, &fleet.scenario);
        process.kill();
    }
    // Four in a batch stay under the timeout.
    sleep(work.time / 2).await;
    process.hang_if_dead().await;
    match work.kind {
        Kind::HangsOnce if is_first_run => std::future::pending().await,
        Kind::FailsTwice if request.attempt() <= 2 && fleet.scenario.is_ordered => {
            Err(Failure::retry("flaky").in_place())
        }
        Kind::FailsTwice if request.attempt() <= 2 => Err(Failure::retry("flaky")),
        Kind::Rejected => Err(Failure::reject("no good")),
        Kind::AlwaysFails => Err(Failure::retry("broken")),
        // It does not call the panic hook, which would fill the output.
        Kind::Panics => std::panic::resume_unwind(Box::new("on purpose")),
        _ => {
            ledger.finish(id, process);
            Ok(())
        }
    }
}
