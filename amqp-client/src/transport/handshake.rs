//! The protocol header, the login, tuning, and entering the virtual host.

use std::io;
use std::time::Duration;

use amqp_protocol::{
    AnyMethod, DecodeError, DecodeErrorKind, Encoder, FieldTable, Frame, Limits, Method,
    ProtocolHeader, ReplyCode, connection,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{Session, frame_log};
use crate::config::{Config, Credentials, Host, Sasl, Stream};
use crate::engine::{MAX_EARLY_NOTICES, ServerInfo, is_notice, refusal};
use crate::error::{Error, ErrorKind, Result};

/// Used when neither side sets a limit, since a frame is held in memory whole.
const LARGEST_FRAME_MAX: u32 = 8 << 20;

/// Zero means no limit, or no heartbeats.
#[derive(Clone, Copy)]
struct Tuning {
    channel_max: u16,
    frame_max: u32,
    heartbeat: u16,
}

struct Peer {
    stream: Stream,
    unread: Vec<u8>,
    /// Frames that the engine is to read first.
    notices: Vec<Vec<u8>>,
}

pub(super) async fn run(
    stream: Stream,
    host: &Host,
    config: &Config,
    credentials: &Credentials,
) -> Result<Session> {
    let mut peer = Peer { stream, unread: Vec::new(), notices: Vec::new() };
    let hint = |_error: &io::Error| {
        #[cfg(feature = "tls")]
        if let Some(settings) = &config.tls {
            return super::tls::for_refusal(_error, settings);
        }
        "is this an AMQP port and not the management UI's, and is the broker ready?"
    };
    peer.write(&ProtocolHeader::V0_9_1.to_bytes()).await;
    let start = match peer.read(hint).await? {
        Method::ConnectionStart(start) => start,
        other => return Err(unexpected(&other)),
    };
    let offer = log_in(&mut peer, &start, config, credentials).await?;
    let Tuning { channel_max, frame_max, heartbeat } = tune(offer, config)?;
    peer.send(&connection::TuneOk { channel_max, frame_max, heartbeat, ..Default::default() })
        .await?;
    peer.send(&connection::Open { virtual_host: (&config.vhost).into(), ..Default::default() })
        .await?;
    let hint = match frame_max {
        1..8192 => "RabbitMQ 4.1 and later need a frame_max of 8192 or more",
        _ => "the login was accepted, so the link or the broker failed",
    };
    match peer.read(|_| hint).await {
        Ok(Method::ConnectionOpenOk(_)) => {}
        Ok(other) => return Err(unexpected(&other)),
        Err(error) if error.code() == Some(ReplyCode::NOT_ALLOWED) => {
            let hint = format!(
                "check that the vhost {:?} exists and that the user may use it",
                config.vhost
            );
            return Err(error.hint(ErrorKind::ConnectionClosed, hint));
        }
        Err(error) => return Err(error),
    }
    let info = ServerInfo {
        host: host.clone(),
        properties: start.server_properties,
        channel_max,
        frame_max,
        heartbeat: (heartbeat > 0).then(|| Duration::from_secs(heartbeat.into())),
        tls: None,
    };
    Ok(Session {
        tried: Vec::new(),
        stream: peer.stream,
        unread: [peer.notices.concat(), peer.unread].concat(),
        info,
        credentials_lifetime: credentials.lifetime,
    })
}

async fn log_in(
    peer: &mut Peer,
    start: &connection::Start<'_>,
    config: &Config,
    credentials: &Credentials,
) -> Result<Tuning> {
    let is_offered =
        |name: &str| start.mechanisms.split(|&b| b == b' ').any(|offer| offer == name.as_bytes());
    let Some(mut sasl) =
        config.mechanisms.iter().map(|m| m.begin()).find(|sasl| is_offered(sasl.name()))
    else {
        let message = format!(
            "the broker offers the mechanisms {:?}, and none of {:?}",
            start.mechanisms, config.mechanisms
        );
        return Err(Error::new(ErrorKind::Authentication, message));
    };
    let respond = |sasl: &mut dyn Sasl, challenge: Option<&[u8]>| {
        let response = sasl.respond(credentials, challenge);
        response.map_err(|e| {
            Error::new(ErrorKind::Authentication, format!("{} failed: {e}", sasl.name()))
        })
    };
    let response = respond(&mut *sasl, None)?.into();
    let (mechanism, locale) = (sasl.name().to_owned().into(), (&config.locale).into());
    peer.send(&connection::StartOk {
        client_properties: client_properties(config),
        mechanism,
        response,
        locale,
        ..Default::default()
    })
    .await?;
    loop {
        match peer
            .read(|_| "the login may be wrong, or too large for the broker's first frame")
            .await
        {
            Ok(Method::ConnectionTune(connection::Tune {
                channel_max,
                frame_max,
                heartbeat,
                ..
            })) => return Ok(Tuning { channel_max, frame_max, heartbeat }),
            Ok(Method::ConnectionSecure(secure)) => {
                let response = respond(&mut *sasl, Some(&secure.challenge))?.into();
                peer.send(&connection::SecureOk { response, ..Default::default() }).await?;
            }
            Ok(other) => return Err(unexpected(&other)),
            Err(error) if error.code() == Some(ReplyCode::ACCESS_REFUSED) => {
                let hint = "check the user and password; `guest` works on localhost only";
                return Err(error.hint(ErrorKind::Authentication, hint));
            }
            Err(error) => return Err(error),
        }
    }
}

fn client_properties(config: &Config) -> FieldTable<'static> {
    let capabilities = [
        "authentication_failure_close",
        "basic.nack",
        "connection.blocked",
        "consumer_cancel_notify",
        "exchange_exchange_bindings",
        "publisher_confirms",
    ];
    let mut properties = config.client_properties.clone();
    for (name, value) in [
        ("product", env!("CARGO_PKG_NAME")),
        ("version", env!("CARGO_PKG_VERSION")),
        ("platform", "Rust"),
    ] {
        if properties.get(name).is_none() {
            properties.append(name, value);
        }
    }
    // The engine relies on these, so the user can add to them but not take any away.
    let own = config.client_properties.get_table("capabilities").unwrap_or_default();
    properties
        .with("capabilities", capabilities.into_iter().fold(own, |all, name| all.with(name, true)))
}

fn tune(offer: Tuning, config: &Config) -> Result<Tuning> {
    fn lowest<N: Ord + Default + Copy>(offer: N, wish: N, ceiling: N) -> N {
        [offer, wish].into_iter().filter(|&limit| limit != N::default()).fold(ceiling, N::min)
    }
    if (1..4096).contains(&offer.frame_max) {
        return Err(Error::protocol(format!(
            "the broker offers a frame_max of {}, under 4096",
            offer.frame_max
        )));
    }
    let seconds = |interval: Duration| {
        interval.as_nanos().div_ceil(1_000_000_000).try_into().unwrap_or(u16::MAX)
    };
    Ok(Tuning {
        channel_max: lowest(offer.channel_max, config.channel_max, u16::MAX),
        frame_max: lowest(offer.frame_max, config.frame_max, LARGEST_FRAME_MAX),
        heartbeat: config.heartbeat.map_or(offer.heartbeat, seconds),
    })
}

impl Peer {
    async fn send(&mut self, method: &impl AnyMethod) -> Result<()> {
        let mut frame = Vec::new();
        Encoder::new(0).method(&mut frame, 0, method).map_err(Error::config)?;
        frame_log::sent(&frame);
        self.write(&frame).await;
        Ok(())
    }

    /// A failed write is left for the next read to find, which may learn the broker's reason.
    async fn write(&mut self, bytes: &[u8]) {
        if self.stream.write_all(bytes).await.is_ok() {
            self.stream.flush().await.unwrap_or_default();
        }
    }

    /// `hint` gives the likely cause if the peer hangs up at this step.
    async fn read(&mut self, hint: impl Fn(&io::Error) -> &'static str) -> Result<Method<'static>> {
        loop {
            // A peer that floods us must not keep the deadline from being checked.
            tokio::task::coop::consume_budget().await;
            let (method, size) = match Frame::decode(&self.unread, &Limits::default())
                .map_err(not_amqp)?
            {
                Some((Frame::Method { channel: 0, method }, size)) => {
                    (Some(method.into_owned()), size)
                }
                Some((Frame::Heartbeat, size)) => (None, size),
                Some(_) => {
                    return Err(Error::protocol("a frame for a channel came during the handshake"));
                }
                None => {
                    self.unread.reserve(1024);
                    let error = match self.stream.read_buf(&mut self.unread).await {
                        Ok(0) => io::ErrorKind::UnexpectedEof.into(),
                        Ok(_) => continue,
                        Err(error) => error,
                    };
                    let (kind, what) =
                        (ErrorKind::Connect, "the peer hung up during the handshake");
                    return Err(Error::io(kind, what, &error).hint(kind, hint(&error)));
                }
            };
            let frame: Vec<u8> = self.unread.drain(..size).collect();
            if method.as_ref().is_some_and(is_notice) {
                self.notices.push(frame);
                self.notices.truncate(MAX_EARLY_NOTICES);
                continue;
            }
            frame_log::received(&frame);
            match method {
                Some(Method::ConnectionClose(close)) => {
                    self.send(&connection::CloseOk::default()).await?;
                    return Err(refusal(&close));
                }
                Some(method) => return Ok(method),
                None => {}
            }
        }
    }
}

fn not_amqp(error: DecodeError) -> Error {
    let hint = match error.kind() {
        DecodeErrorKind::Http => "the management UI's, perhaps; AMQP is usually on 5672",
        DecodeErrorKind::Tls => "use amqps://",
        _ => "is this an AMQP 0-9-1 port?",
    };
    Error::protocol(error).hint(ErrorKind::Protocol, hint)
}

fn unexpected(method: &Method<'_>) -> Error {
    Error::protocol(format!("unexpected {} during the handshake", method.info().name))
}
