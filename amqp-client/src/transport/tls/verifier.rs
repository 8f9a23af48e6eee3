//! Decides whether the broker's certificate is trusted.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme};

use super::bundle::Bundle;
use crate::config::Tls;
use crate::error::{Error, Result};

#[derive(Debug)]
pub(super) struct Verifier {
    /// With none, every certificate is accepted.
    trust: Option<Trust>,
    algorithms: WebPkiSupportedAlgorithms,
    saw_certificate: Arc<AtomicBool>,
}

#[derive(Debug)]
struct Trust {
    roots: RootCertStore,
    /// Those that the user named, each of which the broker may show as its own.
    named: Vec<CertificateDer<'static>>,
    max_intermediates: usize,
}

impl Verifier {
    pub fn new(
        settings: &Tls,
        provider: &CryptoProvider,
        saw_certificate: Arc<AtomicBool>,
    ) -> Result<Self> {
        if settings.unverified {
            tracing::warn!("the broker's TLS certificate is not being verified");
        }
        let trust = (!settings.unverified).then(|| Trust::load(settings)).transpose()?;
        Ok(Self { trust, algorithms: provider.signature_verification_algorithms, saw_certificate })
    }

    /// A signature by a key that nobody vouches for proves nothing, and X.509 v1 would fail it.
    fn check_signature(
        &self,
        check: impl FnOnce() -> Result<HandshakeSignatureValid, rustls::Error>,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        if self.trust.is_some() { check() } else { Ok(HandshakeSignatureValid::assertion()) }
    }
}

impl Trust {
    fn load(settings: &Tls) -> Result<Self> {
        let (mut roots, mut named) = (RootCertStore::empty(), Vec::new());
        if settings.roots.is_empty() {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        for source in &settings.roots {
            let certificates = Bundle::read(source, settings)?.certificates()?;
            if roots.add_parsable_certificates(certificates.clone()).0 == 0 {
                return Err(Error::config(format!("{source:?} holds no valid certificate")));
            }
            named.extend(certificates);
        }
        if roots.is_empty() {
            return Err(Error::config(
                "this system has no root certificates: name a CA with cacertfile",
            ));
        }
        Ok(Self { roots, named, max_intermediates: settings.depth.map_or(usize::MAX, usize::from) })
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        self.saw_certificate.store(true, Ordering::Relaxed);
        let Some(trust) = &self.trust else { return Ok(ServerCertVerified::assertion()) };
        let parsed = ParsedCertificate::try_from(own)?;
        let chain = intermediates.get(..trust.max_intermediates).unwrap_or(intermediates);
        let verify_at = |time| {
            let (roots, algorithms) = (&trust.roots, self.algorithms.all);
            verify_server_cert_signed_by_trust_anchor(&parsed, roots, chain, time, algorithms)
        };
        let fails_as = |time, names: &[&str]| {
            matches!(verify_at(time), Err(rustls::Error::InvalidCertificate(why))
                if names.iter().any(|name| is_named(&why, name)))
        };
        // A named certificate needs no issuer. That complaint shows that its dates hold, provided
        // that wrong dates would have been reported first.
        let far_future = UnixTime::since_unix_epoch(Duration::from_secs(u64::MAX));
        let is_trusted_itself = trust.named.iter().any(|named| named == own)
            && fails_as(now, &["CaUsedAsEndEntity", "UnknownIssuer"])
            && fails_as(far_future, &["Expired"]);
        if !is_trusted_itself {
            verify_at(now)?;
        }
        verify_server_name(&parsed, name).map(|()| ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.check_signature(|| {
            verify_tls12_signature(message, certificate, signed, &self.algorithms)
        })
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.check_signature(|| {
            verify_tls13_signature(message, certificate, signed, &self.algorithms)
        })
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// rustls passes some of webpki's errors on with no type that we could match.
pub(super) fn is_named(error: &CertificateError, name: &str) -> bool {
    let shown = format!("{error:?}");
    shown.trim_start_matches("Other(OtherError(").starts_with(name)
}
