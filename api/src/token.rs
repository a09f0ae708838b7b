//! Browser tokens: short-lived JWTs that may do a small part of what their key may.

use askd_core::{ChatId, Error, KeyId, model::now, secrets::Keyring};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::error::{ApiError, ApiResult};

const SESSION_TTL: std::time::Duration = std::time::Duration::from_secs(7 * 86_400);

#[derive(Serialize, Deserialize)]
pub struct Token {
    /// The API key that made the token. Revoking the key revokes the token.
    pub key: KeyId,
    /// A session has no scope, and may do all that its key may.
    pub scope: Option<Scope>,
    /// The time of expiry, in seconds since 1970.
    pub exp: i64,
    /// Whether a scoped token is shown errors as its key would be.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub full_errors: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    Chat(ChatId),
    User { name: String, assistants: Vec<String> },
}

/// Makes the token for the sign-in link that `askd serve` prints. Unlike the key it expires, since such
/// output ends up in logs.
pub fn session(key: KeyId, keyring: &Keyring) -> Option<String> {
    let token = Token { key, scope: None, exp: (now() + SESSION_TTL).timestamp(), full_errors: false };
    token.sign(keyring).ok()
}

pub fn sign(claims: &impl Serialize, keyring: &Keyring) -> ApiResult<String> {
    let key = EncodingKey::from_secret(keyring.token_keys().next().unwrap_or_default());
    let signed = key.and_then(|key| jsonwebtoken::encode(&Header::default(), claims, &key));
    Ok(signed.map_err(Error::internal)?)
}

/// Returns the claims if askd has signed them. Their expiry is for the caller to check.
pub fn read_signed<T: DeserializeOwned>(text: &str, keyring: &Keyring) -> Option<T> {
    let mut validation = Validation::new(Algorithm::HS256);
    validation.validate_exp = false;
    let decode =
        |key| jsonwebtoken::decode::<T>(text, &DecodingKey::from_secret(key).ok()?, &validation).ok();
    Some(keyring.token_keys().find_map(decode)?.claims)
}

impl Token {
    pub fn sign(&self, keyring: &Keyring) -> ApiResult<String> {
        sign(self, keyring)
    }

    pub fn verify(text: &str, keyring: &Keyring) -> ApiResult<Self> {
        let token: Self =
            read_signed(text, keyring).ok_or(ApiError::Unauthorized("the token is not valid"))?;
        if token.exp <= now().timestamp() {
            return Err(ApiError::Unauthorized("the token has expired"));
        }
        Ok(token)
    }

    /// Tells a token from an API key, which never contains a dot.
    pub fn looks_like_one(credential: &str) -> bool {
        credential.contains('.')
    }
}
