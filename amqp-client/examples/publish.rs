//! `publish EXCHANGE KEY BODY` sends one mandatory, confirmed message to the broker in `AMQP_URL`.

use std::process::ExitCode;

use amqp_client::{BoxError, Config, Connection, Message};

#[tokio::main]
async fn main() -> ExitCode {
    if let Err(error) = publish().await {
        eprintln!("publish: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

async fn publish() -> Result<(), BoxError> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let [exchange, key, body] = &arguments[..] else {
        return Err("usage: publish EXCHANGE KEY BODY".into());
    };
    let (exchange, key) =
        exchange.to_str().zip(key.to_str()).ok_or("EXCHANGE and KEY must be UTF-8")?;

    let connection = Connection::connect(Config::from_env()?).await?;
    let publisher = connection.publisher().await?;
    let message = Message::new(body.as_encoded_bytes()).persistent().mandatory();
    publisher.publish(exchange, key, message).await?.await?;
    Ok(connection.close().await?)
}
