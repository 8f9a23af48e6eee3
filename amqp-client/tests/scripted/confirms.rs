use std::task::Poll;

use amqp_client::ErrorKind::{Nacked, OutcomeUnknown, Returned};
use amqp_client::protocol::{Method, MethodId, basic};
use amqp_client::*;

use crate::support::peer::{Peer, ack, connected, listen, message, refusal};
use crate::support::poll_at_most;

async fn publish_all(
    messages: impl IntoIterator<Item = Message>,
) -> (Publisher, Peer, Vec<Receipt>) {
    let (connection, mut peer) = connected(Config::new()).await;
    let publisher = peer.serve(connection.publisher()).await.unwrap();
    let mut receipts = Vec::new();
    for message in messages {
        receipts.push(publisher.publish("", "", message).await.unwrap());
    }
    peer.heard().await;
    (publisher, peer, receipts)
}

async fn verdicts(receipts: Vec<Receipt>) -> Vec<Option<ErrorKind>> {
    let mut kinds = Vec::new();
    for receipt in receipts {
        kinds.push(receipt.await.err().map(|error| error.kind()));
    }
    kinds
}

async fn give_back(peer: &mut Peer, returned: Message) {
    let method = basic::Return { reply_code: ReplyCode::NO_ROUTE, ..Default::default() };
    peer.write(&message(1, &method, &returned.properties(), returned.body())).await;
}

fn nack(delivery_tag: u64) -> basic::Nack {
    basic::Nack { delivery_tag, ..Default::default() }
}

#[tokio::test(start_paused = true)]
async fn the_first_verdict_stands() {
    let (_publisher, mut peer, receipts) = publish_all(vec![Message::new(""); 5]).await;
    peer.send(1, ack(3, false)).await;
    peer.send(1, nack(2)).await;
    peer.send(1, ack(5, true)).await;
    peer.send(1, ack(4, true)).await;
    assert_eq!(verdicts(receipts).await, [None, Some(Nacked), None, None, None]);
}

#[tokio::test(start_paused = true)]
async fn a_return_finds_its_publish_by_content() {
    let plain = || Message::new("a").mandatory();
    for (second, as_returned) in [
        (Message::new("b").mandatory(), Message::new("b")),
        (plain().header("h", 1), plain().header("h", 1)),
        (plain().header("x", 1).header("a", 2).bcc(["k"]), plain().header("a", 2).header("x", 1)),
        (Message::new("b").mandatory(), Message::new("b").header("added-by-the-broker", 1)),
    ] {
        let (_publisher, mut peer, mut receipts) = publish_all([plain(), second]).await;
        give_back(&mut peer, as_returned.clone()).await;
        peer.send(1, ack(2, true)).await;
        let error = receipts.pop().unwrap().await.unwrap_err();
        assert_eq!(error.returned().unwrap().properties(), as_returned.properties());
        assert_eq!(verdicts(receipts).await, [None]);
    }
}

#[tokio::test(start_paused = true)]
async fn among_identical_messages_a_return_is_never_guessed() {
    // `r` is a return, a digit its ack, and `n` the nack of the first.
    for (script, expected) in [
        ("r1r2r3", [Some(Returned); 3]),
        ("rrr123", [Some(Returned); 3]),
        ("12r3", [None, None, Some(Returned)]),
        ("r2r31", [None, Some(Returned), Some(Returned)]),
        ("r321", [None, None, Some(Returned)]),
        ("r2n3", [Some(Nacked), Some(OutcomeUnknown), Some(OutcomeUnknown)]),
        ("r12r3", [Some(OutcomeUnknown), Some(OutcomeUnknown), Some(Returned)]),
    ] {
        let (_publisher, mut peer, receipts) =
            publish_all(vec![Message::new("a").mandatory(); 3]).await;
        for step in script.chars() {
            match step.to_digit(10) {
                Some(tag) => peer.send(1, ack(tag.into(), false)).await,
                None if step == 'n' => peer.send(1, nack(1)).await,
                None => give_back(&mut peer, Message::new("a")).await,
            }
        }
        assert_eq!(verdicts(receipts).await, expected, "{script}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_broker_that_acks_in_another_order_than_rabbitmq_gets_no_wrong_verdict() {
    // `r` is a return, a digit its ack, and `m` the ack of all. Then come those that were returned.
    let mut wrong = Vec::new();
    for (script, returned) in
        [("r1rm", "13"), ("r1rm", "23"), ("r2rm", "13"), ("r321", "1"), ("r1r2r3", "123")]
    {
        let (config, mut listener) = listen(Config::new());
        let (connection, mut peer) = tokio::join!(Connection::connect(config), async {
            let mut peer = listener.raw().await;
            peer.properties.insert("product", "LavinMQ");
            peer.shake_hands(3, 0).await;
            peer
        });
        let publisher = peer.serve(connection.unwrap().publisher()).await.unwrap();
        let mut receipts = Vec::new();
        for _ in 0..3 {
            receipts.push(publisher.publish("", "", Message::new("a").mandatory()).await.unwrap());
        }
        for step in script.chars() {
            match step.to_digit(10) {
                Some(tag) => peer.send(1, ack(tag.into(), false)).await,
                None if step == 'm' => peer.send(1, ack(3, true)).await,
                None => give_back(&mut peer, Message::new("a")).await,
            }
        }
        for (tag, verdict) in ('1'..).zip(verdicts(receipts).await) {
            let may_be_unknown = verdict == Some(OutcomeUnknown) && returned.len() < 3;
            if verdict != returned.contains(tag).then_some(Returned) && !may_be_unknown {
                wrong.push((script, returned, tag, verdict));
            }
        }
    }
    assert_eq!(wrong, []);
}

#[tokio::test(start_paused = true)]
async fn a_clone_hears_of_its_own_failures_and_of_those_that_nobody_has() {
    let (first, mut peer, _) = publish_all([]).await;
    let (second, dropped, watcher) = (first.clone(), first.clone(), first.clone());
    for publisher in [&first, &second, &dropped] {
        drop(publisher.publish("", "", "").await.unwrap());
    }
    drop(dropped);
    for answer in [Method::from(nack(1)), ack(2, false).into(), nack(3).into()] {
        peer.send(1, answer).await;
    }
    let nacked = async |publisher: &Publisher| {
        publisher.wait_for_confirms().await.err().map(|error| error.unconfirmed().unwrap().nacked)
    };
    assert_eq!(nacked(&watcher).await, Some(2));
    assert_eq!([nacked(&second).await, nacked(&first).await], [None, Some(1)]);
    assert_eq!([nacked(&first).await, nacked(&watcher).await], [None, None]);
}

#[tokio::test(start_paused = true)]
async fn a_receipts_deadline_counts_from_its_publish() {
    let limit = std::time::Duration::from_millis(200);
    let (connection, mut peer) = connected(Config::new().request_timeout(limit)).await;
    let (publisher, mut receipts) = (peer.serve(connection.publisher()).await.unwrap(), Vec::new());
    for _ in 0..25 {
        receipts.push(publisher.publish("", "", "").await.unwrap());
    }
    let started = tokio::time::Instant::now();
    assert_eq!(verdicts(receipts).await, [Some(OutcomeUnknown); 25]);
    assert_eq!(started.elapsed(), limit);
}

#[tokio::test(start_paused = true)]
async fn a_dead_link_leaves_the_outcome_unknown() {
    let (publisher, mut peer, receipts) = publish_all(vec![Message::new(""); 3]).await;
    peer.send(1, ack(1, false)).await;
    drop(peer);
    assert_eq!(verdicts(receipts).await, [None, Some(OutcomeUnknown), Some(OutcomeUnknown)]);
    assert_eq!(publisher.wait_for_confirms().await.unwrap_err().unconfirmed().unwrap().unknown, 2);
}

#[tokio::test(start_paused = true)]
async fn every_receipt_carries_the_brokers_text() {
    let (_publisher, mut peer, receipts) = publish_all(vec![Message::new(""); 3]).await;
    peer.send(1, refusal(406, "too large", MethodId::new(60, 40))).await;
    for receipt in receipts {
        let error = receipt.await.unwrap_err();
        assert_eq!((error.kind(), error.broker_text()), (OutcomeUnknown, Some("too large")));
    }
}

#[tokio::test(start_paused = true)]
async fn publishing_waits_at_the_bound_on_unconfirmed_messages() {
    let (connection, mut peer) = connected(Config::new()).await;
    let publisher = peer.serve(connection.publisher().max_unconfirmed(2)).await.unwrap();
    for fits in [true, true, false] {
        assert_eq!(poll_at_most(5, publisher.publish("", "", "")).await.is_some(), fits);
    }
    let (third, ()) = tokio::join!(publisher.publish("", "", ""), peer.send(1, ack(1, false)));
    peer.send(1, ack(3, true)).await;
    third.unwrap().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn an_unread_stream_of_returns_says_what_it_missed() {
    let (publisher, mut peer, _) = publish_all([]).await;
    let mut returns = publisher.returns();
    for _ in 0..1030 {
        give_back(&mut peer, Message::new("a")).await;
    }
    peer.heard().await;
    crate::support::says(&returns.next().await.unwrap().unwrap_err(), "6 returned messages");
    assert_eq!(returns.next().await.unwrap().unwrap().body(), "a");
}

#[tokio::test(start_paused = true)]
async fn a_batch_that_is_dropped_has_told_nobody_of_its_failures() {
    let (publisher, mut peer, _) = publish_all([]).await;
    let answering = async {
        peer.heard().await;
        peer.send(1, basic::Nack { delivery_tag: 1, ..Default::default() }).await;
        peer.heard().await;
    };
    tokio::select! {
        _ = publisher.publish_batch([("", "", "a"), ("", "", "b")]) => unreachable!(),
        () = answering => peer.send(1, ack(2, false)).await,
    }
    assert_eq!(peer.serve(publisher.close()).await.unwrap_err().kind(), Nacked);
}

#[tokio::test(start_paused = true)]
async fn a_publish_that_is_kept_and_not_polled_holds_nobody_up_for_long() {
    let broker = testing::TestBroker::new();
    let connection = broker.connect().await.unwrap();
    let publisher = connection.publisher().max_unconfirmed(1).await.unwrap();
    let (publish, started) = (|| publisher.publish("", "", ""), tokio::time::Instant::now());
    let (first, mut parked) = (publish().await.unwrap(), [(); 20].map(|()| Box::pin(publish())));
    for one in &mut parked {
        assert!(std::future::poll_fn(|cx| Poll::Ready(one.as_mut().poll(cx).is_pending())).await);
    }
    first.await.unwrap();
    publish().await.unwrap().await.unwrap();
    assert!(started.elapsed() <= 2 * crate::SECOND);
    broker.stop();
    let [one, ..] = parked;
    let restarting = async {
        tokio::time::sleep(crate::SECOND).await;
        broker.restart();
    };
    tokio::time::sleep(crate::SECOND).await;
    tokio::join!(one, restarting).0.unwrap().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn close_reports_a_commit_that_was_dropped_and_then_lost() {
    let (connection, mut peer) = connected(Config::new()).await;
    let channel = peer.serve(connection.tx_channel()).await.unwrap();
    channel.publish("", "", "m").await.unwrap();
    tokio::select! { _ = channel.commit() => unreachable!(), _ = peer.heard() => drop(peer) }
    channel.closed().await;
    assert_eq!(channel.close().await.unwrap_err().kind(), OutcomeUnknown);
}

#[tokio::test(start_paused = true)]
async fn a_large_batch_ends_at_the_deadline_of_its_first_receipt() {
    let (publisher, mut peer, _) = publish_all([]).await;
    let started = tokio::time::Instant::now();
    let reading = async { while peer.read().await.is_some() {} };
    let error = tokio::select! {
        outcome = publisher.publish_batch((0..10_005).map(|_| ("", "", ""))) => outcome.unwrap_err(),
        () = reading => unreachable!(),
    };
    assert_eq!(started.elapsed().as_secs(), 60);
    let kinds = [9_999, 10_000, 10_004].map(|index| error.failures()[index].1.kind());
    assert_eq!(kinds, [OutcomeUnknown, ErrorKind::Timeout, ErrorKind::Timeout]);
}

/// With a paused clock, a timer that is due takes no tick.
#[tokio::test]
async fn an_overdue_receipt_does_not_wait_for_a_timer() {
    let broker = testing::TestBroker::new();
    let config = broker.config().request_timeout(crate::SECOND / 2);
    let publisher = Connection::connect(config).await.unwrap().publisher().await.unwrap();
    broker.block();
    let (first, second) =
        tokio::join!(publisher.publish("", "", ""), publisher.publish("", "", ""));
    second.unwrap().await.unwrap_err();
    assert!(crate::support::poll_at_most(1, first.unwrap()).await.unwrap().is_err());
}
