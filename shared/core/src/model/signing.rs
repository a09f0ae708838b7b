//! The secrets with which tools' and webhooks' posts are signed, as Standard Webhooks writes them.

use base64::{Engine, prelude::BASE64_STANDARD};
use secrecy::{ExposeSecret, SecretString};

use super::check_label;
use crate::{Error, Result};

const PREFIX: &str = "whsec_";

/// Makes a secret if there is none, and returns it.
pub(super) fn fill(secret: &mut Option<SecretString>) -> Option<String> {
    if secret.is_some() {
        return None;
    }
    let made = format!("{PREFIX}{}", BASE64_STANDARD.encode(rand::random::<[u8; 32]>()));
    *secret = Some(made.clone().into());
    Some(made)
}

/// The key is the base64 after `whsec_`. Any other secret is used as it stands.
pub(super) fn key(secret: Option<&SecretString>) -> Result<Vec<u8>> {
    let secret = secret.map(ExposeSecret::expose_secret);
    check_label("secret", secret, 500)?;
    let secret = secret.unwrap_or_default();
    let key = secret.strip_prefix(PREFIX).map_or(Ok(secret.into()), |key| BASE64_STANDARD.decode(key));
    key.map_err(|_| Error::Invalid(format!("secret must be base64 after {PREFIX}")))
}
