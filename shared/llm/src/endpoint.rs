//! Where a call goes, with which key, and how long it may take.

use std::sync::LazyLock;

use askd_identity::Identity;
use reqwest::header::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Kind;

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

/// What only some endpoints have.
#[derive(Clone, Debug, Default)]
pub struct EndpointOptions {
    /// With `None`, the API is chosen for each call.
    pub api: Option<Api>,
    /// These are sent with every request, in place of any of the same name. They are as secret as the key.
    pub headers: HeaderMap,
    /// Where credentials come from if the endpoint has no key.
    pub identity: Option<Identity>,
    /// Whether to call without credentials if `identity` finds none, as a gateway may allow.
    pub may_go_unsigned: bool,
}

impl EndpointOptions {
    pub(crate) fn none() -> &'static Self {
        static NONE: LazyLock<EndpointOptions> = LazyLock::new(EndpointOptions::default);
        &NONE
    }
}

/// One of OpenAI's two wire formats.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ProviderApi)]
pub enum Api {
    Responses,
    ChatCompletions,
}

/// Returns the address of Vertex in a region, or in one of the areas `global`, `us` and `eu`.
pub fn vertex_host(region: &str) -> String {
    match region {
        "global" => "https://aiplatform.googleapis.com".into(),
        "us" | "eu" => format!("https://aiplatform.{region}.rep.googleapis.com"),
        _ => format!("https://{region}-aiplatform.googleapis.com"),
    }
}

/// Adds to `url` whatever it lacks of the way to a project's models. An API key needs no project.
pub fn vertex_base_url(url: &str, project: Option<&str>, region: &str) -> String {
    let url = url.trim_end_matches('/');
    if url.contains("/projects/") {
        return url.into();
    }
    let version = if url.ends_with("/v1") || url.ends_with("/v1beta1") { "" } else { "/v1" };
    match project {
        Some(project) => {
            format!("{url}{version}/projects/{}/locations/{region}", crate::http::escaped(project))
        }
        None => format!("{url}{version}"),
    }
}

impl Endpoint {
    pub(crate) fn url(&self, route: &str) -> String {
        let (base, query) = self.base_url.split_once('?').unwrap_or((&self.base_url, ""));
        let base = base.trim_end_matches('/');
        let path = self.kind.vendor().path;
        // People often write the version into a base URL that should not have it.
        let is_whole = base.ends_with(path) || base.ends_with("/v1") || base.contains("/openai/deployments/");
        let path = if is_whole { "" } else { path };
        let path = if base.ends_with("/openai") { path.trim_start_matches("/openai") } else { path };
        let separator = match query {
            "" => "",
            _ if route.contains('?') => "&",
            _ => "?",
        };
        format!("{base}{path}{route}{separator}{query}")
    }

    pub(crate) fn secrets(&self) -> impl Iterator<Item = &str> {
        let aws = self.aws_keys.iter().flat_map(|keys| {
            [&keys.access_key_id, &keys.secret_access_key].into_iter().chain(&keys.session_token)
        });
        self.api_key.iter().chain(aws).map(ExposeSecret::expose_secret)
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
