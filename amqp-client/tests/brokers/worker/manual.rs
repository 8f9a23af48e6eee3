//! Ackers that outlive their handlers.

use tokio::sync::mpsc::unbounded_channel;

use super::*;
use crate::support::broker::{drain, take};

crate::on_both_brokers!(
    settling_works_as_a_handlers_result_does,
    shutdown_waits_for_an_acker_until_its_deadline
);

async fn hand_out(broker: &Broker, name: &str) -> (RunningWorker, UnboundedReceiver<(u32, Acker)>) {
    let (sender, ackers) = unbounded_channel();
    let handler = |request: Request, ackers: UnboundedSender<_>| async move {
        Ok(ackers.send((request.attempt(), request.take_acker().unwrap()))?)
    };
    let subscription =
        Subscription::new(Queue::classic(name), Router::new(sender).fallback(handler));
    (start(broker, subscription.guarantee(Guarantee::Manual).retry_after([MOMENT])).await, ackers)
}

async fn settling_works_as_a_handlers_result_does(broker: Broker) {
    let (publisher, name) = (broker.publisher().await, broker.queue("q", &[]).await);
    let (worker, mut ackers) = hand_out(&broker, &name).await;
    let next_parked =
        async || header(&take(&publisher, &parked(&name), 1).await[0], "x-worker-reason");

    put(&publisher, "", &name, "").await;
    ackers.recv().await.unwrap().1.reject().unwrap();
    assert_eq!(next_parked().await, "rejected");

    put(&publisher, "", &name, "").await;
    ackers.recv().await.unwrap().1.release().unwrap();
    for attempt in [1, 2] {
        assert_eq!(ackers.recv().await.unwrap().0, attempt);
    }
    assert_eq!(next_parked().await, "exhausted");

    let mut held = Vec::new();
    for _ in 0..4 {
        put(&publisher, "", &name, "").await;
        held.push(ackers.recv().await.unwrap().1);
    }
    held.remove(2).settle_through(Settlement::Ack).unwrap();
    let outcomes: Vec<_> = held.into_iter().map(|acker| acker.ack().unwrap()).collect();
    assert_eq!(outcomes, [SettleOutcome::Already, SettleOutcome::Already, SettleOutcome::Queued]);
    worker.shutdown(MINUTE).await.unwrap();
    assert!(drain(&publisher, &name).await.is_empty());
}

async fn shutdown_waits_for_an_acker_until_its_deadline(broker: Broker) {
    let name = broker.queue("q", &["in time", "too late"]).await;
    let (worker, mut ackers) = hand_out(&broker, &name).await;
    let (first, second) = (ackers.recv().await.unwrap().1, ackers.recv().await.unwrap().1);
    assert!(tokio::time::timeout(10 * MOMENT, worker.shutdown(MINUTE)).await.is_err());
    assert_eq!(first.ack().unwrap(), SettleOutcome::Queued);
    assert!(matches!(
        worker.shutdown(MOMENT).await,
        Err(WorkerError::Interrupted { handlers: 1, .. })
    ));
    assert!(second.is_stale());
    assert_eq!(second.ack().unwrap(), SettleOutcome::Stale);
    assert_eq!(take(&broker.publisher().await, &name, 1).await[0].body(), "too late");
}
