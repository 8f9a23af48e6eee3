use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

/// TLS settings. By default the broker's certificate is verified against the system's roots.
///
/// Certificates and keys may be PEM or DER, and with the `encrypted-keys` feature, PKCS#12.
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
    pub(crate) roots: Vec<Source>,
    pub(crate) identity: Option<(Source, Source)>,
    pub(crate) password: Option<Password>,
    /// The most intermediate certificates that the broker's chain may have.
    pub(crate) depth: Option<u8>,
    pub(crate) server_name: Option<String>,
    pub(crate) without_sni: bool,
    pub(crate) unverified: bool,
    pub(crate) custom: Option<Arc<rustls::ClientConfig>>,
}

#[derive(Clone)]
pub(crate) enum Source {
    File(PathBuf),
    Memory(Vec<u8>),
}

// The data may be a private key.
impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.fmt(f),
            Self::Memory(_) => f.write_str("the data given"),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Password(pub String);

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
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

    /// Trusts the certificates in this file instead of the system's. Call it again to add more.
    /// A self-signed broker is trusted by naming its own certificate here.
    pub fn ca_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.roots.push(Source::File(path.into()));
        self
    }

    /// As [`ca_file`](Self::ca_file), from memory.
    pub fn ca_pem(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.roots.push(Source::Memory(pem.into()));
        self
    }

    /// Shows this certificate chain to the broker. One file may hold both, as PKCS#12 does.
    pub fn identity_files(mut self, chain: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        self.identity = Some((Source::File(chain.into()), Source::File(key.into())));
        self
    }

    /// As [`identity_files`](Self::identity_files), from memory.
    pub fn identity_pem(mut self, chain: impl Into<Vec<u8>>, key: impl Into<Vec<u8>>) -> Self {
        self.identity = Some((Source::Memory(chain.into()), Source::Memory(key.into())));
        self
    }

    /// Opens an encrypted key or a PKCS#12 file. Needs the `encrypted-keys` feature.
    #[cfg(feature = "encrypted-keys")]
    pub fn key_password(mut self, password: &str) -> Self {
        self.password = Some(Password(password.to_owned()));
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
