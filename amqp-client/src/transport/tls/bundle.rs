//! Finds the certificates and keys in a file, whatever its format and however it was saved.
//! No error quotes the file, which may hold a key.

use std::fs::File;
use std::io::Read;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::config::{Source, Tls};
use crate::error::{Error, ErrorKind, Result};

const MAX_FILE_BYTES: u64 = 16 << 20;

const INTEGER: u8 = 0x02;
const OBJECT_IDENTIFIER: u8 = 0x06;
const SEQUENCE: u8 = 0x30;

pub(super) struct Bundle<'a> {
    source: &'a Source,
    password: Option<&'a str>,
    certificates: Vec<Vec<u8>>,
    /// A key is decrypted only if it is asked for.
    keys: Vec<(Encryption, Vec<u8>)>,
}

pub(super) enum Encryption {
    None,
    Pkcs8,
    /// OpenSSL's traditional format, with the value of its `DEK-Info` header.
    #[cfg_attr(not(feature = "encrypted-keys"), allow(dead_code))]
    Traditional(String),
}

impl<'a> Bundle<'a> {
    pub fn read(source: &'a Source, settings: &'a Tls) -> Result<Self> {
        let password = settings.password.as_ref().map(|password| password.0.as_str());
        let mut bundle = Self { source, password, certificates: Vec::new(), keys: Vec::new() };
        let bytes = load(source)?;
        // PEM is ASCII, so dropping all else undoes a byte-order mark and UTF-16 alike.
        let text: String =
            bytes.iter().filter(|byte| (1..=127).contains(*byte)).map(|&b| char::from(b)).collect();
        // An environment variable or a JSON string spells its line ends out.
        let text = text.replace("\\r", " ").replace("\\n", " ");
        let mut sections = text.split("-----BEGIN").skip(1).peekable();
        let outcome = match sections.peek() {
            Some(_) => sections.try_for_each(|section| bundle.add_pem(section)),
            None => bundle.add_der(&bytes),
        };
        outcome.map_err(|cause| bundle.error(&cause))?;
        Ok(bundle)
    }

    pub fn certificates(self) -> Result<Vec<CertificateDer<'static>>> {
        if self.certificates.is_empty() {
            return Err(self.error("holds no PEM certificate, nor a DER or PKCS#12 one"));
        }
        Ok(self.certificates.into_iter().map(Into::into).collect())
    }

    pub fn key(self) -> Result<PrivateKeyDer<'static>> {
        let none = || self.error("holds no private key in PEM, DER or PKCS#12");
        let plain = match self.keys.first().ok_or_else(none)? {
            (Encryption::None, plain) => plain.clone(),
            (how, sealed) => {
                let password = self.password.ok_or_else(|| self.error(NEEDS_PASSWORD))?;
                encrypted::decrypt_key(how, sealed, password).map_err(|cause| self.error(&cause))?
            }
        };
        PrivateKeyDer::try_from(plain).map_err(|_| none())
    }

    fn add_pem(&mut self, section: &str) -> Result<(), String> {
        let (label, rest) = section.split_once("-----").unwrap_or((section, ""));
        let label = label.trim();
        let is_key = label.ends_with("PRIVATE KEY");
        if label.starts_with("OPENSSH") {
            return Err("holds an SSH key, which TLS cannot use".into());
        } else if !is_key && !label.ends_with("CERTIFICATE") && label != "PKCS7" {
            return Ok(());
        }
        let (body, _) =
            rest.split_once("-----END").ok_or("is cut short: an END line is missing")?;
        let (is_traditional, body) =
            body.split_once("DEK-Info:").map_or((false, body), |(_, rest)| (true, rest));
        let mut words = body.split_ascii_whitespace();
        let cipher = if is_traditional { words.next() } else { None };
        let base64: String = words.collect();
        let clean = format!("-----BEGIN CERTIFICATE-----\n{base64}\n-----END CERTIFICATE-----\n");
        let der = CertificateDer::from_pem_slice(clean.as_bytes())
            .map_err(|_| "is damaged: a PEM section is not base64")?;
        match cipher {
            Some(cipher) => self.keys.push((Encryption::Traditional(cipher.into()), der.to_vec())),
            // What follows a "TRUSTED CERTIFICATE" is OpenSSL's own.
            None => {
                self.add_der(sequence(&der).ok_or("is damaged: a PEM section is not DER")?.0)?
            }
        }
        Ok(())
    }

    /// Tells the formats apart by how they begin.
    fn add_der(&mut self, mut bytes: &[u8]) -> Result<(), String> {
        while let Some((whole, contents)) = sequence(bytes) {
            match (contents, sequence(contents)) {
                ([INTEGER, 1, 3, ..], _) => {
                    let (certificates, keys) = encrypted::open_pkcs12(whole, self.password)?;
                    self.certificates.extend(certificates);
                    self.keys.extend(keys.into_iter().map(|key| (Encryption::None, key)));
                    break;
                }
                ([INTEGER, ..], _) => self.keys.push((Encryption::None, whole.to_vec())),
                ([OBJECT_IDENTIFIER, ..], _) => {
                    return Err("is PKCS#7: convert it with `openssl pkcs7 -print_certs`".into());
                }
                (_, Some((_, [OBJECT_IDENTIFIER, ..]))) => {
                    self.keys.push((Encryption::Pkcs8, whole.to_vec()));
                }
                _ => self.certificates.push(whole.to_vec()),
            }
            bytes = &bytes[whole.len()..];
        }
        Ok(())
    }

    fn error(&self, what: &str) -> Error {
        Error::config(format!("{:?} {what}", self.source))
    }
}

pub(super) const NEEDS_PASSWORD: &str =
    "is encrypted: give its password as the URL's `password`, or to Tls::key_password";

/// The DER sequence at the start of `bytes`: all of it, and its contents.
pub(super) fn sequence(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = match bytes {
        [SEQUENCE, short @ 0..=0x7f, rest @ ..] => (usize::from(*short), rest),
        [SEQUENCE, long @ 0x81..=0x83, rest @ ..] => {
            let (digits, rest) = rest.split_at_checked(usize::from(long - 0x80))?;
            (digits.iter().fold(0, |length, &digit| length << 8 | usize::from(digit)), rest)
        }
        _ => return None,
    };
    Some((bytes.get(..bytes.len() - rest.len() + length)?, rest.get(..length)?))
}

fn load(source: &Source) -> Result<Vec<u8>> {
    let path = match source {
        Source::Memory(bytes) => return Ok(bytes.clone()),
        Source::File(path) => path,
    };
    let mut bytes = Vec::new();
    let size = File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|e| Error::io(ErrorKind::Config, format!("cannot read {source:?}"), &e))?;
    if size as u64 > MAX_FILE_BYTES {
        return Err(Error::config(format!("{source:?} is over the limit of 16 MiB")));
    }
    Ok(bytes)
}

#[cfg(feature = "encrypted-keys")]
use super::encrypted;

#[cfg(not(feature = "encrypted-keys"))]
mod encrypted {
    const NO_FEATURE: &str = "which needs the `encrypted-keys` feature of amqp-client";

    pub fn decrypt_key(_: &super::Encryption, _: &[u8], _: &str) -> Result<Vec<u8>, String> {
        Err(format!("is encrypted, {NO_FEATURE}"))
    }

    pub fn open_pkcs12(_: &[u8], _: Option<&str>) -> Result<super::CertificatesAndKeys, String> {
        Err(format!("is PKCS#12, {NO_FEATURE}"))
    }
}

pub(super) type CertificatesAndKeys = (Vec<Vec<u8>>, Vec<Vec<u8>>);
