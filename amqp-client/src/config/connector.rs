use std::any::Any;
use std::pin::Pin;
use std::sync::Arc;
use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use super::BoxFuture;

/// One broker's address.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Host {
    name: String,
    port: u16,
}

impl Host {
    pub(super) fn new(name: &str, port: u16) -> Self {
        Self { name: name.trim().trim_start_matches('[').trim_end_matches(']').to_owned(), port }
    }

    /// A DNS name or an IP address, without brackets.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The port.
    pub fn port(&self) -> u16 {
        self.port
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, port) = (self.name.escape_debug(), self.port);
        if self.name.contains(':') {
            write!(f, "[{name}]:{port}")
        } else {
            write!(f, "{name}:{port}")
        }
    }
}

pub(crate) trait Duplex: AsyncRead + AsyncWrite + Send {}

impl<S: AsyncRead + AsyncWrite + Send> Duplex for S {}

pub(crate) type Stream = Pin<Box<dyn Duplex>>;

#[derive(Clone)]
pub(crate) struct Connector(Arc<dyn Fn(Host) -> BoxFuture<io::Result<Stream>> + Send + Sync>);

impl Connector {
    pub fn new<F, S>(connect: impl Fn(Host) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = io::Result<S>> + Send + 'static,
        S: AsyncRead + AsyncWrite + Send + 'static,
    {
        Self(Arc::new(move |host| {
            let connecting = connect(host);
            Box::pin(async move {
                let stream = connecting.await?;
                if let Some(tcp) = (&stream as &dyn Any).downcast_ref::<TcpStream>() {
                    tcp.set_nodelay(true)?;
                }
                Ok(Box::pin(stream) as Stream)
            })
        }))
    }

    pub async fn connect(&self, host: &Host) -> io::Result<Stream> {
        self.0(host.clone()).await
    }
}

impl fmt::Debug for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Connector")
    }
}
