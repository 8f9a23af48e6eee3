//! A link to a node that is long or narrow, and can be cut.

use std::time::Duration;

use amqp_client::Config;
use anyhow::Result;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};

#[derive(Clone, Copy)]
pub struct Shape {
    pub round_trip: Duration,
    pub bytes_per_second: f64,
}

pub struct Relay {
    port: u16,
    shape: watch::Sender<Shape>,
}

impl Relay {
    pub async fn to(node_port: u16, shape: Shape) -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let (port, (shape, changes)) = (listener.local_addr()?.port(), watch::channel(shape));
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, node_port, changes.clone()));
            }
        });
        Ok(Self { port, shape })
    }

    pub fn config(&self) -> Config {
        Config::new().hosts([("127.0.0.1", self.port)])
    }

    /// Cuts the link, and gives the next one this shape.
    pub fn cut(&self, next: Shape) {
        self.shape.send_replace(next);
    }
}

async fn relay(client: TcpStream, port: u16, mut changes: watch::Receiver<Shape>) -> Result<()> {
    let (shape, node) = (*changes.borrow_and_update(), TcpStream::connect(("127.0.0.1", port)));
    let node = node.await?;
    client.set_nodelay(true).and(node.set_nodelay(true))?;
    let (client, node) = (client.into_split(), node.into_split());
    tokio::select! {
        () = carry(client.0, node.1, shape) => {}
        () = carry(node.0, client.1, shape) => {}
        _ = changes.changed() => {}
    }
    Ok(())
}

async fn carry(mut from: OwnedReadHalf, mut to: OwnedWriteHalf, shape: Shape) {
    let (sender, mut on_the_way) = mpsc::unbounded_channel();
    let wait_until = async |time| {
        if time > Instant::now() {
            sleep_until(time).await;
        }
    };
    let reading = async move {
        let mut buffer = vec![0; 64 << 10];
        while let Ok(count @ 1..) = from.read(&mut buffer).await {
            let now = Instant::now();
            let _ = sender.send((now + shape.round_trip / 2, buffer[..count].to_vec()));
            wait_until(now + Duration::from_secs_f64(count as f64 / shape.bytes_per_second)).await;
        }
    };
    let writing = async move {
        while let Some((due, bytes)) = on_the_way.recv().await {
            wait_until(due).await;
            let _ = to.write_all(&bytes).await;
        }
    };
    tokio::join!(reading, writing);
}
