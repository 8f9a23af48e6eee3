//! Keys that are kept under a password.

use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, KeyInit, KeyIvInit};
use md5::{Digest, Md5};
use p12_keystore::Pkcs12Archive;
use p12_keystore::error::Error as Pkcs12Error;
use pkcs8::EncryptedPrivateKeyInfoRef;
use pkcs8::pkcs5::pbes2::Kdf;

use super::bundle::{CertificatesAndKeys, Encryption, NEEDS_PASSWORD, sequence};

const WRONG_PASSWORD: &str = "cannot be decrypted: the password is wrong, or it is damaged";
const UNKNOWN_CIPHER: &str = "is encrypted in a way that is not supported, or that takes too \
    long: convert it with `openssl pkcs8 -topk8 -v2 aes256`";

// A file states its own cost, and deriving its key cannot be interrupted.
const MAX_PBKDF2_ITERATIONS: u32 = 1_000_000;
const MAX_SCRYPT_BYTES: u128 = 256 << 20;

pub(super) fn decrypt_key(how: &Encryption, key: &[u8], password: &str) -> Result<Vec<u8>, String> {
    let plain = match how {
        Encryption::None => Some(key.to_vec()),
        Encryption::Pkcs8 => pkcs8(key, password)?,
        Encryption::Traditional(header) => traditional(header, key, password)?,
    };
    // A wrong password passes the padding check once in 256 times.
    let is_der = |plain: &Vec<u8>| sequence(plain).is_some_and(|(whole, _)| whole == plain);
    plain.filter(is_der).ok_or_else(|| WRONG_PASSWORD.into())
}

pub(super) fn open_pkcs12(
    bytes: &[u8],
    password: Option<&str>,
) -> Result<CertificatesAndKeys, String> {
    match Pkcs12Archive::from_pkcs12(bytes, password.unwrap_or_default()) {
        Ok(archive) => Ok((
            archive.certs.iter().map(|bag| bag.cert.as_der().to_vec()).collect(),
            archive.keys.iter().map(|bag| bag.key.as_der().to_vec()).collect(),
        )),
        Err(Pkcs12Error::MacError(_)) if password.is_none() => Err(NEEDS_PASSWORD.into()),
        Err(Pkcs12Error::MacError(_)) => Err(WRONG_PASSWORD.into()),
        Err(error) => Err(format!("cannot be read as PKCS#12: {error}")),
    }
}

fn pkcs8(key: &[u8], password: &str) -> Result<Option<Vec<u8>>, &'static str> {
    let key = EncryptedPrivateKeyInfoRef::try_from(key).map_err(|_| UNKNOWN_CIPHER)?;
    let is_affordable = match key.encryption_algorithm.pbes2().map(|scheme| &scheme.kdf) {
        Some(Kdf::Pbkdf2(kdf)) => kdf.iteration_count <= MAX_PBKDF2_ITERATIONS,
        Some(Kdf::Scrypt(kdf)) => {
            let blocks = u128::from(kdf.block_size) * u128::from(kdf.parallelization);
            128 * blocks * u128::from(kdf.cost_parameter) <= MAX_SCRYPT_BYTES
        }
        _ => false,
    };
    if !is_affordable {
        return Err(UNKNOWN_CIPHER);
    }
    Ok(key.decrypt(password).ok().map(|plain| plain.as_bytes().to_vec()))
}

/// The header is a cipher's name, a comma, and its IV in hex.
fn traditional(header: &str, key: &[u8], password: &str) -> Result<Option<Vec<u8>>, &'static str> {
    let (cipher, hex) = header.split_once(',').ok_or(UNKNOWN_CIPHER)?;
    let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
    let iv: Vec<u8> = (0..hex.len()).step_by(2).map_while(byte).collect();
    // OpenSSL's EVP_BytesToKey, with one round of MD5.
    let seed = [password.as_bytes(), iv.get(..8).ok_or(UNKNOWN_CIPHER)?].concat();
    let first = Md5::digest(&seed);
    let secret = [first, Md5::new().chain_update(first).chain_update(&seed).finalize()].concat();
    Ok(match cipher {
        "AES-128-CBC" => cbc::<aes::Aes128>(&secret[..16], &iv, key),
        "AES-192-CBC" => cbc::<aes::Aes192>(&secret[..24], &iv, key),
        "AES-256-CBC" => cbc::<aes::Aes256>(&secret, &iv, key),
        "DES-EDE3-CBC" => cbc::<des::TdesEde3>(&secret[..24], &iv, key),
        _ => return Err(UNKNOWN_CIPHER),
    })
}

fn cbc<C: BlockCipherDecrypt + KeyInit>(secret: &[u8], iv: &[u8], key: &[u8]) -> Option<Vec<u8>> {
    let cipher = cbc::Decryptor::<C>::new_from_slices(secret, iv).ok()?;
    Some(cipher.decrypt_padded::<Pkcs7>(&mut key.to_vec()).ok()?.to_vec())
}
