//! A loopback proxy that breaks the link on demand.

use amqp_client::Config;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::broadcast;

use super::broker::Broker;

/// What happens to the connections that are open now. Later ones work as usual.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Cut,
    /// The broker goes on believing in the connection, until the next fault.
    CutClientSide,
    /// Nothing moves either way, and both sockets stay open.
    Stall,
    /// The client reads the end of the stream, and can still write.
    HalfClose,
    /// What the client sends still arrives, and nothing comes back.
    MuteBroker,
}

pub struct Proxy {
    port: u16,
    faults: broadcast::Sender<Fault>,
}

impl Proxy {
    pub async fn to(broker: &Broker) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (port, faults) = (listener.local_addr().unwrap().port(), broadcast::channel(16).0);
        let (broker, source) = (broker.clone(), faults.clone());
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, broker.clone(), source.subscribe()));
            }
        });
        Self { port, faults }
    }

    pub fn config(&self) -> Config {
        Config::new().hosts([("127.0.0.1", self.port)])
    }

    pub fn inject(&self, fault: Fault) {
        self.faults.send(fault).expect("no connection is open");
    }
}

async fn relay(
    mut client: TcpStream,
    broker: Broker,
    mut faults: broadcast::Receiver<Fault>,
) -> Option<()> {
    let mut server = broker.open_stream().await.ok()?;
    client.set_nodelay(true).ok()?;
    let (mut up, mut down) = (vec![0; 16 << 10], vec![0; 16 << 10]);
    let (mut upstream, mut downstream) = (true, true);
    loop {
        tokio::select! {
            biased;
            fault = faults.recv() => match fault.ok()? {
                Fault::Cut => return None,
                Fault::CutClientSide => {
                    drop(client);
                    return faults.recv().await.ok().map(drop);
                }
                Fault::Stall => (upstream, downstream) = (false, false),
                Fault::MuteBroker => downstream = false,
                Fault::HalfClose => {
                    downstream = false;
                    client.shutdown().await.ok()?;
                }
            },
            count = client.read(&mut up), if upstream => {
                server.write_all(&up[..count.ok().filter(|&count| count > 0)?]).await.ok()?;
            }
            count = server.read(&mut down), if downstream => {
                client.write_all(&down[..count.ok().filter(|&count| count > 0)?]).await.ok()?;
            }
        }
    }
}
