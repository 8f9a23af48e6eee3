use amqp_client::testing::TestBroker;
use amqp_client::*;
use tokio::time::Instant;

use crate::SECOND;

async fn limited(bytes_per_second: u64) -> Publisher {
    let config = TestBroker::new().config().max_send_rate(bytes_per_second).heartbeat(SECOND);
    let connection = Connection::connect(config.recovery(Recovery::off())).await.unwrap();
    connection.publisher().await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn the_rate_holds_for_any_size_and_idle_time_is_not_saved_up() {
    for (count, size) in [(1, 1_000_000), (1000, 950)] {
        let publisher = limited(100_000).await;
        tokio::time::sleep(100 * SECOND).await;
        let started = Instant::now();
        publisher.publish_batch((0..count).map(|_| ("", "q", vec![0; size]))).await.unwrap();
        let took = started.elapsed().as_secs_f64();
        assert!((9.8..10.2).contains(&took), "{count} of {size} took {took} s");
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_does_not_wait_behind_a_flood() {
    let publisher = limited(10_000).await;
    let flood = publisher.publish_batch((0..10_000).map(|_| ("", "q", vec![0; 100])));
    let asking = async {
        tokio::time::sleep(5 * SECOND).await;
        tokio::time::timeout(SECOND / 2, publisher.declare_queue(Queue::classic("other"))).await
    };
    let (flooded, answer) = tokio::join!(flood, asking);
    flooded.unwrap();
    answer.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn the_highest_rate_is_as_good_as_none() {
    let (publisher, started) = (limited(u64::MAX).await, Instant::now());
    publisher.publish("", "q", vec![0; 1_000_000]).await.unwrap().await.unwrap();
    assert!(started.elapsed() < SECOND / 10);
}
