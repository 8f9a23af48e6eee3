//! Handlers of many messages at once.
//!
//! Each message goes through the layers and the decision by itself, as any other does. Its endpoint
//! joins a batch, and waits for its own result.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::router::Router;
use crate::BoxError;
use crate::worker::failure::{Failure, catching};
use crate::worker::membership::{Membership, Running};
use crate::worker::request::{Payload, Request};
use crate::worker::wait::{race, unless, until};

/// What a [batch handler](Router::batch) returns: a result for each message, in their order, or one
/// error for them all.
pub type BatchResult<E = BoxError> = Result<Vec<Result<(), E>>, E>;

type Task = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Makes the task that forms the batches, given how many may run at once, and a future that says
/// when to stop waiting for more messages.
pub(in crate::worker) type Collect = Box<dyn FnOnce(usize, Task) -> Task + Send>;

pub(in crate::worker) struct Batching {
    pub size: u16,
    pub collect: Collect,
}

struct Member<T> {
    request: Request<T>,
    joined: Instant,
    membership: Arc<Membership>,
    running: Option<Running>,
    result: oneshot::Sender<Result<(), BoxError>>,
}

impl<T> Member<T> {
    /// One message can fail a whole batch each time, so none is parked for that.
    fn runs_alone(&self) -> bool {
        let parts = &self.request.parts;
        parts.is_isolated || (parts.is_last_attempt && parts.attempt > 1)
    }
}

impl<S: Clone + Send + Sync + 'static> Router<S> {
    /// Handles the whole queue in batches of up to `size`. A batch that is not full runs once its
    /// first message has waited for `wait`. The router can have no other route: bind the queue with
    /// [`Subscription::bind`](crate::worker::Subscription::bind).
    ///
    /// Each message is acked, retried or parked by its own result. Its last retry runs in a batch of
    /// one, so a message that fails whole batches is parked alone. The subscription's concurrency
    /// counts batches, and a batch has at most one message of each order key.
    ///
    /// ```
    /// use std::time::Duration;
    /// use amqp_client::worker::{BatchResult, Request, Router};
    ///
    /// async fn store(rows: Vec<Request>, (): ()) -> BatchResult {
    ///     println!("inserting {} rows", rows.len());
    ///     Ok(rows.iter().map(|_| Ok(())).collect())
    /// }
    ///
    /// let router = Router::new(()).batch(100, Duration::from_millis(50), store);
    /// ```
    pub fn batch<T, F, E>(
        mut self,
        size: u16,
        wait: Duration,
        handler: impl Fn(Vec<Request<T>>, S) -> F + Send + Sync + 'static,
    ) -> Self
    where
        T: Payload,
        F: Future<Output = BatchResult<E>> + Send + 'static,
        E: Into<BoxError> + 'static,
    {
        let (size, (joining, members)) = (size.max(1), mpsc::unbounded_channel());
        let shared = Arc::new((handler, self.state.clone()));
        let start = move |batch| {
            let shared = shared.clone();
            run(batch, move |requests| shared.0(requests, shared.1.clone()))
        };
        let collect: Collect = Box::new(move |concurrency, stopping| {
            Box::pin(collect(members, (size.into(), wait, concurrency), stopping, start))
        });
        self.plan.batching = Some(Batching { size, collect });
        self.fallback(move |mut request: Request<T>, _| {
            let (result, outcome) = oneshot::channel();
            let (joined, membership) = (Instant::now(), request.parts.extras().membership.take());
            let membership = membership.unwrap_or_default();
            membership.join(joined);
            let _ = joining.send(Member { request, joined, membership, running: None, result });
            async { outcome.await.unwrap_or_else(|_| Err("its batch was stopped".into())) }
        })
    }
}

async fn collect<T, F: Future<Output = ()> + Send + 'static>(
    mut members: mpsc::UnboundedReceiver<Member<T>>,
    (size, wait, concurrency): (usize, Duration, usize),
    stopping: Task,
    start: impl Fn(Vec<Member<T>>) -> F,
) {
    let (mut running, mut stopping, mut next) = (JoinSet::new(), Some(stopping), None);
    while let Some(first) = if next.is_some() { next.take() } else { members.recv().await } {
        while running.len() >= concurrency {
            running.join_next().await;
        }
        let (due, room) =
            (first.joined.checked_add(wait), if first.runs_alone() { 1 } else { size });
        let mut batch = vec![first];
        let filling = async {
            while batch.len() < room
                && next.is_none()
                && let Some(member) = members.recv().await
            {
                if member.runs_alone() { next = Some(member) } else { batch.push(member) }
            }
        };
        let stopped = async {
            if let Some(signal) = &mut stopping {
                signal.await;
            }
            stopping = None;
        };
        race(filling, race(until(due), stopped)).await;
        batch.iter_mut().for_each(|member| member.running = member.membership.begin());
        // A timeout may have taken some away meanwhile.
        batch.retain(|member| !member.result.is_closed());
        if !batch.is_empty() {
            running.spawn(start(batch));
        }
    }
}

async fn run<T, F: Future<Output = BatchResult<E>>, E: Into<BoxError>>(
    batch: Vec<Member<T>>,
    handler: impl FnOnce(Vec<Request<T>>) -> F,
) {
    let parts = |it: Member<T>| (it.request, it.result, (it.membership, it.running));
    let (requests, mut senders, members): (Vec<_>, Vec<_>, Vec<_>) =
        batch.into_iter().map(parts).collect();
    let handling = catching(async {
        let (size, results) = (requests.len(), handler(requests).await.map_err(Into::into)?);
        if results.len() != size {
            return Err(
                format!("the handler gave {} results for {size} messages", results.len()).into()
            );
        }
        Ok(results.into_iter().map(|result| result.map_err(Into::into)).collect::<Vec<_>>())
    });
    let deserted = async {
        for sender in &mut senders {
            sender.closed().await;
        }
    };
    let Some(outcome) = unless(deserted, handling).await else { return };
    members.into_iter().for_each(|(membership, _running)| membership.finish());
    let for_all = |failure: Failure| senders.iter().map(|_| Err(failure.clone().into())).collect();
    for (result, sender) in outcome.unwrap_or_else(for_all).into_iter().zip(senders) {
        let _ = sender.send(result);
    }
}
