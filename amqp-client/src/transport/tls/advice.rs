//! What a failed TLS handshake means, in words that say what to change.

use std::io;

use rustls::{AlertDescription as Alert, CertificateError};

use super::verifier::is_named;
use crate::config::Tls;

pub(super) const KEY_TYPES: &str = "RSA of 2048 bits or more, ECDSA on P-256 or P-384, or Ed25519";

pub(super) fn for_failure(error: &io::Error, settings: &Tls, saw_certificate: bool) -> String {
    let key_types = format!("the broker's key must be {KEY_TYPES}: P-521 is not supported");
    let advice = match cause(error) {
        Some(rustls::Error::InvalidCertificate(why)) => match why {
            CertificateError::UnknownIssuer => {
                "name its CA with cacertfile; the broker must send its intermediate \
                 certificates, and no more than `depth` of them"
            }
            _ if is_named(why, "CaUsedAsEndEntity") => {
                "the broker shows a CA's certificate as its own: to trust it, name that very \
                 certificate with cacertfile"
            }
            _ if is_named(why, "UnsupportedCertVersion") => {
                "the broker's certificate is X.509 v1, which names no host: issue it again with \
                 a subjectAltName, as `openssl x509 -req -extfile` does"
            }
            _ if is_named(why, "NotValidForName") => {
                "connect by a name in the certificate's subjectAltName, or set the server name; \
                 its common name does not count"
            }
            _ if is_named(why, "UnsupportedSignatureAlgorithm") => {
                return format!("each key in the broker's chain must be {KEY_TYPES}, with SHA-2");
            }
            _ => "check the broker's certificate, and this machine's clock",
        },
        Some(rustls::Error::AlertReceived(Alert::ProtocolVersion)) => {
            "the broker must allow TLS 1.2 or 1.3"
        }
        Some(rustls::Error::AlertReceived(Alert::UnrecognisedName)) => {
            "the broker does not serve this server name"
        }
        _ if saw_certificate && !matches!(cause(error), Some(rustls::Error::InvalidMessage(_))) => {
            for_refusal(error, settings)
        }
        Some(rustls::Error::AlertReceived(_) | rustls::Error::PeerIncompatible(_)) => {
            return format!("no algorithm suits both sides; {key_types}, and it must offer ECDHE");
        }
        _ => "is this a TLS port? Plain AMQP is amqp://",
    };
    advice.to_owned()
}

/// The broker has shown its certificate, and then ended the handshake. In TLS 1.3 that is
/// noticed only at the first read.
pub(in crate::transport) fn for_refusal(error: &io::Error, settings: &Tls) -> &'static str {
    match cause(error) {
        Some(rustls::Error::AlertReceived(Alert::CertificateExpired)) => {
            "the client certificate has expired, or is not valid yet"
        }
        Some(rustls::Error::AlertReceived(Alert::UnknownCA)) => {
            "the broker does not know who issued the client certificate: add the intermediate \
             certificates to certfile, or the CA to the broker's cacertfile"
        }
        _ if settings.identity.is_none() => "does it need a client certificate?",
        _ => {
            "the broker may have refused the client certificate: check its dates and key usage, \
             that certfile holds the intermediate certificates, and that the broker trusts the CA"
        }
    }
}

fn cause(error: &io::Error) -> Option<&rustls::Error> {
    error.get_ref()?.downcast_ref()
}
