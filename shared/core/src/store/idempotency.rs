//! An `Idempotency-Key`, with the request that it came with.

use serde::Serialize;

use crate::{Error, Result};

pub struct Idempotency {
    pub key: String,
    pub request_hash: [u8; 32],
}

impl Idempotency {
    pub fn of(key: Option<&str>, request: &impl Serialize) -> Result<Option<Self>> {
        crate::model::check_label("Idempotency-Key", key, 255)?;
        Ok(key.map(|key| Self {
            key: key.into(),
            request_hash: crate::secrets::hash(crate::to_json(request).as_bytes()),
        }))
    }

    pub fn check(&self, first_request_hash: &[u8]) -> Result<()> {
        if self.request_hash == first_request_hash {
            return Ok(());
        }
        Err(Error::Conflict("this Idempotency-Key was already used with another body".into()))
    }
}
