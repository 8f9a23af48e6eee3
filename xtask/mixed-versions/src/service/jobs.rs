//! A worker that prints what it is given, and publishes events and calls when its input says so.

use std::time::Duration;

use amqp_client::json::{Event, EventPublisher, Version};
use amqp_client::rpc::{Call, RpcClient, RpcError, StatusCode};
use amqp_client::worker::{Failure, Request, Response, Router, Subscription, Worker, WorkerError};
use amqp_client::{BoxError, Config, Connection, Exchange, context};
use anyhow::Result;
use tokio::io::{AsyncBufReadExt, BufReader};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Fails its jobs, and so writes retried and parked copies.
    Writer,
    /// Prints those copies, once it takes over the queue.
    Reader,
}

#[derive(serde::Serialize, serde::Deserialize)]
struct Ordered {
    id: u64,
}

impl Event for Ordered {
    // The `#` shows whether both escape the routing key alike.
    const NAME: &str = "order.#1";
    const VERSION: Version = Version::new(2, 5);
}

/// `name` is that of the exchange and of the queue.
pub async fn run(name: &str, role: Role) -> Result<()> {
    let connection = Connection::connect(Config::from_env()?).await?;
    let queue = crate::queue(name);
    let router = Router::new(role)
        .topic(name, "job.*", job)
        .event(name, ordered)
        .call("GET users/{name}", user);
    // With a single active consumer, the process that starts first gets every message.
    let subscription = Subscription::new(queue.single_active_consumer(), router)
        .concurrency(4)
        .retry_after([10, 20].map(Duration::from_millis));
    let worker = Worker::new(&connection).exchange(Exchange::topic(name)).subscribe(subscription);
    let running = worker.start().await?;
    let events = EventPublisher::new(connection.publisher().await?, name, "shop");
    let users = RpcClient::new(&connection, name).await?;
    println!("ready");

    let mut commands = BufReader::new(tokio::io::stdin()).lines();
    while let Some(command) = commands.next_line().await? {
        let Some(who) = command.strip_prefix("call ") else {
            context::scope("work-1", events.publish(&Ordered { id: 7 })).await?;
            continue;
        };
        let call = users.call(Call::new("GET users/{name}").param("name", who));
        match context::scope("work-2", call).await {
            Ok(reply) => println!("reply {}", reply.decode::<String>()?),
            Err(RpcError::Remote { status, text, .. }) => println!("error {status} {text}"),
            Err(other) => return Err(other.into()),
        }
    }
    // The writer's held retry is the one handler that does not finish.
    match running.shutdown(Duration::from_secs(1)).await {
        Err(WorkerError::Interrupted { handlers: 1, .. }) if role == Role::Writer => {}
        outcome => outcome?,
    }
    Ok(connection.close().await?)
}

async fn job(job: Request, role: Role) -> Result<(), BoxError> {
    match (role, job.text()?, job.attempt()) {
        (Role::Writer, "hopeless", _) => Err(Failure::reject("no good").into()),
        (Role::Writer, _, 1 | 2) => Err("not yet".into()),
        (Role::Writer, ..) => {
            println!("holding the retry");
            std::future::pending().await
        }
        (Role::Reader, body, attempt) => {
            let (exchange, key, headers) = (job.exchange(), job.routing_key(), job.headers());
            let is_ours = |name: &[u8]| name.starts_with(b"x-worker-");
            println!(
                "{body}: attempt {attempt} from {exchange} {key}, ttl {:?}, tenant {:?}, \
                CC {}, envelope left {}",
                job.properties().expiration,
                headers.get_str("tenant"),
                headers.get("CC").is_some(),
                headers.iter().any(|(name, _)| is_ours(&name)),
            );
            Ok(())
        }
    }
}

async fn ordered(event: Request<Ordered>, _: Role) -> Result<(), BoxError> {
    let (id, version, app) = (event.payload.id, Version::of(&event), event.properties().app_id);
    let version = version.ok_or("no version")?;
    println!("event {id} version {version} from {app:?} in {:?}", context::correlation_id());
    Ok(())
}

async fn user(call: Request, _: Role) -> Result<Response, BoxError> {
    match call.param::<String>("name")?.as_str() {
        "nobody" => Err(Failure::status(StatusCode::NOT_FOUND, "no such user").into()),
        name => call.reply(&format!("{name} in {:?}", context::correlation_id())),
    }
}
