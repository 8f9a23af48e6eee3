//! Pausing, adding and removing subscriptions.

use tokio::sync::mpsc::unbounded_channel;

use super::*;
use crate::recovery::Link;
use crate::support::proxy::Fault;
use crate::support::says;

crate::on_both_brokers!(changes_survive_a_reconnect);

async fn changes_survive_a_reconnect(broker: Broker) {
    let (mut link, publisher, (sender, mut seen)) =
        (Link::to(&broker).await, broker.publisher().await, unbounded_channel());
    let [paused, added, removed] = ["paused", "added", "removed"].map(|it| broker.name(it));
    let subscription =
        |name| Subscription::new(Queue::classic(name), Router::new(sender.clone()).fallback(note));
    let worker = Worker::new(&link.connection)
        .subscribe(subscription(&paused))
        .subscribe(subscription(&removed));
    let worker = worker.start().await.unwrap();
    worker.pause(&paused).unwrap();
    worker.add(subscription(&added)).await.unwrap();
    worker.remove(&removed, MINUTE).await.unwrap();
    publisher.delete_queue(&removed).await.unwrap();
    says(&worker.pause(&removed).unwrap_err(), "no subscription");

    link.survive(Fault::Cut).await;
    for name in [&paused, &added] {
        put(&publisher, "", name, name).await;
    }
    assert_eq!(next_of(&mut seen).await, added);
    let queue = publisher.inspect_queue(&paused).await.unwrap();
    assert_eq!(
        (queue.consumer_count(), queue.message_count(), broker.has_queue(&removed).await),
        (0, 1, false)
    );
    assert!(
        worker.health().is_ok()
            && worker.subscriptions()[0].paused
            && worker.subscriptions().len() == 2
    );

    link.proxy.inject(Fault::Cut);
    worker.resume(&paused).unwrap();
    assert_eq!(next_of(&mut seen).await, paused);
    worker.shutdown(MINUTE).await.ok();
    says(&worker.add(subscription(&removed)).await.unwrap_err(), "shut down");
}

#[tokio::test(start_paused = true)]
async fn a_pause_keeps_an_auto_delete_queue_and_its_messages() {
    let ((broker, kit), (sender, mut seen)) = (kit(), unbounded_channel());
    let worker = start(
        &broker,
        Subscription::new(Queue::classic("q").auto_delete(), Router::new(sender).fallback(note)),
    )
    .await;
    worker.pause("q").unwrap();
    put(&broker.publisher().await, "", "q", "m").await;
    assert!(tokio::time::timeout(MINUTE, seen.recv()).await.is_err());
    assert_eq!(kit.queue("q").unwrap().unsettled.len(), 1);
    worker.resume("q").unwrap();
    assert_eq!(next_of(&mut seen).await, "m");
}
