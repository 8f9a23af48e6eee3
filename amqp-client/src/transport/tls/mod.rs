//! TLS by rustls. The crypto provider is always passed, since a program that links two has no
//! default.

mod advice;
mod bundle;
#[cfg(feature = "encrypted-keys")]
mod encrypted;
mod verifier;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, ClientConnection, ProtocolVersion, RootCertStore};

pub(super) use self::advice::for_refusal;
use self::bundle::Bundle;
use self::verifier::Verifier;
use crate::config::{Host, Source, Stream, Tls};
use crate::engine::{TlsInfo, TlsVersion};
use crate::error::{Error, ErrorKind, Result};

pub(super) async fn secure(
    stream: Stream,
    host: &Host,
    settings: &Tls,
) -> Result<(Stream, Option<TlsInfo>)> {
    let name = settings.server_name.as_deref().unwrap_or(host.name()).trim();
    let name = ServerName::try_from(name.to_owned())
        .map_err(|_| Error::config(format!("{name:?} is not a valid TLS server name")))?;
    let saw_certificate = Arc::new(AtomicBool::new(settings.custom.is_some()));
    let (own, flag) = (settings.clone(), saw_certificate.clone());
    let config = tokio::task::spawn_blocking(move || client_config(&own, flag))
        .await
        .map_err(Error::config)??;
    match tokio_rustls::TlsConnector::from(config).connect(name, stream).await {
        Ok(stream) => {
            let info = info_of(stream.get_ref().1);
            Ok((Box::pin(stream), Some(info)))
        }
        Err(error) => {
            let hint =
                advice::for_failure(&error, settings, saw_certificate.load(Ordering::Relaxed));
            Err(Error::io(ErrorKind::Tls, format!("TLS with {host} failed"), &error)
                .hint(ErrorKind::Tls, hint))
        }
    }
}

fn info_of(connection: &ClientConnection) -> TlsInfo {
    let is_older = connection.protocol_version() == Some(ProtocolVersion::TLSv1_2);
    let chain = connection.peer_certificates().unwrap_or_default();
    TlsInfo {
        version: if is_older { TlsVersion::V1_2 } else { TlsVersion::V1_3 },
        certificates: chain.iter().map(|certificate| certificate.to_vec().into()).collect(),
    }
}

fn client_config(settings: &Tls, saw_certificate: Arc<AtomicBool>) -> Result<Arc<ClientConfig>> {
    if let Some(custom) = &settings.custom {
        if !settings.roots.is_empty()
            || settings.identity.is_some()
            || settings.unverified
            || settings.without_sni
        {
            return Err(Error::config(
                "with Tls::from_rustls, put all but the server name in the rustls config",
            ));
        }
        return Ok(custom.clone());
    }
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but is far lighter to build"
    )]
    let provider = Arc::new(ring::default_provider());
    let verifier = Verifier::new(settings, &provider, saw_certificate)?;
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(Error::config)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match &settings.identity {
        None => builder.with_no_client_auth(),
        Some((chain, key)) => {
            let identity = identity(chain, key, settings, &provider)?;
            builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
        }
    };
    config.enable_sni = !settings.without_sni;
    Ok(Arc::new(config))
}

fn identity(
    chain: &Source,
    key: &Source,
    settings: &Tls,
    provider: &CryptoProvider,
) -> Result<CertifiedKey> {
    let mut certificates = Bundle::read(chain, settings)?.certificates()?;
    let secret = provider.key_provider.load_private_key(Bundle::read(key, settings)?.key()?);
    let secret = secret
        .map_err(|_| Error::config(format!("the key in {key:?} is not {}", advice::KEY_TYPES)))?;
    // rustls' own check refuses X.509 v1, which is for the broker to judge.
    let public = secret.public_key().unwrap_or_else(|| Vec::new().into());
    let is_own = |certificate| public_key_of(certificate).is_some_and(|k| public.ends_with(&k));
    let own = certificates.iter().position(is_own).ok_or_else(|| {
        Error::config(format!("the key in {key:?} belongs to no certificate in {chain:?}"))
    })?;
    certificates[..=own].rotate_right(1);
    Ok(CertifiedKey::new(certificates, secret))
}

/// The parser for roots is the only one that reads every version.
fn public_key_of(certificate: &CertificateDer<'_>) -> Option<Vec<u8>> {
    let mut store = RootCertStore::empty();
    store.add(certificate.clone()).ok()?;
    Some(store.roots.first()?.subject_public_key_info.to_vec())
}
