use std::sync::Arc;

use amqp_client::rustls::crypto::CryptoProvider;
use amqp_client::rustls::pki_types::pem::PemObject;
use amqp_client::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use amqp_client::testing::TestBroker;
use amqp_client::*;
use tokio::net::TcpListener;

use crate::support::certificates::Authority;
use crate::support::says;

#[allow(deprecated, reason = "ring is the provider that the client links")]
fn ring() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Connects to a TLS server with a certificate for `names`, and returns the SNI that it saw.
async fn connect(
    authority: &Authority,
    names: &[&str],
    host: &str,
    tls: Tls,
) -> Result<Option<String>> {
    // A program that links two providers has no usable default. This one has none either.
    let _ = CryptoProvider { cipher_suites: Vec::new(), ..ring() }.install_default();

    serve(authority.issue(names), host, tls).await
}

async fn serve((chain, key): (String, String), host: &str, tls: Tls) -> Result<Option<String>> {
    let chain = vec![CertificateDer::from_pem_slice(chain.as_bytes()).unwrap()];
    let presented = chain[0].to_vec();
    let server = rustls::ServerConfig::builder_with_provider(ring().into())
        .with_safe_default_protocol_versions()
        .unwrap();
    let server = server
        .with_no_client_auth()
        .with_single_cert(chain, PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap());
    let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(server.unwrap()));
    let listener =
        TcpListener::bind(if host == "[::1]" { "[::1]:0" } else { "127.0.0.1:0" }).await.unwrap();
    let port = listener.local_addr().unwrap().port();
    let serving = tokio::spawn(async move {
        let mut stream = acceptor.accept(listener.accept().await.unwrap().0).await.ok()?;
        let _ = tokio::io::copy_bidirectional(
            &mut stream,
            &mut TestBroker::new().open_stream().unwrap(),
        )
        .await;
        stream.get_ref().1.server_name().map(str::to_owned)
    });
    let connection =
        Connection::connect(Config::from_url(&format!("amqps://u:p@{host}:{port}"))?.tls(tls))
            .await?;
    let agreed = connection.server_info().tls.unwrap();
    assert_eq!((agreed.version, agreed.certificates), (TlsVersion::V1_3, vec![presented.into()]));
    connection.publisher().await?.publish("", "q", vec![7; 300_000]).await?.await?;
    connection.close().await?;
    Ok(serving.await.unwrap())
}

#[tokio::test]
async fn sni_is_for_names_only_and_the_certificate_is_always_checked() {
    let authority = Authority::new();
    let trusting = || Tls::new().ca_pem(authority.pem());
    for (name, host, tls, sni) in [
        ("localhost", "localhost", trusting(), Some("localhost")),
        ("127.0.0.1", "127.0.0.1", trusting(), None),
        ("::1", "[::1]", trusting(), None),
        ("rabbit.test", "127.0.0.1", trusting().server_name("rabbit.test"), Some("rabbit.test")),
        ("localhost", "localhost", trusting().without_sni(), None),
    ] {
        assert_eq!(connect(&authority, &[name], host, tls.clone()).await.unwrap().as_deref(), sni);
        let error = connect(&authority, &["other.test"], host, tls).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Tls, "{error}");
    }
}

#[tokio::test]
async fn an_unknown_ca_fails_unless_verification_is_off_or_the_users_own() {
    let authority = Authority::new();
    let attempt = |tls| connect(&authority, &["localhost"], "localhost", tls);
    says(&attempt(Tls::new()).await.unwrap_err(), "cacertfile");
    attempt(Tls::new().danger_accept_any_certificate()).await.unwrap();

    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(authority.pem().as_bytes()).unwrap()).unwrap();
    let own = rustls::ClientConfig::builder_with_provider(ring().into())
        .with_safe_default_protocol_versions()
        .unwrap();
    attempt(Tls::from_rustls(own.with_root_certificates(roots).with_no_client_auth().into()))
        .await
        .unwrap();
}

#[tokio::test]
async fn pem_is_read_however_it_was_saved() {
    let authority = Authority::new();
    let attempt = |tls| connect(&authority, &["localhost"], "localhost", tls);
    let windows = format!("\u{feff}{}", authority.pem().replace('\n', " \r\n  "));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let pasted =
        ["\\n", " ", "\r"].map(|end| format!("\"{}\"", authority.pem().replace('\n', end)));
    for pem in pasted.map(String::into_bytes).into_iter().chain([windows.into_bytes(), utf16]) {
        attempt(Tls::new().ca_pem(pem)).await.unwrap();
    }
    says(&attempt(Tls::new().ca_pem("junk")).await.unwrap_err(), "holds no PEM certificate");
    says(
        &attempt(Tls::new().ca_file("missing.pem")).await.unwrap_err(),
        "cannot read \"missing.pem\"",
    );
    assert!(!format!("{:?}", Tls::new().identity_pem("chain", "SECRET")).contains("83"));
}

#[tokio::test]
async fn a_named_certificate_is_trusted_only_within_its_dates() {
    for is_ca in [rcgen::IsCa::NoCa, rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained)] {
        for (from, to, fault) in
            [(2000, 3000, None), (2000, 2001, Some("expired")), (2999, 3000, Some("not valid yet"))]
        {
            let mut params = rcgen::CertificateParams::new(["localhost".to_owned()]).unwrap();
            params.not_before = rcgen::date_time_ymd(from, 1, 1);
            params.not_after = rcgen::date_time_ymd(to, 1, 1);
            params.is_ca = is_ca;
            let key = rcgen::KeyPair::generate().unwrap();
            let pem = params.self_signed(&key).unwrap().pem();
            let tls = Tls::new().ca_pem(pem.clone());
            match (serve((pem, key.serialize_pem()), "localhost", tls).await, fault) {
                (outcome, Some(fault)) => says(&outcome.unwrap_err(), fault),
                (outcome, None) => drop(outcome.unwrap()),
            }
        }
    }
}
