//! Recovery, through a proxy that cuts, stalls or half-closes the link.

use std::time::Duration;

use amqp_client::*;

use crate::support::broker::{Broker, drain, put};
use crate::support::proxy::{Fault, Proxy};
use crate::support::{code, next, recovered};

crate::on_both_brokers!(
    an_old_tag_is_never_acked_on_a_new_link,
    a_server_named_queue_is_followed,
    what_was_auto_deleted_stays_deleted,
    an_auto_delete_queue_that_another_client_kept_alive_is_remembered,
    auto_delete_queues_come_back_whenever_the_old_link_is_dropped,
    the_record_belongs_to_the_connection,
    passive_and_failed_declares_are_not_replayed,
    each_consumer_keeps_its_prefetch_and_confirms_work,
    a_locked_queue_is_retried_without_holding_up_the_rest,
    a_consumer_whose_queue_is_gone_is_told,
    direct_reply_to_survives_a_tight_loop,
    an_open_transaction_is_never_half_replayed,
    unconfirmed_publishes_fail_or_are_resent,
    an_early_accept_is_outlasted_and_close_ends_the_retries,
);

pub struct Link {
    pub connection: Connection,
    pub proxy: Proxy,
    pub events: ConnectionEvents,
}

impl Link {
    pub async fn to(broker: &Broker) -> Self {
        Self::with(broker, |config| config).await
    }

    pub async fn with(broker: &Broker, adjust: fn(Config) -> Config) -> Self {
        let proxy = Proxy::to(broker).await;
        let connection = Connection::connect(adjust(proxy.config())).await.unwrap();
        Self { events: connection.events(), connection, proxy }
    }

    pub async fn survive(&mut self, fault: Fault) -> Vec<ConnectionEvent> {
        self.proxy.inject(fault);
        recovered(&mut self.events).await
    }
}

fn not_restored(events: &[ConnectionEvent]) -> Vec<TopologyItem> {
    let item = |event: &ConnectionEvent| match event {
        ConnectionEvent::NotRestored { item, .. } => Some(item.clone()),
        _ => None,
    };
    events.iter().filter_map(item).collect()
}

async fn an_old_tag_is_never_acked_on_a_new_link(broker: Broker) {
    let mut link = Link::with(&broker, |config| config.heartbeat(Duration::from_secs(1))).await;
    let (channel, queue) =
        (link.connection.channel().await.unwrap(), broker.queue("q", &["m"]).await);
    let mut consumer = channel.consume(&queue).await.unwrap();
    let mut old = next(&mut consumer).await;
    for fault in [Fault::Cut, Fault::HalfClose, Fault::Stall] {
        link.survive(fault.clone()).await;
        if let Fault::Stall = fault {
            // The broker holds the message until its own side of the stalled link goes.
            link.survive(Fault::Cut).await;
        }
        let new = next(&mut consumer).await;
        assert_eq!(
            std::mem::replace(&mut old, new).ack().unwrap(),
            SettleOutcome::Stale,
            "{fault:?}"
        );
    }
    old.requeue().unwrap();
    assert_eq!(next(&mut consumer).await.body(), "m");
}

async fn a_server_named_queue_is_followed(broker: Broker) {
    let (mut link, key) = (Link::to(&broker).await, broker.name("key"));
    let channel = link.connection.publisher().await.unwrap();
    let queue = channel.declare_queue(Queue::server_named()).await.unwrap();
    channel.bind_queue(&queue, "amq.direct", &key).await.unwrap();
    let mut consumer = channel.consume(queue.name()).await.unwrap();
    for _ in 0..3 {
        let before = queue.name();
        link.survive(Fault::Cut).await;
        assert_ne!(queue.name(), before);
        assert_eq!(channel.inspect_queue(&queue).await.unwrap().consumer_count(), 1);
        put(&channel, "amq.direct", &key, &before).await;
        let delivery = next(&mut consumer).await;
        assert_eq!(delivery.text().unwrap(), before);
        delivery.ack().unwrap();
    }
}

async fn what_was_auto_deleted_stays_deleted(broker: Broker) {
    let (mut link, front, name) =
        (Link::to(&broker).await, broker.name("front"), broker.name("auto"));
    let channel = link.connection.channel().await.unwrap();
    channel.declare_exchange(Exchange::fanout(&front)).await.unwrap();
    channel.declare_exchange(Exchange::fanout(&name).auto_delete()).await.unwrap();
    channel.declare_queue(Queue::classic(&name).auto_delete()).await.unwrap();
    channel.bind_exchange(&name, &front, "").await.unwrap();
    channel.bind_queue(&name, &name, "").await.unwrap();
    channel.consume(&name).await.unwrap().cancel().await.unwrap();
    while broker.has_queue(&name).await {}
    assert_eq!(not_restored(&link.survive(Fault::Cut).await), []);
    assert!(!broker.has_queue(&name).await);
    channel.inspect_exchange(&front).await.unwrap();
    assert_eq!(code(channel.inspect_exchange(&name).await), 404);
}

async fn an_auto_delete_queue_that_another_client_kept_alive_is_remembered(broker: Broker) {
    let (mut link, name) = (Link::to(&broker).await, broker.name("q"));
    let channel = link.connection.publisher().await.unwrap();
    channel.declare_queue(Queue::classic(&name).auto_delete()).await.unwrap();
    channel.bind_queue(&name, "amq.direct", &name).await.unwrap();
    let other = broker.publisher().await.consume(&name).await.unwrap();
    channel.consume(&name).await.unwrap().cancel().await.unwrap();
    let mut consumer = channel.consume(&name).await.unwrap();
    other.cancel().await.unwrap();
    assert_eq!(not_restored(&link.survive(Fault::Cut).await), []);
    put(&channel, "amq.direct", &name, "m").await;
    assert_eq!(next(&mut consumer).await.body(), "m");
}

async fn auto_delete_queues_come_back_whenever_the_old_link_is_dropped(broker: Broker) {
    // After how many reads from the new link the broker learns that the old one is dead.
    for reads in 3..11 {
        let (mut link, exchange) = (Link::to(&broker).await, broker.name(&format!("e{reads}")));
        let (channel, mut consumers) = (link.connection.publisher().await.unwrap(), Vec::new());
        channel.declare_exchange(Exchange::fanout(&exchange).auto_delete()).await.unwrap();
        for number in 0..40 {
            let queue = Queue::classic(&format!("{exchange}-{number}")).auto_delete();
            let queue = channel.declare_queue(queue).await.unwrap();
            channel.bind_queue(&queue, &exchange, "").await.unwrap();
            consumers.push(channel.consume(&queue).await.unwrap());
        }
        link.proxy.drop_after_reads(link.proxy.cut_client_side(), reads);
        let reported = not_restored(&recovered(&mut link.events).await);
        let is_told = |c: &Consumer| reported.contains(&TopologyItem::Consumer(c.tag().into()));
        assert!(consumers.iter().all(|consumer| consumer.is_active() || is_told(consumer)));
        // The exchange is missing for as long as all the consumers are.
        let publisher = link.connection.publisher().reopen().await.unwrap();
        for consumer in &mut consumers {
            let publishing = async {
                loop {
                    let _ = async { publisher.publish(&exchange, "", "m").await?.await }.await;
                }
            };
            tokio::select! { biased; _ = next(consumer) => {}, never = publishing => never }
        }
    }
}

async fn the_record_belongs_to_the_connection(broker: Broker) {
    let (mut link, deleted, kept) =
        (Link::to(&broker).await, broker.name("deleted"), broker.name("kept"));
    let (b, a) =
        (link.connection.publisher().await.unwrap(), link.connection.channel().await.unwrap());
    a.declare_queue(Queue::classic(&deleted)).await.unwrap();
    a.declare_queue(Queue::classic(&kept)).await.unwrap();
    b.delete_queue(&deleted).await.unwrap();
    a.close().await.unwrap();
    let mut consumer = b.consume(&kept).await.unwrap();
    link.proxy.inject(Fault::Stall);
    broker.publisher().await.delete_queue(&kept).await.unwrap();
    link.survive(Fault::Cut).await;
    put(&b, "", &kept, "m").await;
    assert_eq!(next(&mut consumer).await.body(), "m");
    assert!(!broker.has_queue(&deleted).await);
}

async fn passive_and_failed_declares_are_not_replayed(broker: Broker) {
    let (mut link, queue) = (Link::to(&broker).await, broker.queue("q", &[]).await);
    let channel = link.connection.channel().await.unwrap();
    channel.inspect_queue(&queue).await.unwrap();
    assert_eq!(code(channel.declare_queue(Queue::classic(&queue).max_length(1)).await), 406);
    broker.publisher().await.delete_queue(&queue).await.unwrap();
    assert_eq!(not_restored(&link.survive(Fault::Cut).await), []);
    assert!(!broker.has_queue(&queue).await);
}

async fn each_consumer_keeps_its_prefetch_and_confirms_work(broker: Broker) {
    let (mut link, a, b) =
        (Link::to(&broker).await, broker.queue("a", &[]).await, broker.queue("b", &[]).await);
    let channel = link.connection.publisher().await.unwrap();
    let _consumers = (
        channel.consume(&a).prefetch(1).await.unwrap(),
        channel.consume(&b).prefetch(50).await.unwrap(),
    );
    put(&channel, "", "nowhere", "").await;
    link.survive(Fault::Cut).await;
    for (queue, left) in [(&a, 59), (&b, 10)] {
        for _ in 0..60 {
            put(&channel, "", queue, "").await;
        }
        assert_eq!(channel.inspect_queue(queue).await.unwrap().message_count(), left);
    }
}

async fn a_locked_queue_is_retried_without_holding_up_the_rest(broker: Broker) {
    let (mut link, locked, free) =
        (Link::to(&broker).await, broker.name("locked"), broker.queue("free", &[]).await);
    let channel = link.connection.publisher().await.unwrap();
    channel.declare_queue(Queue::exclusive(&locked)).await.unwrap();
    channel.bind_queue(&locked, "amq.direct", &locked).await.unwrap();
    let mut waiting = channel.consume(&locked).await.unwrap();
    let release = link.proxy.cut_client_side();
    assert!(
        not_restored(&recovered(&mut link.events).await)
            .contains(&TopologyItem::Queue(locked.clone()))
    );

    let mut working = channel.consume(&free).await.unwrap();
    put(&channel, "", &free, "meanwhile").await;
    assert_eq!(next(&mut working).await.body(), "meanwhile");
    assert!(!waiting.is_active());
    drop(release);
    let publishing = async {
        loop {
            // The old connection's queue may nack as it goes away.
            let verdict = channel.publish("amq.direct", &locked, "at last").await.unwrap().await;
            verdict.unwrap_or_else(|error| assert_eq!(error.kind(), ErrorKind::Nacked));
        }
    };
    tokio::select! {
        delivery = next(&mut waiting) => assert_eq!(delivery.body(), "at last"),
        never = publishing => never,
    }
}

async fn a_consumer_whose_queue_is_gone_is_told(broker: Broker) {
    let (mut link, gone, there) = (
        Link::to(&broker).await,
        broker.queue("gone", &[]).await,
        broker.queue("there", &[]).await,
    );
    let channel = link.connection.publisher().await.unwrap();
    let (mut orphan, mut other) = (
        channel.consume(&gone).tag("orphan").await.unwrap(),
        channel.consume(&there).await.unwrap(),
    );
    link.proxy.inject(Fault::Stall);
    broker.publisher().await.delete_queue(&gone).await.unwrap();
    assert_eq!(
        not_restored(&link.survive(Fault::Cut).await),
        [TopologyItem::Consumer("orphan".into())]
    );
    assert_eq!(code(orphan.next().await.unwrap()), 404);
    put(&channel, "", &there, "m").await;
    assert_eq!(next(&mut other).await.body(), "m");
}

async fn direct_reply_to_survives_a_tight_loop(broker: Broker) {
    let mut link = Link::to(&broker).await;
    let channel = link.connection.channel().await.unwrap();
    let _replies = channel.consume("amq.rabbitmq.reply-to").no_ack().await.unwrap();
    let asking = async {
        loop {
            channel
                .publish("", "nowhere", Message::new("").reply_to("amq.rabbitmq.reply-to"))
                .await
                .unwrap();
            tokio::task::yield_now().await;
        }
    };
    let cutting = async {
        for _ in 0..3 {
            link.survive(Fault::Cut).await;
            channel.inspect_exchange("amq.topic").await.unwrap();
        }
    };
    tokio::select! { () = cutting => {}, never = asking => never }
}

async fn an_open_transaction_is_never_half_replayed(broker: Broker) {
    let (mut link, queue) = (Link::to(&broker).await, broker.queue("q", &[]).await);
    let channel = link.connection.tx_channel().await.unwrap();
    channel.publish("", &queue, "first half").await.unwrap();
    link.survive(Fault::Cut).await;
    assert_eq!(
        channel.publish("", &queue, "second half").await.unwrap_err().kind(),
        ErrorKind::TransactionAborted
    );
    assert_eq!(channel.commit().await.unwrap_err().kind(), ErrorKind::TransactionAborted);

    channel.publish("", &queue, "rolled back").await.unwrap();
    channel.rollback().await.unwrap();
    channel.publish("", &queue, "whole").await.unwrap();
    channel.commit().await.unwrap();
    assert_eq!(drain(&broker.publisher().await, &queue).await, ["whole"]);

    link.proxy.inject(Fault::Stall);
    let (commit, _) = tokio::join!(biased; channel.commit(), link.survive(Fault::Cut));
    assert_eq!(commit.unwrap_err().kind(), ErrorKind::OutcomeUnknown);
}

async fn unconfirmed_publishes_fail_or_are_resent(broker: Broker) {
    let (mut link, queue) = (Link::to(&broker).await, broker.queue("q", &[]).await);
    let (once, again) = (
        link.connection.publisher().await.unwrap(),
        link.connection.publisher().resend_unconfirmed().await.unwrap(),
    );
    link.proxy.inject(Fault::Stall);
    let lost = once.publish("", &queue, "lost").await.unwrap();
    for body in ["1", "2", "3"] {
        drop(again.publish("", &queue, body).await.unwrap());
    }
    link.survive(Fault::Cut).await;
    assert_eq!(lost.await.unwrap_err().kind(), ErrorKind::OutcomeUnknown);
    again.wait_for_confirms().await.unwrap();
    assert_eq!(drain(&once, &queue).await, ["1", "2", "3"]);
}

async fn an_early_accept_is_outlasted_and_close_ends_the_retries(broker: Broker) {
    let mut link = Link::to(&broker).await;
    for close in [false, true] {
        link.proxy.hang_up_on_newcomers(true);
        link.proxy.inject(Fault::Cut);
        while !matches!(
            link.events.next().await.unwrap(),
            ConnectionEvent::Retrying { attempt: 3, .. }
        ) {}
        if !close {
            link.proxy.hang_up_on_newcomers(false);
            recovered(&mut link.events).await;
        }
    }
    link.connection.close().await.unwrap();
    assert!(link.events.next().await.is_none());
}
