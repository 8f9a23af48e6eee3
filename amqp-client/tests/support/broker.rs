//! Either broker behind one face, so that a behaviour test is written once.

use std::io;
use std::pin::Pin;

use amqp_client::testing::TestBroker;
use amqp_client::{Channel, Config, Connection, Message, Publisher, Queue};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use xtask::rabbitmq::Series;

/// Defines each test twice: `name::test_kit`, and `name::rabbitmq`, which needs a real broker.
///
/// `rabbitmq_since_4_3:` before the names has `cargo xtask test` skip the second on older versions.
#[macro_export]
macro_rules! on_both_brokers {
    ($real:ident: $($name:ident),* $(,)?) => {$(
        mod $name {
            use $crate::support::broker::{Broker, in_time};

            #[tokio::test]
            async fn test_kit() {
                in_time(super::$name(Broker::kit())).await;
            }

            #[tokio::test]
            #[ignore = "needs RabbitMQ: run `cargo xtask test`"]
            async fn $real() {
                in_time(super::$name(Broker::rabbitmq())).await;
            }
        }
    )*};
    ($($name:ident),* $(,)?) => {
        $crate::on_both_brokers!(rabbitmq: $($name),*);
    };
}

/// Turns a hang into a failure.
pub async fn in_time<T>(test: impl Future<Output = T>) -> T {
    tokio::time::timeout(std::time::Duration::from_secs(90), test).await.expect("the test hung")
}

pub fn rabbitmq_url() -> String {
    std::env::var("AMQP_TEST_URL").expect("AMQP_TEST_URL is not set: run `cargo xtask test`")
}

pub trait Duplex: AsyncRead + AsyncWrite + Send {}
impl<T: AsyncRead + AsyncWrite + Send> Duplex for T {}

#[derive(Clone)]
pub struct Broker {
    pub kit: Option<TestBroker>,
    /// Of RabbitMQ, or of any broker for the kit.
    url: String,
    prefix: String,
}

impl Broker {
    pub fn kit() -> Self {
        Self {
            kit: Some(TestBroker::new()),
            url: "amqp://guest:guest@kit".into(),
            prefix: "kit".into(),
        }
    }

    pub fn rabbitmq() -> Self {
        Self::at(&rabbitmq_url())
    }

    pub fn at(url: &str) -> Self {
        Self { kit: None, url: url.to_owned(), prefix: format!("t{:x}", fastrand::u64(..)) }
    }

    /// Its URL with another host and port.
    pub fn url_through(&self, address: &str) -> String {
        self.url.replace(&format!("@{}", self.address()), &format!("@{address}"))
    }

    fn address(&self) -> &str {
        self.url.rsplit('@').next().unwrap().split('/').next().unwrap()
    }

    /// A name that no other test uses.
    pub fn name(&self, name: &str) -> String {
        format!("{}-{name}", self.prefix)
    }

    pub fn config(&self) -> Config {
        self.kit.as_ref().map_or_else(|| self.url.parse().unwrap(), TestBroker::config)
    }

    pub async fn open_stream(&self) -> io::Result<Pin<Box<dyn Duplex>>> {
        if let Some(kit) = &self.kit {
            return Ok(Box::pin(kit.open_stream()?));
        }
        let socket = TcpStream::connect(self.address()).await?;
        socket.set_nodelay(true)?;
        Ok(Box::pin(socket))
    }

    pub async fn connect(&self) -> Connection {
        Connection::connect(self.config()).await.unwrap()
    }

    /// Whether it is, or stands in for, this version of RabbitMQ or a later one.
    pub async fn is_at_least(&self, major: u32, minor: u32) -> bool {
        let about = self.connect().await.server_info().properties;
        let series: Series = about.get_str("version").unwrap_or("4.3").parse().unwrap();
        series >= Series::new(major, minor)
    }

    /// A publisher on a connection of its own.
    pub async fn publisher(&self) -> Publisher {
        self.connect().await.publisher().await.unwrap()
    }

    /// Declares a classic queue that holds these bodies, and returns its name.
    pub async fn queue(&self, name: &str, bodies: &[&str]) -> String {
        let (publisher, name) = (self.publisher().await, self.name(name));
        publisher.declare_queue(Queue::classic(&name)).await.unwrap();
        for body in bodies {
            put(&publisher, "", &name, *body).await;
        }
        name
    }

    pub async fn has_queue(&self, name: &str) -> bool {
        match self.publisher().await.inspect_queue(name).await {
            Ok(_) => true,
            missing_or_locked => super::code(missing_or_locked) == 405,
        }
    }
}

/// Publishes, and waits for the confirm.
pub async fn put(publisher: &Publisher, exchange: &str, key: &str, message: impl Into<Message>) {
    publisher.publish(exchange, key, message).await.unwrap().await.unwrap();
}

/// Takes every message out of a queue, and returns the bodies.
pub async fn drain<M>(channel: &Channel<M>, queue: &str) -> Vec<String> {
    let mut bodies = Vec::new();
    while let Some(delivery) = channel.get(queue).await.unwrap() {
        bodies.push(delivery.text().unwrap().to_owned());
        delivery.ack().unwrap();
    }
    bodies
}

/// Waits for this many messages on a queue, and takes them.
pub async fn take<M>(channel: &Channel<M>, queue: &str, count: usize) -> Vec<Message> {
    let (mut consumer, mut messages) = (channel.consume(queue).await.unwrap(), Vec::new());
    while messages.len() < count {
        let (message, acker) = super::next(&mut consumer).await.split();
        acker.ack().unwrap();
        messages.push(message);
    }
    consumer.cancel().await.unwrap();
    messages
}
