//! A relay that gives the broker behind it another product's name.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

/// Returns the URL with the relay as its host. It drops each frame of the broker that `drops` picks.
pub async fn posing_as(product: &'static str, url: &str, drops: fn(&[u8]) -> bool) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let broker = url.rsplit('@').next().unwrap().split('/').next().unwrap().to_owned();
    let relayed = url.replace(&broker, &listener.local_addr().unwrap().to_string());
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            let server = TcpStream::connect(&broker).await.unwrap();
            tokio::spawn(relay(client, server, product, drops));
        }
    });
    relayed
}

async fn relay(
    mut client: TcpStream,
    mut server: TcpStream,
    product: &str,
    drops: fn(&[u8]) -> bool,
) -> std::io::Result<()> {
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.split(), server.split());
    let down = async {
        loop {
            let mut head = [0; 3];
            from_server.read_exact(&mut head).await?;
            let mut payload = vec![0; from_server.read_u32().await? as usize];
            from_server.read_exact(&mut payload).await.and(from_server.read_u8().await)?;
            if head == [1, 0, 0] && payload.starts_with(&[0, 10, 0, 10]) {
                rename(&mut payload, product);
            }
            if head[0] != 1 || !drops(&payload) {
                let size = (payload.len() as u32).to_be_bytes();
                to_client.write_all(&[&head[..], &size, &payload, &[0xce]].concat()).await?;
            }
        }
    };
    tokio::select! {
        outcome = tokio::io::copy(&mut from_client, &mut to_server) => outcome.map(drop),
        outcome = down => outcome,
    }
}

/// Edits the table of a `connection.start`, whose length follows the method's id and the version.
fn rename(start: &mut Vec<u8>, product: &str) {
    let entry =
        |name: &str| [b"\x07productS\0\0\0", &[name.len() as u8][..], name.as_bytes()].concat();
    let (old, new) = (entry("RabbitMQ"), entry(product));
    let at = start.windows(old.len()).position(|bytes| bytes == old).unwrap();
    let size =
        u32::from_be_bytes(start[6..10].try_into().unwrap()) as usize + new.len() - old.len();
    start.splice(at..at + old.len(), new);
    start[6..10].copy_from_slice(&(size as u32).to_be_bytes());
}
