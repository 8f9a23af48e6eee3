//! A worker that makes no progress says so.

use tokio::sync::mpsc::unbounded_channel;

use super::*;
use crate::recovery::Link;
use crate::support::proxy::Fault;
use crate::support::says;

crate::on_both_brokers!(
    the_end_of_the_connection_is_told,
    a_missing_exchange_is_told_and_bound_again,
    a_refused_copy_is_told_and_holds_no_other_up
);

async fn the_end_of_the_connection_is_told(broker: Broker) {
    let (link, (sender, mut reports)) = (
        Link::with(&broker, |it| it.recovery(Recovery::new().max_attempts(2))).await,
        unbounded_channel(),
    );
    let worker = Worker::new(&link.connection)
        .subscribe(Subscription::new(Queue::classic(&broker.name("q")), Router::new(())));
    let worker = worker
        .on_error(move |it| sender.send((it.failure.to_string(), it.action)).unwrap())
        .start()
        .await
        .unwrap();
    worker.health().unwrap();
    link.proxy.hang_up_on_newcomers(true);
    link.proxy.inject(Fault::Cut);
    says(&worker.ended().await.unwrap_err(), "gave up");
    let (failure, action) = reports.recv().await.unwrap();
    assert!(failure.contains("gave up") && action == Action::Stop);
    assert_eq!(
        (worker.health().unwrap_err().kind, worker.status().consuming),
        (StallKind::Stopped, false)
    );
}

async fn a_missing_exchange_is_told_and_bound_again(broker: Broker) {
    let (mut link, publisher, name) =
        (Link::to(&broker).await, broker.publisher().await, broker.name("q"));
    publisher.declare_exchange(Exchange::topic(&name)).await.unwrap();
    let (sender, mut seen) = unbounded_channel();
    let subscription =
        Subscription::new(Queue::classic(&name), Router::new(sender).topic(&name, "#", note));
    let worker = Worker::new(&link.connection).subscribe(subscription).start().await.unwrap();
    publisher.delete_exchange(&name).await.unwrap();
    link.survive(Fault::Cut).await;
    says(&stall_of(&worker, StallKind::NotConsuming).await, "a binding is missing");
    publisher.declare_exchange(Exchange::topic(&name)).await.unwrap();
    status_when(&worker, |it| it.stall.is_none()).await;
    put(&publisher, &name, "", "m").await;
    assert_eq!(next_of(&mut seen).await, "m");
}

async fn a_refused_copy_is_told_and_holds_no_other_up(broker: Broker) {
    let (publisher, name) = (broker.publisher().await, broker.queue("q", &[]).await);
    let handler = async |request: Request, ()| {
        if request.body() == "bad" { reject(request, ()).await } else { Ok(()) }
    };
    let subscription = Subscription::new(Queue::classic(&name), Router::new(()).fallback(handler));
    publisher.declare_queue(Queue::classic(&parked(&name))).await.unwrap();
    let worker = start(&broker, subscription.retry_after([]).without_declaring()).await;
    publisher.delete_queue(parked(&name)).await.unwrap();
    for body in ["bad", "good"] {
        put(&publisher, "", &name, body).await;
    }
    says(&stall_of(&worker, StallKind::CopyRefused).await, &parked(&name));
    status_when(&worker, |it| it.handled == 1).await;
    assert!(!worker.status().consuming);
    publisher.declare_queue(Queue::classic(&parked(&name))).await.unwrap();
    status_when(&worker, |it| it.parked == 1 && it.stall.is_none()).await;
}

#[tokio::test(start_paused = true)]
async fn a_hung_handler_and_an_outage_are_told() {
    let ((broker, kit), (sender, mut seen)) = (kit(), unbounded_channel());
    let queue = Queue::classic(&broker.queue("q", &["1", "2", "3"]).await);
    let worker =
        start(&broker, Subscription::new(queue, Router::new(sender).fallback(note_and_hang))).await;
    next_of(&mut seen).await;
    let status = &worker.subscriptions()[0];
    assert_eq!((status.in_flight, status.waiting, status.last_message.is_some()), (1, 2, true));
    worker.health().unwrap();
    says(&kit.wait_until_idle(&worker, MINUTE + MOMENT).await.unwrap_err(), "in hand for 60.0s");
    kit.stop();
    stall_of(&worker, StallKind::Disconnected).await;
}

#[tokio::test(start_paused = true)]
async fn an_alarm_that_outlasts_the_deadline_makes_one_copy() {
    let (broker, kit) = kit();
    let name = broker.queue("q", &["m"]).await;
    kit.block();
    let worker =
        start(&broker, Subscription::new(Queue::classic(&name), Router::new(()).fallback(reject)))
            .await;
    kit.wait_until_idle(&worker, 5 * MINUTE).await.unwrap_err();
    assert_eq!(worker.health().unwrap_err().kind, StallKind::Blocked);
    kit.unblock();
    kit.wait_until_idle(&worker, MINUTE).await.unwrap();
    assert_eq!(kit.queue(&parked(&name)).unwrap().ready.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn handlers_that_outlast_the_consumer_timeout_are_told_all_the_time() {
    let (broker, _kit) = kit();
    let queue = Queue::quorum("q").consumer_timeout(MINUTE);
    fill(&broker, &queue, 0..5).await;
    let slow = async |_: Request, ()| {
        tokio::time::sleep(MINUTE + 100 * MOMENT).await;
        Ok(())
    };
    let worker = start(&broker, Subscription::new(queue, Router::new(()).fallback(slow))).await;
    status_when(&worker, |it| it.handled == 3).await;
    for _ in 0..20 {
        says(&worker.health().unwrap_err(), "went back to the queue");
        tokio::time::sleep(MINUTE / 7).await;
    }
}

#[tokio::test(start_paused = true)]
async fn ackers_are_counted_as_they_are_settled_and_endless_releases_are_told() {
    let ((broker, _kit), (sender, mut ackers)) = (kit(), unbounded_channel());
    let queue = Queue::classic(&broker.queue("q", &["1", "2"]).await);
    let hand_over = async |request: Request, sender: UnboundedSender<Acker>| {
        Ok(sender.send(request.take_acker().unwrap())?)
    };
    let subscription = Subscription::new(queue, Router::new(sender).fallback(hand_over));
    let worker = start(&broker, subscription.guarantee(Guarantee::Manual)).await;
    for _ in 0..10 {
        tokio::time::sleep(MINUTE / 6).await;
        ackers.recv().await.unwrap().release().unwrap();
    }
    says(&worker.health().unwrap_err(), "the last 10 messages went back");
    ackers.recv().await.unwrap().reject().unwrap();
    ackers.recv().await.unwrap().ack().unwrap();
    let status = status_when(&worker, |it| it.parked == 1).await;
    assert_eq!((status.handled, status.failed, status.stall.is_none()), (1, 1, true));
}
