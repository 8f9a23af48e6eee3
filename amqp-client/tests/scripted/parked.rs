use amqp_client::protocol::{MethodId, basic, queue};
use amqp_client::worker::{ParkingQueue, WorkerError};
use amqp_client::*;

use crate::support::peer::{connected, frame, message, refusal};

#[tokio::test(start_paused = true)]
async fn a_channel_that_closes_right_behind_a_message_is_no_lost_link() {
    let (connection, mut peer) = connected(Config::new()).await;
    let parking = ParkingQueue::new(&connection, "q");
    let fetched = |delivery_tag| {
        message(1, &basic::GetOk { delivery_tag, ..Default::default() }, &Default::default(), b"")
    };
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
