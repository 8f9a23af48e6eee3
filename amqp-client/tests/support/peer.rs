//! A broker's end of a connection, played by the test. For use with a paused clock.

use std::collections::HashMap;
use std::time::Duration;

use amqp_client::protocol::*;
use amqp_client::{Config, Connection, Recovery};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc;
use tokio::time::timeout;

pub struct Peer {
    pub stream: DuplexStream,
    decoder: Decoder,
    assemblers: HashMap<u16, Assembler>,
    /// The body of each publish that was read.
    pub bodies: Vec<Vec<u8>>,
    pub heartbeats: usize,
    /// What it says of itself in the handshake.
    pub properties: FieldTable<'static>,
    /// What `serve` has answered.
    pub served: Vec<Method<'static>>,
}

/// The broker's end of each connection that the client makes.
pub struct Listener(mpsc::UnboundedReceiver<Peer>);

pub fn listen(config: Config) -> (Config, Listener) {
    let (sender, peers) = mpsc::unbounded_channel();
    let config = config.connector(move |_| {
        let (client, stream) = tokio::io::duplex(64 << 10);
        let (decoder, assemblers, bodies, served, properties) = Default::default();
        let accepted = sender.send(Peer {
            stream,
            decoder,
            assemblers,
            bodies,
            heartbeats: 0,
            served,
            properties,
        });
        async move {
            accepted.map(|()| client).map_err(|_| std::io::ErrorKind::ConnectionRefused.into())
        }
    });
    (config, Listener(peers))
}

impl Listener {
    pub async fn raw(&mut self) -> Peer {
        self.0.recv().await.unwrap()
    }

    pub async fn accept(&mut self) -> Peer {
        let mut peer = self.raw().await;
        peer.shake_hands(3, 0).await;
        peer
    }
}

/// A connection that does not recover, and its peer.
pub async fn connected(config: Config) -> (Connection, Peer) {
    let (connection, peer, _) = recovering(config.recovery(Recovery::off())).await;
    (connection, peer)
}

pub async fn recovering(config: Config) -> (Connection, Peer, Listener) {
    let (config, mut listener) = listen(config);
    let (connection, peer) = tokio::join!(Connection::connect(config), listener.accept());
    (connection.unwrap(), peer, listener)
}

pub fn delivery(channel: u16, consumer: &str, delivery_tag: u64, body: &[u8]) -> Vec<u8> {
    let method =
        basic::Deliver { consumer_tag: consumer.into(), delivery_tag, ..Default::default() };
    message(channel, &method, &basic::Properties::new(), body)
}

pub fn message(
    channel: u16,
    method: &impl AnyMethod,
    properties: &basic::Properties<'_>,
    body: &[u8],
) -> Vec<u8> {
    let mut bytes = Vec::new();
    Encoder::new(0).message(&mut bytes, channel, method, properties, body).unwrap();
    bytes
}

/// The header and body frames of a message on channel 1, with any bytes for its properties.
pub fn raw_content(properties: &[u8], body: &[u8]) -> Vec<u8> {
    let header = [&[0, 60, 0, 0][..], &(body.len() as u64).to_be_bytes(), properties].concat();
    let framed = |kind: u8, payload: &[u8]| {
        [&[kind, 0, 1][..], &(payload.len() as u32).to_be_bytes(), payload, &[0xce]].concat()
    };
    [framed(2, &header), framed(3, body)].concat()
}

pub fn frame(channel: u16, method: impl AnyMethod) -> Vec<u8> {
    let mut bytes = Vec::new();
    Encoder::new(0).method(&mut bytes, channel, &method).unwrap();
    bytes
}

pub fn ack(delivery_tag: u64, multiple: bool) -> basic::Ack {
    basic::Ack { delivery_tag, multiple }
}

pub fn refusal(code: u16, text: &str, on: MethodId) -> channel::Close<'_> {
    channel::Close {
        reply_code: ReplyCode(code),
        reply_text: text.into(),
        class_id: on.class,
        method_id: on.method,
    }
}

pub fn names(methods: &[Method<'_>]) -> Vec<&'static str> {
    methods.iter().map(|method| method.info().name).collect()
}

impl Peer {
    /// Plays the first `steps` of the three that a broker has. Returns what the client sent.
    pub async fn shake_hands(&mut self, steps: usize, heartbeat: u16) -> Vec<Method<'static>> {
        self.stream.read_exact(&mut [0; 8]).await.unwrap();
        let mut heard = Vec::new();
        if steps > 0 {
            self.send(
                0,
                connection::Start {
                    server_properties: self.properties.clone(),
                    mechanisms: "PLAIN ANONYMOUS".into(),
                    ..Default::default()
                },
            )
            .await;
            heard.push(self.expect("connection.start-ok").await);
        }
        if steps > 1 {
            self.send(0, connection::Tune { channel_max: 2047, frame_max: 131_072, heartbeat })
                .await;
            heard.extend([
                self.expect("connection.tune-ok").await,
                self.expect("connection.open").await,
            ]);
        }
        if steps > 2 {
            self.send(0, connection::OpenOk).await;
        }
        heard
    }

    pub async fn write(&mut self, bytes: &[u8]) {
        let _ = self.stream.write_all(bytes).await;
    }

    pub async fn send(&mut self, channel: u16, method: impl AnyMethod) {
        self.write(&frame(channel, method)).await;
    }

    /// The next method and its channel, or `None` once the client has hung up.
    pub async fn read(&mut self) -> Option<(u16, Method<'static>)> {
        loop {
            while let Some(frame) = self.decoder.next_frame().unwrap() {
                let channel = frame.channel();
                self.heartbeats += usize::from(frame == Frame::Heartbeat);
                if let Some(command) =
                    self.assemblers.entry(channel).or_default().push(frame).unwrap()
                {
                    self.bodies.extend(command.content.map(|content| content.body.to_vec()));
                    return Some((channel, command.method.into_owned()));
                }
            }
            let mut chunk = [0; 4096];
            let count = self.stream.read(&mut chunk).await.ok().filter(|&count| count > 0)?;
            self.decoder.feed(&chunk[..count]);
        }
    }

    pub async fn expect(&mut self, name: &str) -> Method<'static> {
        let (_, method) =
            self.read().await.unwrap_or_else(|| panic!("the client hung up before {name}"));
        assert_eq!(method.info().name, name);
        method
    }

    /// All that the client sends until it has nothing left to do, which is when a paused clock
    /// moves.
    pub async fn heard(&mut self) -> Vec<Method<'static>> {
        let mut methods = Vec::new();
        while let Ok(Some((_, method))) = timeout(Duration::from_millis(1), self.read()).await {
            methods.push(method);
        }
        methods
    }

    pub async fn say_yes(&mut self, channel: u16, request: Method<'static>) {
        let reply = reply_to(&request);
        self.served.push(request);
        if let Some(reply) = reply {
            self.send(channel, reply).await;
        }
    }

    /// Says yes to every request until `work` is done.
    pub async fn serve<F: IntoFuture>(&mut self, work: F) -> F::Output {
        let serving = async {
            while let Some((channel, request)) = self.read().await {
                self.say_yes(channel, request).await;
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            output = work.into_future() => output,
            never = serving => never,
        }
    }

    /// Says yes to all that comes before this method, and returns its channel.
    pub async fn serve_until(&mut self, name: &str) -> u16 {
        loop {
            match self.read().await.unwrap() {
                (channel, method) if method.info().name == name => return channel,
                (channel, method) => self.say_yes(channel, method).await,
            }
        }
    }

    /// Serves until the client has nothing left to do, and returns what it asked.
    pub async fn serve_until_idle(&mut self) -> Vec<Method<'static>> {
        self.served.clear();
        self.serve(tokio::time::sleep(Duration::from_millis(1))).await;
        std::mem::take(&mut self.served)
    }
}

fn reply_to(request: &Method<'static>) -> Option<Method<'static>> {
    Some(match request {
        _ if !request.expects_reply() => return None,
        Method::ChannelOpen(_) => channel::OpenOk.into(),
        Method::ChannelFlow(_) => channel::FlowOk { active: true }.into(),
        Method::QueueDeclare(m) => {
            queue::DeclareOk { queue: m.queue.clone(), ..Default::default() }.into()
        }
        Method::QueuePurge(_) => queue::PurgeOk::default().into(),
        Method::QueueDelete(_) => queue::DeleteOk::default().into(),
        Method::BasicConsume(m) => basic::ConsumeOk { consumer_tag: m.consumer_tag.clone() }.into(),
        Method::BasicCancel(m) => basic::CancelOk { consumer_tag: m.consumer_tag.clone() }.into(),
        Method::BasicGet(_) => basic::GetEmpty.into(),
        // The other replies have no fields.
        _ => {
            let MethodId { class, method } = request.info().replies[0];
            let bytes =
                [&[1, 0, 0, 0, 0, 0, 4][..], &class.to_be_bytes(), &method.to_be_bytes(), &[0xce]]
                    .concat();
            let Ok(Some((Frame::Method { method, .. }, _))) =
                Frame::decode(&bytes, &Limits::default())
            else {
                panic!("no reply is scripted for {request:?}")
            };
            method.into_owned()
        }
    })
}
