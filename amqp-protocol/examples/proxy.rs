//! `proxy LISTEN BROKER`: passes AMQP on, logs each frame, and stamps the header `x-proxied` on each
//! message that a client publishes. For instance, `proxy 127.0.0.1:5673 127.0.0.1:5672`.
//!
//! All else passes byte for byte, even a frame's payload that this crate cannot decode. What is no
//! frame at all ends the connection.

use std::io;
use std::time::Duration;

use amqp_protocol::{
    ContentHeader, EncodedProperties, Frame, FrameCodec, Limits, Method, StreamItem, basic,
};
use futures_util::{SinkExt, StreamExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_util::codec::{FramedRead, FramedWrite};

#[tokio::main]
async fn main() -> io::Result<()> {
    let (Some(listen), Some(broker)) = (std::env::args().nth(1), std::env::args().nth(2)) else {
        return Err(io::Error::other("usage: proxy LISTEN BROKER"));
    };
    let listener = TcpListener::bind(listen).await?;
    println!("listening on {}", listener.local_addr()?);
    loop {
        let accepted = listener.accept().await.inspect_err(|error| eprintln!("accept: {error}"));
        let (Ok((client, address)), broker) = (accepted, broker.clone()) else {
            // It is mostly out of file handles, until a connection ends.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        tokio::spawn(async move {
            if let Err(error) = serve(client, &broker).await {
                eprintln!("{address}: {error}");
            }
        });
    }
}

async fn serve(mut client: TcpStream, broker: &str) -> io::Result<()> {
    let mut broker = TcpStream::connect(broker).await?;
    client.set_nodelay(true).and(broker.set_nodelay(true))?;
    let ((from_client, to_client), (from_broker, to_broker)) = (client.split(), broker.split());
    let up = relay("Client", from_client, to_broker);
    tokio::try_join!(up, relay("Broker", from_broker, to_client)).map(drop)
}

async fn relay(sender: &str, from: ReadHalf<'_>, to: WriteHalf<'_>) -> io::Result<()> {
    let limits = Limits::default().frame_size(16 << 20);
    let mut input = FramedRead::new(from, FrameCodec::new(limits));
    let mut output = FramedWrite::new(to, FrameCodec::default());
    let (mut frame_max, mut buffered) = (0, 0);
    loop {
        let Ok(next) = timeout(Duration::from_millis(500), input.next()).await else {
            // While a large frame trickles in, the far end must not take the sender for dead.
            let partial = input.read_buffer().len();
            if partial > std::mem::replace(&mut buffered, partial).max(8) {
                output.send(Frame::Heartbeat).await?;
            }
            continue;
        };
        let Some(item) = next.transpose()? else { break };
        let mut stamped = Vec::new();
        if let StreamItem::Frame(raw) = &item {
            println!("{sender}: {raw}");
            let frame = raw.decode(&limits).ok().filter(|_| sender == "Client");
            if let Some(Frame::Method { method: Method::ConnectionTuneOk(tuned), .. }) = &frame {
                frame_max = tuned.frame_max as usize;
            }
            // A header that a stamp would push over the agreed frame size passes as it is.
            if let Some(Frame::Header { channel, header }) = frame
                && let Some(properties) = stamp(header.properties, &mut stamped)
                && (frame_max == 0 || properties.as_bytes().len() + 20 <= frame_max)
            {
                let header = ContentHeader { properties, ..header };
                output.send(Frame::Header { channel, header }).await?;
                continue;
            }
        }
        output.send(item).await?;
    }
    SinkExt::<StreamItem>::close(&mut output).await
}

fn stamp<'a>(
    original: EncodedProperties<'_>,
    buffer: &'a mut Vec<u8>,
) -> Option<EncodedProperties<'a>> {
    let mut properties = basic::Properties::try_from(original).ok()?;
    properties.headers.get_or_insert_default().insert("x-proxied", true);
    EncodedProperties::encode(&properties, buffer).ok()
}
