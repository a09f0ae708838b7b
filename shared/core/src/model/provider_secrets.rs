//! A provider's two secrets that are JSON objects. Each is kept as its text, and encrypted as a key is.

use std::collections::BTreeMap;

use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::{Error, Result};

const MAX_HEADERS: usize = 32;
/// These say where a request goes and how its bytes are framed, which is not a gateway's business.
const RESERVED_HEADERS: &[&str] =
    &["host", "content-length", "transfer-encoding", "connection", "upgrade", "te", "trailer", "expect"];

/// Takes a JSON value, or its text. An error about its shape comes later, and quotes none of it.
pub(super) fn json_text<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<SecretString>, D::Error> {
    Ok(match Value::deserialize(deserializer)? {
        Value::Null => None,
        Value::Object(fields) if fields.is_empty() => None,
        Value::String(text) => Some(text.into()),
        other => Some(other.to_string().into()),
    })
}

pub(super) fn parse_headers(json: &SecretString) -> Result<HeaderMap> {
    let given: BTreeMap<String, String> = serde_json::from_str(json.expose_secret())
        .map_err(|_| Error::invalid("headers must be an object whose values are strings"))?;
    if given.len() > MAX_HEADERS {
        return Err(Error::Invalid(format!("headers is past the limit of {MAX_HEADERS}")));
    }
    let header = |(name, value): (String, String)| {
        let invalid = |why: &str| Error::Invalid(format!("headers: `{name:.40}` {why}"));
        let parsed: HeaderName = name.parse().map_err(|_| invalid("is not a name that a header can have"))?;
        if RESERVED_HEADERS.contains(&parsed.as_str()) {
            return Err(invalid("is set by askd, and cannot be changed"));
        }
        let value = HeaderValue::from_str(value.trim()).ok().filter(|_| value.is_ascii());
        let mut value = value.ok_or_else(|| invalid("holds a line break or a character outside ASCII"))?;
        value.set_sensitive(true);
        Ok((parsed, value))
    };
    given.into_iter().map(header).collect()
}

/// Returns the project that a Google service account belongs to.
pub(super) fn project_of(credentials: &SecretString) -> Option<String> {
    let key: Value = serde_json::from_str(credentials.expose_secret()).ok()?;
    key["project_id"].as_str().map(String::from)
}
