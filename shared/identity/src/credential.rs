//! What a call to a provider is authorised with, and how long that lasts.

use std::time::{Duration, SystemTime};

use secrecy::SecretString;

/// A credential that states no expiry is given this lifetime, so that a key which is rotated in its file is
/// picked up without a restart.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(10 * 60);

/// What a call to a provider is authorised with.
#[derive(Clone, Debug)]
pub enum Credential {
    /// An OAuth access token, from Google or Azure.
    Bearer(SecretString),
    /// The keys that sign a request to AWS.
    Aws { access_key_id: SecretString, secret_access_key: SecretString, session_token: Option<SecretString> },
}

#[derive(Clone, Debug)]
pub(crate) struct ExpiringCredential {
    pub credential: Credential,
    /// This is wall-clock time, because a monotonic clock stands still while the machine is suspended.
    expires_at: SystemTime,
}

impl ExpiringCredential {
    pub fn new(credential: Credential, expires_at: Option<SystemTime>) -> Self {
        let expires_at = expires_at.unwrap_or_else(|| SystemTime::now() + DEFAULT_LIFETIME);
        Self { credential, expires_at }
    }

    pub fn time_left(&self) -> Duration {
        self.expires_at.duration_since(SystemTime::now()).unwrap_or_default()
    }
}
