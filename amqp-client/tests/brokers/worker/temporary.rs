//! Workers on queues that go with their consumer or their connection.

use tokio::sync::mpsc::unbounded_channel;

use super::*;
use crate::support::broker::drain;

crate::on_both_brokers!(they_leave_nothing_behind_but_what_was_parked);

async fn they_leave_nothing_behind_but_what_was_parked(broker: Broker) {
    let publisher = broker.publisher().await;
    for queue in [
        Queue::server_named(),
        Queue::exclusive(&broker.name("exclusive")),
        Queue::classic(&broker.name("auto")).auto_delete(),
        Queue::classic(&broker.name("expiring")).expires_after(MINUTE),
    ] {
        let (key, (sender, mut seen)) =
            (broker.name(&format!("key-{}", queue.name())), unbounded_channel());
        let handler = |request: Request, seen: Seen| async move {
            if request.body() == "bad" || request.attempt() == 1 {
                Err("failed".into())
            } else {
                note(request, seen).await
            }
        };
        let router = Router::new(sender).topic("amq.direct", &key, handler);
        let worker =
            start(&broker, Subscription::new(queue.clone(), router).retry_after([MOMENT])).await;
        let name = worker.subscriptions()[0].queue.clone();
        let prefix = name.trim_start_matches("amq.");

        put(&publisher, "amq.direct", &key, "flaky").await;
        assert_eq!(next_of(&mut seen).await, "flaky");
        assert!(
            !broker.has_queue(&format!("{prefix}.retry.10ms")).await
                && !broker.has_queue(&parked(prefix)).await
        );
        let parking = worker.parked(&name).unwrap();
        assert!(parking.list(9, |_| true).await.unwrap().is_empty());

        put(&publisher, "amq.direct", &key, "bad").await;
        status_when(&worker, |it| it.parked == 1).await;
        let is_emptied = queue.name().is_empty() && parking.discard(|_| true).await.unwrap() == 1;
        worker.shutdown(MINUTE).await.unwrap();
        match is_emptied {
            true => assert!(!broker.has_queue(&parked(prefix)).await),
            false => assert_eq!(drain(&publisher, &parked(prefix)).await, ["bad"]),
        }
    }
}
