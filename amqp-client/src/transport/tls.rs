//! TLS by rustls. The crypto provider is always passed, since a program that links two has no
//! default.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{
    WebPkiSupportedAlgorithms, ring, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};

use crate::config::{Host, Pem, Stream, Tls};
use crate::error::{Error, ErrorKind, Result};

const MAX_PEM_BYTES: u64 = 16 << 20;

pub(super) async fn secure(stream: Stream, host: &Host, settings: &Tls) -> Result<Stream> {
    let name = settings.server_name.as_deref().unwrap_or(host.name()).trim();
    let name = ServerName::try_from(name.to_owned())
        .map_err(|_| Error::config(format!("{name:?} is not a valid TLS server name")))?;
    let settings = settings.clone();
    let config = tokio::task::spawn_blocking(move || client_config(settings))
        .await
        .map_err(Error::config)??;
    match tokio_rustls::TlsConnector::from(config).connect(name, stream).await {
        Ok(stream) => Ok(Box::pin(stream)),
        Err(error) => {
            let hint = match error.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {
                    "name its CA with cacertfile"
                }
                Some(rustls::Error::InvalidCertificate(_)) => {
                    "check the broker's certificate and the server name"
                }
                Some(rustls::Error::AlertReceived(_)) => "does it need a client certificate?",
                _ => "is this a TLS port? Plain AMQP is amqp://",
            };
            Err(Error::io(ErrorKind::Tls, format!("TLS with {host} failed"), &error)
                .hint(ErrorKind::Tls, hint))
        }
    }
}

fn client_config(settings: Tls) -> Result<Arc<ClientConfig>> {
    if let Some(custom) = settings.custom {
        if !settings.roots.is_empty()
            || settings.identity.is_some()
            || settings.unverified
            || settings.without_sni
        {
            return Err(Error::config(
                "with Tls::from_rustls, put all but the server name in the rustls config",
            ));
        }
        return Ok(custom);
    }
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but is far lighter to build"
    )]
    let provider = Arc::new(ring::default_provider());
    let algorithms = provider.signature_verification_algorithms;
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(Error::config)?;
    let builder = if settings.unverified {
        tracing::warn!("the broker's TLS certificate is not being verified");
        builder.dangerous().with_custom_certificate_verifier(Arc::new(AcceptAny(algorithms)))
    } else {
        builder.with_root_certificates(roots(&settings.roots)?)
    };
    let mut config = match &settings.identity {
        None => builder.with_no_client_auth(),
        Some((chain, key)) => {
            // The parser's own error can quote a line of the key.
            let secret = PrivateKeyDer::from_pem_slice(&read(key)?).map_err(|_| {
                Error::config(format!("{key:?} holds no unencrypted PEM private key"))
            })?;
            builder.with_client_auth_cert(certificates(chain)?, secret).map_err(|e| {
                Error::config(format!("the client certificate and key cannot be used: {e}"))
            })?
        }
    };
    config.enable_sni = !settings.without_sni;
    Ok(Arc::new(config))
}

fn roots(own: &[Pem]) -> Result<RootCertStore> {
    let mut store = RootCertStore::empty();
    if own.is_empty() {
        store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    }
    for pem in own {
        if store.add_parsable_certificates(certificates(pem)?).0 == 0 {
            return Err(Error::config(format!("{pem:?} holds no valid certificate")));
        }
    }
    if store.is_empty() {
        return Err(Error::config(
            "this system has no root certificates: name a CA with cacertfile",
        ));
    }
    Ok(store)
}

fn certificates(pem: &Pem) -> Result<Vec<CertificateDer<'static>>> {
    let all = CertificateDer::pem_slice_iter(&read(pem)?).collect::<Result<Vec<_>, _>>();
    all.ok()
        .filter(|all| !all.is_empty())
        .ok_or_else(|| Error::config(format!("{pem:?} holds no PEM certificate")))
}

/// PEM is ASCII, so dropping all else undoes a byte-order mark and UTF-16 alike.
fn read(pem: &Pem) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match pem {
        Pem::Text(text) => bytes.clone_from(text),
        Pem::File(path) => {
            let read = File::open(path)
                .and_then(|file| file.take(MAX_PEM_BYTES + 1).read_to_end(&mut bytes));
            if read
                .map_err(|e| Error::io(ErrorKind::Config, format!("cannot read {path:?}"), &e))?
                as u64
                > MAX_PEM_BYTES
            {
                return Err(Error::config(format!("{path:?} is over the limit of 16 MiB")));
            }
        }
    }
    bytes.retain(|byte| (1..=127).contains(byte));
    Ok(bytes
        .split(|byte| b"\r\n".contains(byte))
        .map(<[u8]>::trim_ascii)
        .collect::<Vec<_>>()
        .join(&b'\n'))
}

#[derive(Debug)]
struct AcceptAny(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AcceptAny {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signed, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signed, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
