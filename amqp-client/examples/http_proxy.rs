//! `http_proxy PROXY:PORT` reaches the broker in `AMQP_URL` through an HTTP proxy, with CONNECT.

use std::io;

use amqp_client::{BoxError, Config, Connection, Host};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

const MAX_ANSWER: usize = 16 << 10;

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let proxy = std::env::args().nth(1).ok_or("usage: http_proxy PROXY:PORT")?;
    // It is called for every reconnect too, within `connect_timeout`, and amqps:// puts TLS on top.
    let config = Config::from_env()?.connector(move |broker| tunnel(proxy.clone(), broker));
    let connection = Connection::connect(config).await?;
    let about = connection.server_info().properties;
    println!("connected to {:?}", about.get_str("product").unwrap_or_default());
    Ok(connection.close().await?)
}

async fn tunnel(proxy: String, broker: Host) -> io::Result<TcpStream> {
    let mut socket = TcpStream::connect(proxy).await?;
    // A host is displayed with its line ends escaped, so its name cannot add a header.
    let request = format!("CONNECT {broker} HTTP/1.1\r\nHost: {broker}\r\n\r\n");
    socket.write_all(request.as_bytes()).await?;

    // A byte at a time, so that nothing of the broker's is read with it.
    let mut answer = Vec::new();
    while !answer.ends_with(b"\r\n\r\n") && !answer.ends_with(b"\n\n") {
        if answer.len() == MAX_ANSWER {
            return Err(io::Error::other("the proxy's answer does not end"));
        }
        answer.push(socket.read_u8().await?);
    }
    let answer = String::from_utf8_lossy(&answer);
    let status = answer.lines().next().unwrap_or_default();
    match status.split(' ').nth(1) {
        Some(code) if code.starts_with('2') => Ok(socket),
        _ => Err(io::Error::other(format!("the proxy answered {status:?}"))),
    }
}
