//! What a tenant's named collections have in common.

use secrecy::SecretString;
use serde::{Serialize, de::DeserializeOwned};
use utoipa::ToSchema;

use super::Timestamp;
use crate::Result;

/// An entry of a named collection. Its `Serialize` must leave out its secrets.
pub trait Definition: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// What one entry is called, in errors and in the store.
    const NOUN: &'static str;
    /// What a name may hold beside letters and digits.
    const NAME_PUNCTUATION: &'static str = "_-.";

    fn check(&self) -> Result<()>;

    /// Returns the secret fields by name, for the store to encrypt.
    fn secrets(&mut self) -> Vec<(&'static str, &mut Option<SecretString>)> {
        Vec::new()
    }

    /// Returns where the secrets are sent. When this changes they must be given again.
    fn destination(&self) -> Option<String> {
        None
    }
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Named<T> {
    pub name: String,
    #[serde(flatten)]
    pub spec: T,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub updated_at: Timestamp,
}
