//! Publishes an event as Protobuf, and handles it. It uses the broker in `AMQP_URL`.

use std::time::Duration;

use amqp_client::json::{Encoded, Event, EventPublisher, Format, Version};
use amqp_client::worker::{Request, Router, Subscription, Worker};
use amqp_client::{BoxError, Config, Connection, Exchange, Queue};
use tokio::sync::mpsc;

const EXCHANGE: &str = "example.sensors";

/// One format for every type that prost generates.
struct Protobuf;

impl<T: prost::Message + Default> Format<T> for Protobuf {
    const CONTENT_TYPE: &str = "application/protobuf";

    fn encode(value: &T) -> Result<Vec<u8>, BoxError> {
        Ok(value.encode_to_vec())
    }

    fn decode(body: &[u8]) -> Result<T, BoxError> {
        Ok(T::decode(body)?)
    }

    /// Other stacks also say `application/x-protobuf` or `application/vnd.google.protobuf`.
    fn reads(content_type: &str) -> bool {
        content_type.ends_with("protobuf")
    }
}

type Proto<T> = Encoded<T, Protobuf>;

/// In a real project, prost-build makes this from a `.proto` file.
#[derive(Clone, PartialEq, prost::Message)]
struct Reading {
    #[prost(string, tag = "1")]
    sensor: String,
    #[prost(bytes = "vec", tag = "2")]
    samples: Vec<u8>,
}

impl Event for Reading {
    const NAME: &str = "sensor.reading";
    const VERSION: Version = Version::new(1, 0);
}

async fn store(event: Request<Proto<Reading>>, done: mpsc::Sender<()>) -> Result<(), BoxError> {
    let (Reading { sensor, samples }, size) = (&*event.payload, event.body().len());
    println!("{sensor:?} sent {samples:?} in {size} bytes");
    Ok(done.send(()).await?)
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let (done, mut stored) = mpsc::channel(1);
    let consuming = Connection::connect(Config::from_env()?).await?;
    let readings =
        Subscription::new(Queue::server_named(), Router::new(done).event(EXCHANGE, store));
    let worker = Worker::new(&consuming).exchange(Exchange::topic(EXCHANGE)).subscribe(readings);
    let worker = worker.start().await?;

    let publishing = Connection::connect(Config::from_env()?).await?;
    let events = EventPublisher::new(publishing.publisher().await?, EXCHANGE, "sensors");
    events.publish(&Proto::new(Reading { sensor: "door".into(), samples: vec![0, 255] })).await?;

    stored.recv().await;
    worker.shutdown(Duration::from_secs(5)).await?;
    publishing.close().await?;
    Ok(consuming.close().await?)
}
