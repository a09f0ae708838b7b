//! Where a call goes, with which key, and how long it may take.

use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Error, Kind};

/// A key and the only URL that it may be sent to.
#[derive(Clone, Debug)]
pub struct Endpoint {
    pub kind: Kind,
    pub base_url: String,
    pub api_key: Option<SecretString>,
    /// Only Bedrock uses this and `aws_keys`.
    pub region: String,
    pub aws_keys: Option<AwsKeys>,
    pub timeouts: Timeouts,
}

#[derive(Clone, Debug)]
pub struct AwsKeys {
    pub access_key_id: SecretString,
    pub secret_access_key: SecretString,
    pub session_token: Option<SecretString>,
}

impl Endpoint {
    pub(crate) fn url(&self, route: &str) -> String {
        let (base, query) = self.base_url.split_once('?').unwrap_or((&self.base_url, ""));
        let base = base.trim_end_matches('/');
        let path = self.kind.vendor().path;
        // People often write the version into a base URL that should not have it.
        let path = if base.ends_with(path) || base.ends_with("/v1") { "" } else { path };
        let separator = match query {
            "" => "",
            _ if route.contains('?') => "&",
            _ => "?",
        };
        format!("{base}{path}{route}{separator}{query}")
    }

    /// Makes an error fit to be stored and shown.
    pub(crate) fn scrub(&self, error: Error) -> Error {
        let aws = self.aws_keys.iter().flat_map(|keys| {
            [&keys.access_key_id, &keys.secret_access_key].into_iter().chain(&keys.session_token)
        });
        error.without(self.api_key.iter().chain(aws).map(ExposeSecret::expose_secret))
    }
}

/// Separate limits, so that a slow thinker succeeds and a stalled stream does not.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Timeouts {
    pub connect_seconds: f64,
    /// From the request to the first text, reasoning or tool call.
    pub first_chunk_seconds: f64,
    /// Between two events after that. Keep-alives do not count as events.
    pub idle_seconds: f64,
    pub total_seconds: f64,
}

impl Default for Timeouts {
    fn default() -> Self {
        Self { connect_seconds: 10.0, first_chunk_seconds: 300.0, idle_seconds: 120.0, total_seconds: 1800.0 }
    }
}

impl Timeouts {
    /// Names the first timeout that is out of range.
    pub fn check(&self) -> Result<(), String> {
        const A_DAY: f64 = 86_400.0;
        let all = [
            ("connect_seconds", self.connect_seconds),
            ("first_chunk_seconds", self.first_chunk_seconds),
            ("idle_seconds", self.idle_seconds),
            ("total_seconds", self.total_seconds),
        ];
        match all.into_iter().find(|&(_, seconds)| !(seconds > 0.0 && seconds <= A_DAY)) {
            Some((name, _)) => Err(format!("timeouts.{name} must be above 0 and at most {A_DAY}")),
            None => Ok(()),
        }
    }
}
