//! `proxy LISTEN BROKER`: passes AMQP on, logs each frame, and stamps the header `x-proxied` on each
//! message that a client publishes. For instance, `proxy 127.0.0.1:5673 127.0.0.1:5672`.
//!
//! All else passes byte for byte, even what this crate cannot decode.

use std::io;

use amqp_protocol::{
    ContentHeader, EncodedProperties, Frame, FrameCodec, Limits, StreamItem, basic,
};
use futures_util::{SinkExt, StreamExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::codec::{FramedRead, FramedWrite};

/// RabbitMQ's default. A header that a stamp would push over it passes as it is.
const FRAME_MAX: usize = 131_072;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Side {
    Client,
    Broker,
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let (Some(listen), Some(broker)) = (std::env::args().nth(1), std::env::args().nth(2)) else {
        return Err(io::Error::other("usage: proxy LISTEN BROKER"));
    };
    let listener = TcpListener::bind(listen).await?;
    println!("listening on {}", listener.local_addr()?);
    loop {
        let ((client, address), broker) = (listener.accept().await?, broker.clone());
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
    let up = relay(Side::Client, from_client, to_broker);
    tokio::try_join!(up, relay(Side::Broker, from_broker, to_client)).map(drop)
}

async fn relay(sender: Side, from: ReadHalf<'_>, to: WriteHalf<'_>) -> io::Result<()> {
    let limits = Limits::default().frame_size(16 << 20);
    let mut input = FramedRead::new(from, FrameCodec::new(limits));
    let mut output = FramedWrite::new(to, FrameCodec::default());
    while let Some(item) = input.next().await.transpose()? {
        let mut stamped = Vec::new();
        if let StreamItem::Frame(raw) = &item {
            println!("{sender:?}: {raw}");
            if let (Side::Client, Ok(Frame::Header { channel, header })) =
                (sender, raw.decode(&limits))
                && let Some(properties) = stamp(header.properties, &mut stamped)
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
    let stamped = EncodedProperties::encode(&properties, buffer).ok()?;
    (stamped.as_bytes().len() + 20 <= FRAME_MAX).then_some(stamped)
}
