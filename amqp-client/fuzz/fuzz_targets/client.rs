//! The input interleaves a user's calls with a broker's frames, apt or not, and with lost links.
//! Nothing may panic, and once the connection is closed every call must have ended.
#![no_main]

use std::sync::{Arc, Mutex};
use std::time::Duration;

use amqp_client::protocol::*;
use amqp_client::{Config, Connection, Message, Queue, Settlement, StreamOffset};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::task::{JoinSet, LocalSet};
use tokio::time::{sleep, timeout};

const TICK: Duration = Duration::from_millis(1);

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(LocalSet::new().run_until(run(input)));
});

fn frames(channel: u16, methods: impl IntoIterator<Item = Method<'static>>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for method in methods {
        let headers = FieldTable::new().with("x-stream-offset", i64::MAX);
        let properties = basic::Properties::new().with_headers(headers);
        if Encoder::new(0).message(&mut bytes, channel, &method, &properties, b"body").is_err() {
            Encoder::new(0).method(&mut bytes, channel, &method).unwrap();
        }
    }
    bytes
}

struct Broker {
    stream: DuplexStream,
    decoder: Decoder,
    greeted: bool,
    last_tag: u64,
}

impl Broker {
    /// Gives each waiting request its proper reply, which takes the client to its deeper states.
    async fn answer(&mut self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(1 << 16);
        let _ = timeout(TICK, self.stream.read_buf(&mut bytes)).await;
        self.decoder.feed(&std::mem::take(&mut bytes));
        self.greeted = self.greeted || self.decoder.next_protocol_header().unwrap().is_some();
        while let Some(frame) = self.decoder.next_frame().expect("the client wrote a bad frame") {
            let Frame::Method { channel: channel @ 1.., method } = frame else { continue };
            let reply = match method {
                Method::ChannelOpen(_) => channel::OpenOk.into(),
                Method::ChannelClose(_) => channel::CloseOk.into(),
                Method::ChannelFlow(_) => channel::FlowOk::default().into(),
                Method::ConfirmSelect(_) => confirm::SelectOk.into(),
                Method::TxSelect(_) => tx::SelectOk.into(),
                Method::TxCommit(_) => tx::CommitOk.into(),
                Method::TxRollback(_) => tx::RollbackOk.into(),
                Method::BasicQos(_) => basic::QosOk.into(),
                Method::BasicConsume(_) => basic::ConsumeOk::default().into(),
                Method::BasicCancel(_) => basic::CancelOk::default().into(),
                Method::BasicRecover(_) => basic::RecoverOk.into(),
                Method::QueueDeclare(m) if !m.no_wait => {
                    queue::DeclareOk { queue: "q".into(), ..Default::default() }.into()
                }
                Method::BasicGet(_) => {
                    self.last_tag += 1;
                    basic::GetOk { delivery_tag: self.last_tag, ..Default::default() }.into()
                }
                _ => continue,
            };
            bytes.extend(frames(channel, [reply]));
        }
        bytes
    }

    fn unprompted(&mut self, choice: u8, n: u8) -> Vec<u8> {
        let (delivery_tag, multiple, tag) =
            (u64::from(n >> 3), n & 4 != 0, (n >> 2 & 1).to_string().into());
        let (class_id, method_id) = [(0, 0), (60, 40), (60, 20), (50, 10)][usize::from(n >> 2 & 3)];
        let reply_code = ReplyCode([404, 405, 406, 403][usize::from(n >> 4 & 3)]);
        self.last_tag += 1;
        let method: Method<'_> = match choice {
            0 | 1 => basic::Deliver {
                consumer_tag: tag,
                delivery_tag: self.last_tag,
                ..Default::default()
            }
            .into(),
            2 => basic::Ack { delivery_tag, multiple }.into(),
            3 => basic::Nack { delivery_tag, multiple, requeue: false }.into(),
            4 => basic::Return::default().into(),
            5 => basic::Cancel { consumer_tag: tag, no_wait: true }.into(),
            6 => channel::Close { reply_code, class_id, method_id, ..Default::default() }.into(),
            7 => channel::Flow { active: multiple }.into(),
            8 => channel::CloseOk.into(),
            9 if multiple => connection::Blocked::default().into(),
            9 => connection::Unblocked.into(),
            _ => connection::Close { reply_code, class_id, method_id, ..Default::default() }.into(),
        };
        frames(if choice < 9 { u16::from(n & 3) + 1 } else { 0 }, [method])
    }
}

async fn run(mut input: &[u8]) {
    let broker = Arc::new(Mutex::new(None));
    let slot = broker.clone();
    let config = Config::new()
        .write_buffer(200)
        .delivery_buffer(500)
        .max_message_size(100)
        .connector(move |_| {
            let slot = slot.clone();
            async move {
                let (client, mut stream) = tokio::io::duplex(1 << 16);
                let start = connection::Start { mechanisms: "PLAIN".into(), ..Default::default() };
                let tune = connection::Tune { channel_max: 4, ..Default::default() };
                stream
                    .write_all(&frames(0, [start.into(), tune.into(), connection::OpenOk.into()]))
                    .await?;
                *slot.lock().unwrap() = Some(Broker {
                    stream,
                    decoder: Decoder::default(),
                    greeted: false,
                    last_tag: 0,
                });
                Ok(client)
            }
        });
    let connection = Connection::connect(config).await.unwrap();
    let (mut tasks, mut scripts, mut peer) = (JoinSet::new(), Vec::new(), None);
    while let [choice, n, rest @ ..] = input {
        input = rest;
        peer = broker.lock().unwrap().take().or(peer);
        let Some(broker) = &mut peer else {
            sleep(100 * TICK).await;
            continue;
        };
        let bytes = match choice % 32 {
            choice @ 0..11 => broker.unprompted(choice, *n),
            11 => input.split_off(..input.len().min(usize::from(*n))).unwrap().to_vec(),
            12..20 => broker.answer().await,
            other => {
                match other {
                    20 => peer = None,
                    21 => sleep(u32::from(*n).pow(2) * TICK).await,
                    22 | 23 => scripts.push(tasks.spawn_local(user(
                        connection.clone(),
                        input.split_off(..input.len().min(6)).unwrap().to_vec(),
                        *n,
                    ))),
                    24 if !scripts.is_empty() => scripts[usize::from(*n) % scripts.len()].abort(),
                    _ => sleep(TICK).await,
                }
                continue;
            }
        };
        let _ = timeout(TICK, broker.stream.write_all(&bytes)).await;
    }
    timeout(Duration::from_secs(11), connection.close())
        .await
        .expect("close outlived its deadline")
        .ok();
    timeout(TICK, async { while tasks.join_next().await.is_some() {} })
        .await
        .expect("a call outlived its connection");
}

async fn user(connection: Connection, script: Vec<u8>, kind: u8) -> amqp_client::Result<()> {
    let message = || Message::new("body").mandatory();
    match kind % 4 {
        0 => {
            calls(connection.channel().await?, script, async |c| c.publish("", "", message()).await)
                .await
        }
        1 => {
            calls(connection.publisher().await?, script, async |c| {
                c.publish("", "", message()).await?.await
            })
            .await
        }
        2 => {
            let publisher = connection.publisher().resend_unconfirmed().reopen().await?;
            calls(publisher, script, async |c| c.publish("", "", message()).await.map(drop)).await
        }
        _ => {
            let end = async |c: &amqp_client::TxChannel| {
                if kind & 4 == 0 { c.commit().await } else { c.rollback().await }
            };
            calls(connection.tx_channel().reopen().await?, script, end).await
        }
    }
}

async fn calls<M>(
    channel: amqp_client::Channel<M>,
    script: Vec<u8>,
    own: impl AsyncFn(&amqp_client::Channel<M>) -> amqp_client::Result<()>,
) -> amqp_client::Result<()> {
    let (mut consumers, mut held) = (Vec::new(), Vec::new());
    for step in script {
        let consume = || channel.consume("q").tag(&(step >> 4 & 1).to_string());
        match (step % 16, consumers.last_mut()) {
            (0 | 1, _) => drop(own(&channel).await),
            (2, _) => consumers.extend(consume().prefetch(1).await),
            (3, _) => consumers.extend(consume().no_ack().resubscribe().await),
            (4, _) => {
                consumers.extend(consume().stream_offset(StreamOffset::Next).resubscribe().await)
            }
            (5, _) => drop(consumers.pop()),
            (6, Some(consumer)) => drop(consumer.cancel().await),
            (7 | 8, Some(consumer)) => held.extend(consumer.next().await.and_then(Result::ok)),
            (9, _) => held.extend(channel.get("q").await.ok().flatten()),
            (10, _) => drop(held.pop().map(|delivery| delivery.settle_through(Settlement::Ack))),
            (11, _) => drop(channel.recover().await),
            (12, _) => drop(channel.declare_queue(Queue::server_named().auto_delete()).await),
            (13, _) => drop(
                channel.send(queue::Declare { no_wait: true, ..Queue::classic("q").into() }).await,
            ),
            (14, _) => drop(channel.close().await),
            _ => drop(channel.closed().await),
        }
    }
    Ok(())
}
