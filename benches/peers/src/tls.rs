//! The minimal peer behind TLS.

use std::sync::Arc;

use anyhow::Result;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use tempfile::NamedTempFile;

pub struct SecuredPeer {
    pub url: String,
    _ca: NamedTempFile,
}

impl SecuredPeer {
    pub fn start() -> Result<Self> {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority.distinguished_name.push(DnType::CommonName, "benchmark CA");
        let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;
        let (key, ca) = (KeyPair::generate()?, NamedTempFile::new()?);
        let certificate =
            CertificateParams::new(["localhost".into()])?.signed_by(&key, &authority)?;
        std::fs::write(&ca, authority.pem())?;

        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let key = PrivatePkcs8KeyDer::from(key.serialize_der());
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(vec![certificate.der().clone()], key.into())?;
        let config = Arc::new(config);
        let port = benches::minimal_peer::start_within(move |socket| {
            Ok(StreamOwned::new(ServerConnection::new(config.clone())?, socket))
        })?;
        let url = format!("amqps://guest:guest@localhost:{port}/%2f?ca={}", ca.path().display());
        Ok(Self { url, _ca: ca })
    }
}
