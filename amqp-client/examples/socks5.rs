//! `socks5 PROXY:PORT` reaches the broker in `AMQP_URL` through a SOCKS5 proxy.

use std::io;

use amqp_client::{BoxError, Config, Connection};
use tokio_socks::tcp::Socks5Stream;

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let proxy = std::env::args().nth(1).ok_or("usage: socks5 PROXY:PORT")?;
    // It is called for every reconnect too, and amqps:// puts TLS on top of what it returns.
    let config = Config::from_env()?.connector(move |broker| {
        let proxy = proxy.clone();
        async move {
            let tunnel =
                Socks5Stream::connect(proxy.as_str(), (broker.name(), broker.port())).await;
            tunnel.map(Socks5Stream::into_inner).map_err(io::Error::other)
        }
    });
    let connection = Connection::connect(config).await?;
    println!(
        "connected to {:?}",
        connection.server_info().properties.get_str("product").unwrap_or_default()
    );
    Ok(connection.close().await?)
}
