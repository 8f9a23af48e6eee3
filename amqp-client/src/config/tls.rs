use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

/// TLS settings. By default the broker's certificate is verified against the system's roots.
///
/// Files are read at each connect, so a renewed certificate is picked up by the next one.
///
/// ```
/// use amqp_client::{Config, Tls};
///
/// let tls = Tls::new().ca_file("ca.pem").identity_files("client.pem", "client.key");
/// let config = Config::new().hosts([("rabbit.internal", 5671)]).tls(tls);
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Tls {
    pub(crate) roots: Vec<Pem>,
    pub(crate) identity: Option<(Pem, Pem)>,
    pub(crate) server_name: Option<String>,
    pub(crate) without_sni: bool,
    pub(crate) unverified: bool,
    pub(crate) custom: Option<Arc<rustls::ClientConfig>>,
}

#[derive(Clone)]
pub(crate) enum Pem {
    File(PathBuf),
    Text(Vec<u8>),
}

// The text may be a private key.
impl fmt::Debug for Pem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.fmt(f),
            Self::Text(_) => f.write_str("the PEM text"),
        }
    }
}

impl Tls {
    /// Verifies the broker against the system's roots, and shows no client certificate.
    pub fn new() -> Self {
        Self::default()
    }

    /// Uses your own rustls config. Of the other settings, only the server name may be added.
    ///
    /// Needs the `rustls-0_23` feature, which ties your build to that version of rustls.
    #[cfg(feature = "rustls-0_23")]
    pub fn from_rustls(config: Arc<rustls::ClientConfig>) -> Self {
        Self { custom: Some(config), ..Self::default() }
    }

    /// Trusts the certificates in this PEM file instead of the system's. Call it again to add more.
    pub fn ca_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.roots.push(Pem::File(path.into()));
        self
    }

    /// As [`ca_file`](Self::ca_file), from memory.
    pub fn ca_pem(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.roots.push(Pem::Text(pem.into()));
        self
    }

    /// Shows this certificate chain to the broker. Both files are PEM, and the key is unencrypted.
    pub fn identity_files(mut self, chain: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        self.identity = Some((Pem::File(chain.into()), Pem::File(key.into())));
        self
    }

    /// As [`identity_files`](Self::identity_files), from memory.
    pub fn identity_pem(mut self, chain: impl Into<Vec<u8>>, key: impl Into<Vec<u8>>) -> Self {
        self.identity = Some((Pem::Text(chain.into()), Pem::Text(key.into())));
        self
    }

    /// Asks for and verifies this name instead of the host's.
    pub fn server_name(mut self, name: &str) -> Self {
        self.server_name = Some(name.to_owned());
        self
    }

    /// Sends no server name indication. The certificate is still verified.
    pub fn without_sni(mut self) -> Self {
        self.without_sni = true;
        self
    }

    /// Accepts any certificate, so **anyone on the path can read the password and every message**.
    pub fn danger_accept_any_certificate(mut self) -> Self {
        self.unverified = true;
        self
    }
}
