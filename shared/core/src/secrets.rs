//! Everything that comes from the root secret, and the making and hashing of keys.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use chacha20poly1305::{
    XChaCha20Poly1305, XNonce,
    aead::{Aead, KeyInit, Payload},
};
use hkdf::Hkdf;
use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};

use crate::{Error, Result};

pub const MIN_SECRET_CHARS: usize = 32;
const NONCE_BYTES: usize = 24;

/// Generates a random key, with a prefix that says what it is for.
pub fn generate_key(prefix: &str) -> SecretString {
    format!("{prefix}_{}", BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>())).into()
}

/// Keys are long and random, so a fast hash is as safe as a slow one.
pub fn hash(bytes: &[u8]) -> [u8; 32] {
    Sha256::digest(bytes).into()
}

/// The root secret, and during a rotation a second one that is only ever used to read.
#[derive(Clone)]
pub struct Keyring {
    current: DerivedKeys,
    fallback: Option<DerivedKeys>,
}

#[derive(Clone)]
struct DerivedKeys {
    sealing: XChaCha20Poly1305,
    tokens: [u8; 32],
}

impl DerivedKeys {
    fn new(root: &SecretString) -> Self {
        let hkdf = Hkdf::<Sha256>::new(Some(b"askd"), root.expose_secret().as_bytes());
        let derive = |purpose: &[u8]| {
            let mut key = [0; 32];
            hkdf.expand(purpose, &mut key).expect("32 bytes is a valid length for HKDF");
            key
        };
        Self { sealing: XChaCha20Poly1305::new(&derive(b"credentials").into()), tokens: derive(b"tokens") }
    }
}

impl Keyring {
    pub fn new(current: &SecretString, fallback: Option<&SecretString>) -> Self {
        Self { current: DerivedKeys::new(current), fallback: fallback.map(DerivedKeys::new) }
    }

    /// Yields the keys for tokens. The first signs new tokens; any may have signed one that is still in use.
    pub fn token_keys(&self) -> impl Iterator<Item = &[u8]> {
        self.all().map(|keys| &keys.tokens[..])
    }

    pub fn is_rotating(&self) -> bool {
        self.fallback.is_some()
    }

    /// Encrypts `plain`. `owner` is needed again to open the result, so it cannot be moved to another row.
    pub(crate) fn seal(&self, owner: &str, plain: &[u8]) -> Result<Vec<u8>> {
        let nonce = XNonce::from(rand::random::<[u8; NONCE_BYTES]>());
        let payload = Payload { msg: plain, aad: owner.as_bytes() };
        let sealed = self.current.sealing.encrypt(&nonce, payload).map_err(Error::internal)?;
        Ok([&nonce[..], &sealed].concat())
    }

    pub(crate) fn open(&self, owner: &str, sealed: &[u8]) -> Result<Vec<u8>> {
        let plain = sealed.split_first_chunk::<NONCE_BYTES>().and_then(|(nonce, msg)| {
            let payload = || Payload { msg, aad: owner.as_bytes() };
            self.all().find_map(|keys| keys.sealing.decrypt(&XNonce::from(*nonce), payload()).ok())
        });
        plain.ok_or_else(|| Error::Internal(format!("the root secret does not open the secrets of {owner}")))
    }

    fn all(&self) -> impl Iterator<Item = &DerivedKeys> {
        std::iter::once(&self.current).chain(&self.fallback)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sealed_value_opens_only_for_its_owner_and_with_its_key() {
        let old = generate_key("old");
        let new = generate_key("new");
        let sealed = Keyring::new(&old, None).seal("acme", b"sk-1").unwrap();
        assert_eq!(Keyring::new(&new, Some(&old)).open("acme", &sealed).unwrap(), b"sk-1");
        assert!(Keyring::new(&old, None).open("globex", &sealed).is_err());
        assert!(Keyring::new(&new, None).open("acme", &sealed).is_err());
        assert!(Keyring::new(&old, None).open("acme", &sealed[..9]).is_err());
    }
}
