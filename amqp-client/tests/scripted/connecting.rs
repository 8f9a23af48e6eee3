use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use amqp_client::protocol::{Method, connection};
use amqp_client::*;
use tokio::time::{Instant, sleep};

use crate::SECOND;
use crate::support::peer::{connected, listen};
use crate::support::says;

#[tokio::test(start_paused = true)]
async fn each_handshake_step_can_go_silent_hang_up_or_refuse() {
    for step in 0..3 {
        for kind in [ErrorKind::Timeout, ErrorKind::Connect, ErrorKind::ConnectionClosed] {
            let ((config, mut listener), started) = (listen(Config::new()), Instant::now());
            let broker = async {
                let mut peer = listener.raw().await;
                peer.shake_hands(step, 0).await;
                sleep(6 * SECOND).await;
                if kind == ErrorKind::ConnectionClosed {
                    let close = connection::Close {
                        reply_code: ReplyCode(541),
                        reply_text: "oops\n".into(),
                        ..Default::default()
                    };
                    peer.send(0, close).await;
                }
                (kind != ErrorKind::Connect).then_some(peer)
            };
            let error = tokio::join!(Connection::connect(config), broker).0.unwrap_err();
            assert_eq!(error.kind(), kind, "{error}");
            assert!(started.elapsed() <= 10 * SECOND);
            if kind == ErrorKind::ConnectionClosed {
                assert_eq!(
                    (error.code(), error.broker_text()),
                    (Some(ReplyCode(541)), Some("oops\\n"))
                );
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn one_deadline_covers_opening_the_stream() {
    let config = Config::new()
        .connector(|_| std::future::pending::<std::io::Result<tokio::io::DuplexStream>>());
    says(
        &Connection::connect(config).await.unwrap_err(),
        "timed out after 10s connecting to localhost:5672",
    );
}

#[tokio::test(start_paused = true)]
async fn the_wrong_port_is_named() {
    let cases: [(&[u8], _); 4] = [
        (b"HTTP/1.1 400 Bad Request", "management UI"),
        (b"\x15\x03\x03\x00\x02\x02\x0a", "use amqps://"),
        (b"AMQP\x03\x01\x00\x00", "version refused"),
        (b"", "is this an AMQP port"),
    ];
    for (answer, hint) in cases {
        let (config, mut listener) = listen(Config::new());
        let broker = async { listener.raw().await.write(answer).await };
        says(&tokio::join!(Connection::connect(config), broker).0.unwrap_err(), hint);
    }
}

async fn handshake(config: Config) -> (Connection, Vec<Method<'static>>) {
    let (config, mut listener) = listen(config);
    let (connection, heard) = tokio::join!(Connection::connect(config), async {
        listener.raw().await.shake_hands(3, 60).await
    });
    (connection.unwrap(), heard)
}

#[tokio::test(start_paused = true)]
async fn the_clients_heartbeat_outranks_the_offer() {
    for (wish, agreed) in [(None, 60), (Some(0), 0), (Some(10), 10), (Some(3600), 3600)] {
        let config = wish
            .into_iter()
            .fold(Config::new(), |config, seconds| config.heartbeat(seconds * SECOND));
        let (connection, heard) = handshake(config).await;
        assert_eq!(
            heard[1],
            connection::TuneOk { channel_max: 2047, frame_max: 131_072, heartbeat: agreed }.into()
        );
        assert_eq!(
            connection.server_info().heartbeat.map_or(0, |h| h.as_secs()),
            u64::from(agreed)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn the_login_carries_the_settings() {
    let config =
        Config::new().connection_name("n").client_property("team", "a").locale("fr_FR").vhost("");
    let (_, heard) =
        handshake(config.mechanisms([Mechanism::external(), Mechanism::anonymous()])).await;
    let Method::ConnectionStartOk(login) = &heard[0] else { unreachable!() };
    assert_eq!([&login.mechanism, &login.locale, &login.response], [&"ANONYMOUS", &"fr_FR", &""]);
    assert_eq!(
        ["connection_name", "team"].map(|key| login.client_properties.get_str(key)),
        [Some("n"), Some("a")]
    );
    assert_eq!(heard[2], connection::Open::default().into());
}

#[tokio::test(start_paused = true)]
async fn a_silent_peer_fails_every_waiter_and_any_byte_is_life() {
    let (connection, mut peer) = connected(Config::new().heartbeat(2 * SECOND)).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    for byte in [8, 0, 0] {
        sleep(3 * SECOND).await;
        peer.write(&[byte]).await;
    }
    let last_byte = Instant::now();
    let (request, reason) = tokio::join!(channel.purge_queue("q"), connection.closed());
    assert_eq!(
        (request.unwrap_err().kind(), reason.kind()),
        (ErrorKind::ConnectionLost, ErrorKind::ConnectionLost)
    );
    assert_eq!(last_byte.elapsed().as_secs(), 4);
    peer.heard().await;
    assert!((11..=13).contains(&peer.heartbeats), "{}", peer.heartbeats);
}

#[tokio::test(start_paused = true)]
async fn expiring_tokens_are_renewed_with_heartbeats_on_or_off() {
    for heartbeat in [0, 600] {
        let issued = Arc::new(AtomicU32::new(0));
        let config = Config::new().heartbeat(heartbeat * SECOND).credential_provider(move || {
            let token = format!("token{}", issued.fetch_add(1, Ordering::Relaxed));
            async move { Ok(Credentials::new("u", &token).expires_in(5 * SECOND)) }
        });
        let (_connection, mut peer, mut listener) = crate::support::peer::recovering(config).await;
        for token in ["token1", "token2"] {
            let started = Instant::now();
            let Method::ConnectionUpdateSecret(update) =
                peer.expect("connection.update-secret").await
            else {
                unreachable!()
            };
            assert!(update.new_secret == token && started.elapsed() < 5 * SECOND);
            peer.send(0, connection::UpdateSecretOk).await;
        }
        drop(peer);
        let heard = listener.raw().await.shake_hands(3, 0).await;
        assert!(
            matches!(&heard[0], Method::ConnectionStartOk(login) if login.response == "\0u\0token3")
        );
    }
}

#[test]
fn losing_the_runtime_is_an_error_and_not_a_hang() {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let first = runtime();
    let (connection, _peer) = first.block_on(connected(Config::new()));
    drop(first);
    says(&runtime().block_on(connection.channel().into_future()).unwrap_err(), "runtime shut down");
}

#[tokio::test(start_paused = true)]
async fn extreme_settings_are_harmless() {
    let max = std::time::Duration::MAX;
    let config = Config::new()
        .heartbeat(max)
        .connect_timeout(max)
        .request_timeout(max)
        .close_timeout(max)
        .write_buffer(0);
    let (connection, mut peer) = connected(config).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    channel.publish("", "q", Message::new("").ttl(max)).await.unwrap();
    peer.serve(connection.close()).await.unwrap();
    says(&Connection::connect(Config::new().frame_max(1)).await.unwrap_err(), "at least 4096");
    says(&Connection::connect(Config::new().hosts([("", 0); 0])).await.unwrap_err(), "empty");
}

#[test]
fn handles_can_cross_threads() {
    fn shareable<T: Clone + Send + Sync>() {}
    fn movable<T: Send + Sync + Unpin>() {}
    shareable::<(Connection, Channel, Publisher, TxChannel, Config, Error, Message)>();
    movable::<(Consumer, Delivery, Acker, Receipt, Returns, ConnectionEvents)>();
}
