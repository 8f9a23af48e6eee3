//! `amqp://` URLs. No error quotes the URL, since any part of a mistyped one may be the password.

use std::env;
use std::net::Ipv6Addr;
use std::str::FromStr;
use std::time::Duration;

use super::{Config, Mechanism};
use crate::error::{Error, ErrorKind, Result};

const ESCAPE: &str = "escape `#`, `/`, `?`, `@` and `%` in the user, password and vhost as \
    %23, %2F, %3F, %40 and %25";
const TLS_PARAMETERS: [&str; 8] = [
    "cacertfile",
    "certfile",
    "keyfile",
    "password",
    "depth",
    "verify",
    "fail_if_no_peer_cert",
    "server_name_indication",
];
/// pika's parameters, and what to use in their place.
const EQUIVALENTS: [(&str, &str); 8] = [
    ("connection_attempts", "Recovery::max_attempts, with retry_first_connect"),
    ("retry_delay", "Recovery::backoff"),
    ("socket_timeout", "connection_timeout, in milliseconds"),
    ("stack_timeout", "connection_timeout, in milliseconds"),
    ("blocked_connection_timeout", "Config::request_timeout"),
    ("client_properties", "Config::client_property"),
    ("ssl_options", "amqps:// with cacertfile, certfile and keyfile"),
    ("locale", "Config::locale"),
];

impl Config {
    /// Reads `amqp[s]://user:password@host:port,host:port/vhost?name=value`. Every part is
    /// optional.
    ///
    /// The parameters are `heartbeat` (seconds), `connection_timeout` (milliseconds),
    /// `channel_max`, `frame_max`, `auth_mechanism` (repeatable), and with `amqps`: `cacertfile`,
    /// `certfile`, `keyfile`, `password`, `depth`, `verify` and `server_name_indication`. Any other
    /// is an error. Quotes around the URL, and Celery's `pyamqp://host//`, are understood.
    ///
    /// A bare trailing slash means the vhost `/`, as those who type it intend. The URI
    /// specification says the empty vhost, which [`vhost`](Self::vhost) can still name.
    pub fn from_url(url: &str) -> Result<Self> {
        parse(url).map_err(|cause| Error::config(format!("invalid AMQP URL: {cause}")))
    }

    /// Reads the URL in `AMQP_URL`, or else in `RABBITMQ_URL`. It is an error if neither has one.
    pub fn from_env() -> Result<Self> {
        for name in ["AMQP_URL", "RABBITMQ_URL"] {
            match env::var(name) {
                Ok(url) if !url.trim().is_empty() => {
                    return Self::from_url(&url).map_err(|e| e.causing(ErrorKind::Config, name));
                }
                Err(env::VarError::NotUnicode(_)) => {
                    return Err(Error::config(format!("{name} is not UTF-8")));
                }
                _ => {}
            }
        }
        Err(Error::config(
            "set AMQP_URL or RABBITMQ_URL to a broker's URL, such as amqp://localhost",
        ))
    }
}

impl FromStr for Config {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self> {
        Self::from_url(url)
    }
}

macro_rules! from_text {
    ($($text:ty),*) => {$(
        impl TryFrom<$text> for Config {
            type Error = Error;

            fn try_from(url: $text) -> Result<Self> {
                url.parse()
            }
        }
    )*};
}

from_text!(&str, &String, String);

fn parse(url: &str) -> Result<Config, String> {
    let url = unquote(url)?;
    if url.contains(char::is_control) {
        return Err("it holds a line break or a control character; is it UTF-16?".into());
    }
    let (scheme, rest) = url.split_once("://").unwrap_or_default();
    let secure = match scheme.to_lowercase().as_str() {
        "amqp" | "pyamqp" => false,
        "amqps" => true,
        _ => return Err("it must start with amqp:// or amqps://".into()),
    };
    if rest.split(';').skip(1).any(|next| next.contains("amqp://") || next.contains("amqps://")) {
        return Err("list several hosts in one URL, as amqp://one,two".into());
    }
    let (authority, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    if url.contains('#') || rest.contains('@') {
        return Err(ESCAPE.into());
    }
    let (path, query) = rest.split_once('?').unwrap_or((rest, ""));

    let mut config = Config::new();
    let mut hosts = authority;
    if let Some((login, after)) = authority.rsplit_once('@') {
        let (user, password) = login.split_once(':').unwrap_or((login, "guest"));
        config = config.credentials(&decode(user)?, &decode(password)?);
        hosts = after;
    }
    config.hosts = hosts.split(',').map(|text| host(text.trim())).collect::<Result<_, _>>()?;
    if config.hosts.len() > 1 && hosts.split(',').any(|text| text.trim().is_empty()) {
        return Err("the list of hosts has an empty entry".into());
    }
    match path.strip_prefix('/').unwrap_or_default() {
        "" => {}
        // Celery leaves a leading one unescaped.
        vhost if vhost.rfind('/') > Some(0) => return Err("write a `/` in the vhost as %2F".into()),
        vhost => config.vhost = decode(vhost)?,
    }
    parameters(config, query, secure)
}

/// Some readers of `.env` files keep the quotes.
fn unquote(url: &str) -> Result<&str, String> {
    let is_blank = |c: char| c.is_whitespace() || "\u{feff}\u{200b}".contains(c);
    let url = url.trim_matches(is_blank);
    for (open, close) in [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')] {
        if let Some(rest) = url.strip_prefix(open) {
            let inside = rest.strip_suffix(close).ok_or("its quotes do not match")?;
            return Ok(inside.trim_matches(is_blank));
        }
    }
    Ok(url)
}

fn host(text: &str) -> Result<(String, Option<u16>), String> {
    let (name, port) = match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((address, port)) if address.parse::<Ipv6Addr>().is_ok() => (address.to_owned(), port),
        _ => {
            let (name, port) = text.split_at(text.find(':').unwrap_or(text.len()));
            let name = decode(name)?.to_lowercase();
            if name.contains(|c: char| !c.is_alphanumeric() && !"-._".contains(c)) {
                return Err("the host is neither a name nor an IP address".into());
            }
            (if name.is_empty() { "localhost".to_owned() } else { name }, port)
        }
    };
    if port.is_empty() || port == ":" {
        return Ok((name, None));
    }
    match port.strip_prefix(':').and_then(|digits| digits.parse().ok()) {
        Some(port @ 1..) => Ok((name, Some(port))),
        _ => {
            Err("the port is not a number from 1 to 65535 (an IPv6 address needs brackets)".into())
        }
    }
}

fn parameters(mut config: Config, query: &str, secure: bool) -> Result<Config, String> {
    let (mut mechanisms, mut for_tls) = (Vec::new(), Vec::new());
    for pair in query.split('&').filter(|pair| !pair.trim().is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let (name, value) = (decode(name.trim())?.to_lowercase(), decode(value.trim())?);
        match name.as_str() {
            "heartbeat" => {
                config.heartbeat = Some(Duration::from_secs(number::<u16>(&name, &value)?.into()))
            }
            "connection_timeout" => {
                config = config.connect_timeout(Duration::from_millis(number(&name, &value)?))
            }
            "channel_max" => config.channel_max = number(&name, &value)?,
            "frame_max" => config.frame_max = number(&name, &value)?,
            "auth_mechanism" => mechanisms.push(match value.to_lowercase().as_str() {
                "plain" => Mechanism::plain(),
                "amqplain" => Mechanism::amqplain(),
                "external" => Mechanism::external(),
                "anonymous" => Mechanism::anonymous(),
                _ => {
                    return Err(
                        "auth_mechanism must be plain, amqplain, external or anonymous".into()
                    );
                }
            }),
            _ if !TLS_PARAMETERS.contains(&name.as_str()) => {
                return Err(match EQUIVALENTS.iter().find(|(theirs, _)| *theirs == name) {
                    Some((_, ours)) => format!("unknown parameter {name:?}: use {ours}"),
                    None if for_tls.iter().any(|(name, _)| name == "password") => {
                        "an unknown parameter follows password: escape `&` in it as %26".into()
                    }
                    None => format!("unknown parameter {name:?}"),
                });
            }
            _ if !secure => return Err(format!("the parameter {name:?} needs amqps://")),
            _ => for_tls.push((name, value)),
        }
    }
    if !mechanisms.is_empty() {
        config.mechanisms = mechanisms;
    }
    if secure { with_tls(config, for_tls) } else { Ok(config) }
}

#[cfg(feature = "tls")]
fn with_tls(config: Config, parameters: Vec<(String, String)>) -> Result<Config, String> {
    let (mut tls, mut chain, mut key) = (super::Tls::new(), None, None);
    for (name, value) in parameters {
        match (name.as_str(), value.to_lowercase().as_str()) {
            ("cacertfile", _) => tls = tls.ca_file(value),
            ("certfile", _) => chain = Some(value),
            ("keyfile", _) => key = Some(value),
            ("password", _) => tls.password = Some(super::tls::Password(value)),
            ("depth", _) => tls.depth = Some(number(&name, &value)?),
            ("verify", "verify_peer" | "true") => tls.unverified = false,
            ("verify", "verify_none" | "false") => tls.unverified = true,
            ("verify", _) => {
                return Err("verify must be verify_peer, verify_none, true or false".into());
            }
            ("server_name_indication", "disable") => tls = tls.without_sni(),
            ("server_name_indication", name) => tls = tls.server_name(name),
            // What is left is fail_if_no_peer_cert, which only a server can act on.
            _ => {}
        }
    }
    match (chain, key) {
        (None, Some(_)) => Err("keyfile needs a certfile".into()),
        (None, None) => Ok(config.tls(tls)),
        (Some(chain), key) => {
            Ok(config.tls(tls.identity_files(&chain, key.as_ref().unwrap_or(&chain))))
        }
    }
}

#[cfg(not(feature = "tls"))]
fn with_tls(_: Config, _: Vec<(String, String)>) -> Result<Config, String> {
    Err("amqps:// needs the `tls` feature of amqp-client".into())
}

fn number<N: FromStr>(name: &str, value: &str) -> Result<N, String> {
    value.parse().map_err(|_| format!("{name} is not a whole number, or is too large"))
}

fn decode(text: &str) -> Result<String, String> {
    let mut pieces = text.split('%');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let digits = piece.split_at_checked(2).filter(|(hex, _)| !hex.starts_with('+'));
        let escape = digits.and_then(|(hex, rest)| Some((u8::from_str_radix(hex, 16).ok()?, rest)));
        let (byte, rest) =
            escape.ok_or("a `%` is not followed by two hex digits: escape it as %25")?;
        bytes.push(byte);
        bytes.extend_from_slice(rest.as_bytes());
    }
    String::from_utf8(bytes).map_err(|_| "its escapes do not spell UTF-8".into())
}

#[cfg(test)]
mod tests;
