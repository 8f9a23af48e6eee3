//! A relay in front of each node, so that links can be cut while the nodes stay up.

use anyhow::Result;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::broadcast;
use xtask::rabbitmq::Node;

pub struct Links {
    ports: Vec<u16>,
    cuts: broadcast::Sender<()>,
}

impl Links {
    pub async fn to(nodes: &[Node]) -> Result<Self> {
        let mut links = Self { ports: Vec::new(), cuts: broadcast::channel(1).0 };
        for node_port in nodes.iter().map(Node::port) {
            let (listener, cuts) = (TcpListener::bind("127.0.0.1:0").await?, links.cuts.clone());
            links.ports.push(listener.local_addr()?.port());
            tokio::spawn(async move {
                while let Ok((client, _)) = listener.accept().await {
                    tokio::spawn(relay(client, node_port, cuts.subscribe()));
                }
            });
        }
        Ok(links)
    }

    pub fn hosts(&self) -> Vec<(&'static str, u16)> {
        self.ports.iter().map(|&port| ("127.0.0.1", port)).collect()
    }

    pub fn cut_all(&self) {
        let _ = self.cuts.send(());
    }
}

async fn relay(mut client: TcpStream, port: u16, mut cut: broadcast::Receiver<()>) -> Result<()> {
    let mut node = TcpStream::connect(("127.0.0.1", port)).await?;
    client.set_nodelay(true).and(node.set_nodelay(true))?;
    tokio::select! {
        _ = tokio::io::copy_bidirectional(&mut client, &mut node) => Ok(()),
        _ = cut.recv() => Ok(()),
    }
}
