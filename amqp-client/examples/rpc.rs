//! A resource to create, read, update and delete over RPC, and its client.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use amqp_client::rpc::{Call, RpcClient, StatusCode};
use amqp_client::worker::{Failure, Request, Response, Router, Subscription, Worker};
use amqp_client::{BoxError, Config, Connection, Queue};
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

#[derive(Serialize, Deserialize)]
struct Note {
    text: String,
}

type Notes = Arc<Mutex<BTreeMap<u64, Note>>>;

fn missing() -> Failure {
    Failure::status(StatusCode::NOT_FOUND, "no such note")
}

async fn create(request: Request<Note>, notes: Notes) -> Result<Response, BoxError> {
    let mut notes = notes.lock().await;
    let id = notes.last_key_value().map_or(1, |(last, _)| last + 1);
    let response = request.reply(&id)?.status(StatusCode::CREATED);
    notes.insert(id, request.payload);
    Ok(response)
}

async fn read(request: Request, notes: Notes) -> Result<Response, BoxError> {
    request.reply(notes.lock().await.get(&request.param("id")?).ok_or_else(missing)?)
}

async fn update(request: Request<Note>, notes: Notes) -> Result<(), BoxError> {
    let id = request.param("id")?;
    *notes.lock().await.get_mut(&id).ok_or_else(missing)? = request.payload;
    Ok(())
}

async fn delete(request: Request, notes: Notes) -> Result<(), BoxError> {
    notes.lock().await.remove(&request.param("id")?).ok_or_else(missing)?;
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let connection = Connection::connect(Config::from_env()?).await?;
    let router = Router::new(Notes::default())
        .call("POST notes", create)
        .call("GET notes/{id}", read)
        .call("PUT notes/{id}", update)
        .call("DELETE notes/{id}", delete);
    let notes = Subscription::new(Queue::classic("example.notes"), router).retry_after([]);
    let server = Worker::new(&connection).subscribe(notes).start().await?;

    let client = RpcClient::new(&connection, "example.notes").await?;
    let id: u64 =
        client.call(Call::new("POST notes").body(&Note { text: "milk".into() })).await?.decode()?;
    println!("created {id}");
    client
        .call(Call::new("PUT notes/{id}").param("id", id).body(&Note { text: "oat milk".into() }))
        .await?;
    let get = Call::new("GET notes/{id}").param("id", id);
    println!("read {:?}", client.call(get.clone()).await?.decode::<Note>()?.text);
    client.call(Call::new("DELETE notes/{id}").param("id", id)).await?;
    if let Err(error) = client.call(get).await {
        println!("after the delete, {error}");
    }

    server.shutdown(Duration::from_secs(5)).await?;
    Ok(connection.close().await?)
}
