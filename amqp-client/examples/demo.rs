//! What `cargo xtask demo` runs: routing, confirms, a dead letter and a recovery.

use std::process::ExitCode;
use std::sync::{Arc, Mutex};

use amqp_client::testing::TestBroker;
use amqp_client::{
    BoxError, Config, Connection, ConnectionEvent, Consumer, Delivery, Exchange, Message,
    Publisher, Queue,
};
use tokio::net::TcpStream;

#[tokio::main]
async fn main() -> ExitCode {
    match demo().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("demo: {error}");
            ExitCode::FAILURE
        }
    }
}

type CutLink = Box<dyn Fn()>;

async fn demo() -> Result<(), BoxError> {
    let (config, cut_link): (_, CutLink) = if std::env::var("AMQP_URL")
        .is_ok_and(|url| !url.trim().is_empty())
    {
        over_a_socket_we_can_cut(Config::from_env()?)
    } else {
        println!("running on the in-process test broker; --rabbitmq or AMQP_URL uses a real one");
        let broker = TestBroker::new();
        (broker.config(), Box::new(move || broker.drop_connections()))
    };
    let connection = Connection::connect(config.connection_name("demo")).await?;
    let about = connection.server_info();
    let [product, version] =
        ["product", "version"].map(|key| about.properties.get_str(key).unwrap_or_default());
    println!("connected to {}", format!("{product} {version}").trim().escape_debug());

    let [orders, billing, dead] =
        ["orders", "billing", "dead"].map(|name| format!("demo-{}.{name}", std::process::id()));
    let publisher = connection.publisher().await?;
    publisher.declare_exchange(Exchange::topic(&orders)).await?;
    publisher.declare_queue(Queue::classic(&dead)).await?;
    publisher
        .declare_queue(Queue::classic(&billing).dead_letter_to("").dead_letter_key(&dead))
        .await?;
    publisher.bind_queue(&billing, &orders, "order.*").await?;
    println!("declared a topic exchange, and a queue bound to it with order.*");

    let outcome = story(&connection, &publisher, [&orders, &billing, &dead], cut_link).await;
    publisher.delete_queue(&billing).await?;
    publisher.delete_queue(&dead).await?;
    publisher.delete_exchange(&orders).await?;
    connection.close().await?;
    println!("\ndeleted the queues and the exchange, and closed");
    outcome
}

async fn story(
    connection: &Connection,
    publisher: &Publisher,
    [orders, billing, dead]: [&str; 3],
    cut_link: CutLink,
) -> Result<(), BoxError> {
    println!("\nrouting and confirms");
    for (key, body) in
        [("order.created", "order 1"), ("order.created", "nonsense"), ("user.created", "user 7")]
    {
        match publisher
            .publish(orders, key, Message::new(body).persistent().mandatory())
            .await?
            .await
        {
            Ok(()) => println!("  {key} {body:?}: confirmed"),
            Err(error) if error.returned().is_some() => {
                println!("  {key} {body:?}: returned, as no queue matches")
            }
            Err(error) => return Err(error.into()),
        }
    }

    println!("\nconsuming and dead-lettering");
    let mut consumer = publisher.consume(billing).await?;
    let good = next(&mut consumer).await?;
    println!("  acked {:?}", good.text()?);
    good.ack()?;
    let bad = next(&mut consumer).await?;
    println!("  rejected {:?}", bad.text()?);
    bad.reject()?;
    let letter = next(&mut publisher.consume(dead).await?).await?;
    let death = letter.deaths().pop().ok_or("the dead letter has no history")?;
    println!("  {:?} reached the dead-letter queue: {:?}", letter.text()?, death.reason);
    letter.ack()?;

    println!("\nrecovery: cutting the link");
    let mut events = connection.events();
    cut_link();
    while let Some(event) = events.next().await {
        println!("  {event}");
        if let ConnectionEvent::Recovered = event {
            break;
        }
    }
    publisher.publish(orders, "order.paid", "order 1 paid").await?.await?;
    let after = next(&mut consumer).await?;
    println!("  the consumer carried on with {:?}", after.text()?);
    after.ack()?;
    Ok(())
}

async fn next(consumer: &mut Consumer) -> Result<Delivery, BoxError> {
    Ok(consumer.next().await.ok_or("the consumer ended")??)
}

/// Keeps a second handle to the socket, so that the demo can fail its own link and nobody else's.
fn over_a_socket_we_can_cut(config: Config) -> (Config, CutLink) {
    let latest = Arc::new(Mutex::new(None));
    let slot = latest.clone();
    let config = config.connector(move |host| {
        let slot = slot.clone();
        async move {
            let socket = TcpStream::connect((host.name(), host.port())).await?.into_std()?;
            *slot.lock().unwrap() = Some(socket.try_clone()?);
            TcpStream::from_std(socket)
        }
    });
    let cut = move || {
        drop(latest.lock().unwrap().take().map(|socket| socket.shutdown(std::net::Shutdown::Both)))
    };
    (config, Box::new(cut))
}
