use std::io;
use std::sync::{Arc, Mutex};

use amqp_client::protocol::{Method, MethodId, basic, connection, exchange, queue};
use amqp_client::testing::TestBroker;
use amqp_client::*;
use tokio::time::{Instant, sleep};

use crate::SECOND;
use crate::support::broker::drain;
use crate::support::peer::{Listener, Peer, ack, delivery, listen, names, recovering, refusal};
use crate::support::{next, poll_at_most, recovered, says};

/// Cuts the link, and returns the new peer with all that was replayed to it.
async fn replayed(peer: Peer, listener: &mut Listener) -> (Peer, Vec<Method<'static>>) {
    drop(peer);
    let mut peer = listener.accept().await;
    let methods = peer.serve_until_idle().await;
    (peer, methods)
}

fn declared(methods: &[Method<'_>]) -> Vec<String> {
    let name = |method: &Method<'_>| match method {
        Method::ExchangeDeclare(m) => Some(m.exchange.to_string()),
        Method::QueueDeclare(m) if !m.passive => Some(m.queue.to_string()),
        Method::QueueBind(m) => Some(format!("{}>{}", m.exchange, m.queue)),
        _ => None,
    };
    methods.iter().filter_map(name).collect()
}

#[tokio::test(start_paused = true)]
async fn the_record_does_not_grow_and_can_forget() {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let declare = async {
        for name in ["a", "b", "a", "b"] {
            channel.declare_exchange(Exchange::headers("e")).await.unwrap();
            channel.declare_queue(Queue::classic(name)).await.unwrap();
            channel
                .bind_queue(name, "e", Binding::all_headers().argument("x", 1).argument("y", 2))
                .await
                .unwrap();
        }
        channel
            .unbind_queue("b", "e", Binding::all_headers().argument("y", 2).argument("x", 1))
            .await
            .unwrap();
    };
    peer.serve(declare).await;
    let (peer, methods) = replayed(peer, &mut listener).await;
    assert_eq!(declared(&methods), ["e", "a", "b", "e>a"]);
    connection.forget(&TopologyItem::Queue("a".into()));
    assert_eq!(declared(&replayed(peer, &mut listener).await.1), ["e", "b"]);
}

#[tokio::test(start_paused = true)]
async fn a_no_wait_declare_is_replayed_unless_it_failed() {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    channel.send(queue::Declare { no_wait: true, ..Queue::classic("good").into() }).await.unwrap();
    channel
        .send(exchange::Declare { no_wait: true, ..Exchange::topic("bad").into() })
        .await
        .unwrap();
    peer.send(1, refusal(406, "inequivalent", exchange::Declare::INFO.id)).await;
    channel.closed().await;
    assert_eq!(declared(&replayed(peer, &mut listener).await.1), ["good"]);
}

#[tokio::test(start_paused = true)]
async fn unconfirmed_messages_are_resent_in_order_before_new_ones() {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let publisher = peer.serve(connection.publisher().resend_unconfirmed()).await.unwrap();
    let first = publisher.publish("", "q", "1").await.unwrap();
    for body in ["2", "3"] {
        drop(publisher.publish("", "q", body).await.unwrap());
    }
    peer.send(1, ack(2, false)).await;
    peer.heard().await;
    drop(peer);
    let mut peer = listener.accept().await;
    drop(peer.serve(publisher.publish("", "q", "4")).await.unwrap());
    peer.heard().await;
    assert_eq!(peer.bodies, [b"1", b"3", b"4"]);
    peer.send(1, ack(3, true)).await;
    first.await.and(publisher.wait_for_confirms().await).unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_message_that_closed_the_channel_is_never_resent() {
    let (connection, mut peer, _listener) = recovering(Config::new()).await;
    let publisher = peer.serve(connection.publisher().resend_unconfirmed().reopen()).await.unwrap();
    let receipt = publisher.publish("missing", "", "poison").await.unwrap();
    peer.send(1, refusal(404, "no exchange", basic::Publish::INFO.id)).await;
    assert_eq!(crate::support::code(receipt.await), 404);
    drop(peer.serve(publisher.publish("", "q", "next")).await.unwrap());
    peer.heard().await;
    assert_eq!(peer.bodies, [&b"poison"[..], b"next"]);
}

#[tokio::test(start_paused = true)]
async fn a_broker_that_is_down_for_long_and_accepts_too_early_is_recovered_from() {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let (channel, mut events) =
        (peer.serve(connection.channel()).await.unwrap(), connection.events());
    drop(peer);
    let broker = async {
        let (down, mut attempts) = (Instant::now(), Vec::new());
        while down.elapsed() < 30 * SECOND {
            drop(listener.raw().await);
            attempts.push(Instant::now());
        }
        let gaps: Vec<_> =
            attempts.windows(2).map(|pair| (pair[1] - pair[0]).as_millis()).collect();
        assert!(
            gaps[0] <= 101 && gaps[5..].iter().all(|gap| (400..=801).contains(gap)),
            "{gaps:?}"
        );
        assert!(gaps[5..].iter().any(|gap| *gap != gaps[5]), "no jitter");
        assert!(matches!(connection.status(), Status::Recovering { attempt: 30.., .. }));
        let mut peer = listener.accept().await;
        peer.serve_until_idle().await;
        peer
    };
    let (during, _peer) = tokio::join!(channel.declare_queue(Queue::classic("q")), broker);
    during.unwrap();
    let before = recovered(&mut events).await;
    assert!(matches!(
        before[..],
        [ConnectionEvent::Lost { .. }, ConnectionEvent::Retrying { attempt: 1, .. }, ..]
    ));
    assert!(matches!(connection.status(), Status::Connected));
}

#[tokio::test(start_paused = true)]
async fn calls_in_an_outage_time_out_and_close_ends_the_retries_at_once() {
    let (connection, mut peer, listener) = recovering(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let mut consumer = peer.serve(channel.consume("q")).await.unwrap();
    drop((peer, listener));
    sleep(SECOND).await;
    says(
        &channel.publish("", "q", "").await.unwrap_err(),
        "timed out after 60s: the connection is down",
    );
    let started = Instant::now();
    connection.close().await.unwrap();
    assert!(started.elapsed().is_zero() && consumer.next().await.is_none());
}

#[tokio::test(start_paused = true)]
async fn giving_up_reaches_every_handle() {
    let (connection, mut peer, listener) =
        recovering(Config::new().recovery(Recovery::new().max_attempts(3))).await;
    let publisher = peer.serve(connection.publisher().resend_unconfirmed()).await.unwrap();
    let (mut consumer, mut events) =
        (peer.serve(publisher.consume("q")).await.unwrap(), connection.events());
    let receipt = publisher.publish("", "q", "").await.unwrap();
    drop((peer, listener));
    let consumed = consumer.next().await.unwrap().unwrap_err();
    for error in [
        connection.closed().await,
        receipt.await.unwrap_err(),
        consumed,
        publisher.get("q").await.unwrap_err(),
    ] {
        says(&error, "gave up after 3 attempts");
    }
    let mut last = None;
    while let Some(event) = events.next().await {
        last = Some(event);
    }
    assert!(matches!(last, Some(ConnectionEvent::GaveUp { .. })));
}

#[tokio::test(start_paused = true)]
async fn a_refused_login_is_retried_slowly_and_not_for_ever() {
    let recovery = Recovery::new().login_timeout(120 * SECOND);
    let (connection, peer, mut listener) = recovering(Config::new().recovery(recovery)).await;
    drop(peer);
    let (started, mut logins) = (Instant::now(), 0);
    let refusing = async {
        loop {
            let mut peer = listener.raw().await;
            peer.shake_hands(1, 0).await;
            let reply_code = ReplyCode::ACCESS_REFUSED;
            peer.send(0, connection::Close { reply_code, ..Default::default() }).await;
            logins += 1;
        }
    };
    let reason =
        tokio::select! { reason = connection.closed() => reason, never = refusing => never };
    assert_eq!(reason.kind(), ErrorKind::Authentication);
    assert!((120..127).contains(&started.elapsed().as_secs()) && (20..35).contains(&logins));
}

#[tokio::test(start_paused = true)]
async fn a_link_that_dies_in_its_replay_is_a_failed_attempt() {
    let (connection, mut peer, mut listener) =
        recovering(Config::new().recovery(Recovery::new().max_attempts(3))).await;
    let _channel = peer.serve(connection.channel()).await.unwrap();
    for _ in 0..3 {
        drop(peer);
        peer = listener.accept().await;
        peer.expect("channel.open").await;
    }
    drop(peer);
    says(&connection.closed().await, "gave up after 3 attempts");
}

#[tokio::test(start_paused = true)]
async fn a_commit_that_an_outage_kept_back_is_aborted_and_the_next_works() {
    let broker = TestBroker::new();
    let channel = broker.connect().await.unwrap().tx_channel().await.unwrap();
    channel.declare_queue(Queue::classic("q")).await.unwrap();
    for publishes in [true, false] {
        if publishes {
            channel.publish("", "q", "lost").await.unwrap();
        }
        broker.stop();
        sleep(SECOND).await;
        assert_eq!(channel.commit().await.unwrap_err().kind(), ErrorKind::TransactionAborted);
        broker.restart();
        channel.publish("", "q", Message::new("kept").persistent()).await.unwrap();
        channel.commit().await.unwrap();
    }
    assert_eq!(drain(&channel, "q").await, ["kept", "kept"]);
}

#[tokio::test(start_paused = true)]
async fn each_clone_hears_that_its_part_of_a_transaction_was_lost() {
    let broker = TestBroker::new();
    let first = broker.connect().await.unwrap().tx_channel().await.unwrap();
    let clones = [first.clone(), first];
    for channel in &clones {
        channel.publish("", "q", "").await.unwrap();
    }
    broker.drop_connections();
    sleep(SECOND).await;
    for channel in &clones {
        assert_eq!(channel.commit().await.unwrap_err().kind(), ErrorKind::TransactionAborted);
        channel.commit().await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn close_is_clean_at_any_moment_of_a_recovery() {
    for polls in 0..60 {
        let broker = TestBroker::new();
        let connection = broker.connect().await.unwrap();
        let (channel, mut events) = (connection.channel().await.unwrap(), connection.events());
        let queue = channel.declare_queue(Queue::classic("q")).await.unwrap();
        let _consumer = channel.consume(&queue).await.unwrap();
        broker.drop_connections();
        while !matches!(events.next().await, Some(ConnectionEvent::Retrying { .. })) {}
        tokio::time::advance(SECOND).await;
        poll_at_most(polls, std::future::pending::<()>()).await;
        let started = Instant::now();
        connection.close().await.unwrap();
        assert!(started.elapsed().is_zero(), "after {polls} polls");
    }
}

#[tokio::test(start_paused = true)]
async fn a_cut_while_recovery_closes_its_own_channel_spoils_no_later_close() {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    peer.serve(channel.declare_queue(Queue::classic("q"))).await.unwrap();
    drop(peer);
    let mut peer = listener.accept().await;
    peer.serve_until("channel.close").await;
    let (mut peer, _) = replayed(peer, &mut listener).await;
    peer.serve(connection.close()).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn an_item_that_kills_the_connection_is_passed_over() {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let (channel, mut events) =
        (peer.serve(connection.channel()).await.unwrap(), connection.events());
    peer.serve(channel.declare_exchange(Exchange::custom("e", "x-plugin"))).await.unwrap();
    for _ in 0..3 {
        drop(peer);
        peer = listener.accept().await;
        peer.expect("channel.open").await;
        peer.send(1, protocol::channel::OpenOk).await;
        peer.expect("exchange.declare").await;
        let MethodId { class: class_id, method: method_id } = exchange::Declare::INFO.id;
        peer.send(
            0,
            connection::Close {
                reply_code: ReplyCode(503),
                class_id,
                method_id,
                ..Default::default()
            },
        )
        .await;
    }
    let (_peer, methods) = replayed(peer, &mut listener).await;
    assert_eq!(names(&methods), ["channel.open"]);
    says(recovered(&mut events).await.last().unwrap(), "Exchange(\"e\") not restored: ");
}

#[tokio::test(start_paused = true)]
async fn the_first_connect_is_retried_only_if_asked() {
    let (config, mut listener) =
        listen(Config::new().recovery(Recovery::new().retry_first_connect()));
    let broker = async {
        drop(listener.raw().await);
        listener.accept().await
    };
    tokio::join!(Connection::connect(config), broker).0.unwrap();
    let (config, _) = listen(Config::new());
    assert!(poll_at_most(1, Connection::connect(config)).await.unwrap().is_err());
}

#[tokio::test(start_paused = true)]
async fn hosts_are_tried_in_the_order_set_and_a_frozen_one_is_not_waited_for() {
    for (order, expected) in [
        (HostOrder::RoundRobin, "dead frozen a b"),
        (HostOrder::Listed, "dead frozen a dead frozen a"),
    ] {
        let (broker, tried) = (TestBroker::new(), Arc::new(Mutex::new(Vec::new())));
        let (kit, log) = (broker.clone(), tried.clone());
        let config = Config::new()
            .hosts(["dead", "frozen", "a", "b"].map(|name| (name, 1)))
            .connector(move |host| {
                log.lock().unwrap().push(host.name().to_owned());
                let kit = kit.clone();
                async move {
                    match host.name() {
                        "dead" => Err(io::ErrorKind::ConnectionRefused.into()),
                        "frozen" => std::future::pending().await,
                        _ => kit.open_stream(),
                    }
                }
            });
        let started = Instant::now();
        let connection =
            Connection::connect(config.recovery(Recovery::new().host_order(order))).await.unwrap();
        assert!(started.elapsed() < SECOND);
        let mut events = connection.events();
        broker.drop_connections();
        recovered(&mut events).await;
        assert_eq!(tried.lock().unwrap().join(" "), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_stale_ack_aborts_its_transaction() {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let channel = peer.serve(connection.tx_channel()).await.unwrap();
    let mut consumer = peer.serve(channel.consume("q").tag("c")).await.unwrap();
    peer.write(&delivery(1, "c", 1, b"")).await;
    let input = next(&mut consumer).await;
    let (mut peer, _) = replayed(peer, &mut listener).await;
    channel.publish("", "out", "").await.unwrap();
    assert_eq!(input.ack().unwrap(), SettleOutcome::Stale);
    assert_eq!(channel.commit().await.unwrap_err().kind(), ErrorKind::TransactionAborted);
    assert_eq!(names(&peer.heard().await), ["basic.publish", "tx.rollback"]);
}

#[tokio::test(start_paused = true)]
async fn a_consumer_waits_out_an_unavailable_or_occupied_queue_after_a_long_outage() {
    for occupied in [false, true] {
        let (connection, mut peer, mut listener) =
            recovering(Config::new().connect_timeout(3600 * SECOND)).await;
        let channel = peer.serve(connection.channel()).await.unwrap();
        let consumer = peer.serve(channel.consume("q").exclusive()).await.unwrap();
        drop(peer);
        sleep(600 * SECOND).await;
        let mut peer = listener.accept().await;
        peer.expect("channel.open").await;
        peer.send(1, protocol::channel::OpenOk).await;
        peer.expect("queue.declare").await;
        if occupied {
            peer.send(1, queue::DeclareOk { consumer_count: 1, ..Default::default() }).await;
            peer.expect("basic.qos").await;
            peer.send(1, basic::QosOk::default()).await;
            peer.expect("basic.consume").await;
            peer.send(1, refusal(403, "in exclusive use", basic::Consume::INFO.id)).await;
        } else {
            peer.send(1, refusal(404, "home node is down", queue::Declare::INFO.id)).await;
        }
        assert!(!names(&peer.serve_until_idle().await).contains(&"basic.consume"));
        peer.serve(sleep(SECOND)).await;
        assert!(consumer.is_active());
    }
}

#[tokio::test(start_paused = true)]
async fn a_binding_that_had_to_wait_gets_its_auto_deleted_exchange_back() {
    let broker = TestBroker::new();
    let declare = async |connection: &Connection| {
        let channel = connection.publisher().await.unwrap();
        channel.declare_exchange(Exchange::fanout("e").auto_delete()).await.unwrap();
        channel.bind_exchange("e", "amq.fanout", "").await.unwrap();
        channel.declare_queue(Queue::exclusive("q")).await.unwrap();
        channel.bind_queue("q", "e", "").await.map(|()| channel).unwrap()
    };
    let ours = broker.connect().await.unwrap();
    let (channel, mut events) = (declare(&ours).await, ours.events());
    broker.drop_connections();
    // It stands in for the old connection, which still holds the queue.
    let holder = declare(&broker.connect().await.unwrap()).await;
    recovered(&mut events).await;
    drop(holder);
    sleep(5 * SECOND).await;
    channel.publish("amq.fanout", "", Message::new("").mandatory()).await.unwrap().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn an_abort_does_not_hide_that_a_clones_earlier_work_may_have_been_committed() {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let first = peer.serve(connection.tx_channel()).await.unwrap();
    let second = first.clone();
    first.publish("", "q", "1").await.unwrap();
    let (unknown, _) =
        tokio::join!(second.commit(), async move { peer.serve_until("tx.commit").await });
    assert_eq!(unknown.unwrap_err().kind(), ErrorKind::OutcomeUnknown);
    let mut peer = listener.accept().await;
    peer.serve(second.publish("", "q", "2")).await.unwrap();
    drop(peer);
    let mut peer = listener.accept().await;
    assert_eq!(peer.serve(first.commit()).await.unwrap_err().kind(), ErrorKind::OutcomeUnknown);
}
