//! A loopback proxy that breaks the link on demand.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use amqp_client::Config;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{broadcast, watch};

use super::broker::Broker;

/// What happens to the connections that are open now. Later ones work as usual.
#[derive(Clone, Debug)]
pub enum Fault {
    Cut,
    /// The broker goes on believing in the connection, until the sender is dropped.
    CutClientSide(watch::Receiver<()>),
    /// Nothing moves either way, and both sockets stay open.
    Stall,
    /// The client reads the end of the stream, and can still write.
    HalfClose,
}

pub struct Proxy {
    url: String,
    faults: broadcast::Sender<Fault>,
    hanging_up: Arc<AtomicBool>,
    countdown: Countdown,
}

/// What keeps an old link alive at the broker, and for how many more reads from a client.
type Countdown = Arc<Mutex<Option<(watch::Sender<()>, usize)>>>;

impl Proxy {
    pub async fn to(broker: &Broker) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Self {
            url: broker.url_through(&listener.local_addr().unwrap().to_string()),
            faults: broadcast::channel(16).0,
            hanging_up: Arc::default(),
            countdown: Arc::default(),
        };
        let countdown = proxy.countdown.clone();
        let (broker, faults, hanging_up) =
            (broker.clone(), proxy.faults.clone(), proxy.hanging_up.clone());
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                if !hanging_up.load(Ordering::Relaxed) {
                    tokio::spawn(relay(
                        client,
                        broker.clone(),
                        faults.subscribe(),
                        countdown.clone(),
                    ));
                }
            }
        });
        proxy
    }

    pub fn url(&self) -> String {
        self.url.clone()
    }

    pub fn config(&self) -> Config {
        self.url().parse().unwrap()
    }

    pub fn inject(&self, fault: Fault) {
        self.faults.send(fault).expect("no connection is open");
    }

    /// Dropping the result lets the broker notice.
    pub fn cut_client_side(&self) -> watch::Sender<()> {
        let (release, released) = watch::channel(());
        self.inject(Fault::CutClientSide(released));
        release
    }

    /// Lets the broker notice a [cut](Self::cut_client_side) in the middle of what comes next.
    pub fn drop_after_reads(&self, old_link: watch::Sender<()>, reads: usize) {
        *self.countdown.lock().unwrap() = Some((old_link, reads));
    }

    /// Accepts and hangs up, as a broker does that is not ready yet.
    pub fn hang_up_on_newcomers(&self, hang_up: bool) {
        self.hanging_up.store(hang_up, Ordering::Relaxed);
    }
}

async fn relay(
    mut client: TcpStream,
    broker: Broker,
    mut faults: broadcast::Receiver<Fault>,
    countdown: Countdown,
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
                Fault::CutClientSide(mut released) => {
                    drop(client);
                    return released.changed().await.ok();
                }
                Fault::Stall => (upstream, downstream) = (false, false),
                Fault::HalfClose => {
                    downstream = false;
                    client.shutdown().await.ok()?;
                }
            },
            count = client.read(&mut up), if upstream => {
                countdown.lock().unwrap().take_if(|(_, left)| {
                    *left -= 1;
                    *left == 0
                });
                server.write_all(&up[..count.ok().filter(|&count| count > 0)?]).await.ok()?;
            }
            count = server.read(&mut down), if downstream => {
                client.write_all(&down[..count.ok().filter(|&count| count > 0)?]).await.ok()?;
            }
        }
    }
}
