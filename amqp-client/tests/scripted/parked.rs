use amqp_client::protocol::{MethodId, basic, queue};
use amqp_client::worker::{ParkingQueue, WorkerError};
use amqp_client::*;

use crate::support::peer::{ack, connected, frame, message, names, refusal};

fn fetched(delivery_tag: u64) -> Vec<u8> {
    message(1, &basic::GetOk { delivery_tag, ..Default::default() }, &Default::default(), b"")
}

#[tokio::test(start_paused = true)]
async fn a_confirmed_replay_is_acked_while_the_call_reads_on() {
    let (connection, mut peer) = connected(Config::new()).await;
    let (parking, mut is_first) = (ParkingQueue::new(&connection, "q"), true);
    let broker = async {
        peer.serve_until("queue.declare").await;
        peer.send(1, queue::DeclareOk { message_count: 3, ..Default::default() }).await;
        peer.expect("basic.get").await;
        peer.write(&fetched(1)).await;
        peer.serve_until("basic.get").await;
        peer.write(&[frame(2, ack(1, false)), fetched(2)].concat()).await;
        peer.heard().await
    };
    tokio::select! {
        outcome = parking.replay(|_| std::mem::take(&mut is_first)) => panic!("{outcome:?}"),
        heard = broker => assert!(names(&heard).contains(&"basic.ack"), "{heard:?}"),
    }
}

#[tokio::test(start_paused = true)]
async fn a_channel_that_closes_right_behind_a_message_is_no_lost_link() {
    let (connection, mut peer) = connected(Config::new()).await;
    let parking = ParkingQueue::new(&connection, "q");
    let broker = async {
        peer.serve_until("queue.declare").await;
        peer.send(1, queue::DeclareOk { message_count: 3, ..Default::default() }).await;
        peer.expect("basic.get").await;
        peer.write(&fetched(1)).await;
        peer.expect("basic.get").await;
        let text = "PRECONDITION_FAILED - delivery acknowledgement on channel 1 timed out";
        let close = frame(1, refusal(406, text, MethodId { class: 0, method: 0 }));
        peer.write(&[fetched(2), close].concat()).await;
    };
    let error = tokio::join!(parking.list(3, |_| true), broker).0.unwrap_err();
    let WorkerError::Client(cause) = &error else { panic!("{error}") };
    assert_eq!(cause.kind(), ErrorKind::AckTimeout, "{error}");
}
