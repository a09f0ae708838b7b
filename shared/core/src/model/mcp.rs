//! MCP servers, and their tools.

use std::time::Duration;

use reqwest::header::HeaderMap;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{
    Approver, Definition, MAX_TOOLS, check_label,
    provider_secrets::{json_text, parse_headers},
    tool::MAX_CALL_SECONDS,
    write_only,
};
use crate::{Error, Result, outbound};

const DEFAULT_TIMEOUT_SECONDS: f64 = 30.0;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct McpServerSpec {
    /// Its Streamable HTTP endpoint.
    pub url: String,
    /// Sent with every request, such as `Authorization`. They are encrypted at rest, and never shown again.
    #[serde(
        default,
        skip_serializing_if = "write_only::always",
        serialize_with = "write_only::null",
        deserialize_with = "json_text"
    )]
    #[schema(value_type = Option<std::collections::BTreeMap<String, String>>, write_only)]
    pub headers: Option<SecretString>,
    /// The only tools to offer, by the server's names. Null offers all.
    pub tools: Option<Vec<String>>,
    /// Who must say yes before each call.
    pub approval: Option<Approver>,
    /// How long a call may take, which is 30 by default.
    pub timeout_seconds: Option<f64>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct McpTool {
    pub name: String,
    pub description: String,
    #[schema(value_type = Object)]
    pub parameters: Value,
    /// Whether the server says that a second call does no harm.
    pub repeatable: bool,
    /// Why no model can be given it, if none can.
    pub problem: Option<String>,
    #[serde(skip)]
    pub has_header_arguments: bool,
}

/// What a model's call stands for. It is stored with the call, so that the call outlasts a change to the server's list.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct McpCall {
    pub server: String,
    pub tool: String,
    pub is_repeatable: bool,
    pub has_header_arguments: bool,
}

impl McpTool {
    pub fn call_on(&self, server: &str) -> McpCall {
        McpCall {
            server: server.into(),
            tool: self.name.clone(),
            is_repeatable: self.repeatable,
            has_header_arguments: self.has_header_arguments,
        }
    }
}

impl McpServerSpec {
    pub fn offers(&self, tool: &str) -> bool {
        self.tools.as_ref().is_none_or(|names| names.iter().any(|name| name == tool))
    }

    pub(crate) fn timeout(&self) -> Duration {
        Duration::from_secs_f64(self.timeout_seconds.unwrap_or(DEFAULT_TIMEOUT_SECONDS))
    }

    pub(crate) fn header_map(&self) -> Result<HeaderMap> {
        let headers = self.headers.as_ref().map(parse_headers).transpose()?.unwrap_or_default();
        let is_protocols = |name: &str| {
            name.starts_with("mcp-") || ["accept", "content-type", "last-event-id"].contains(&name)
        };
        match headers.keys().find(|name| is_protocols(name.as_str())) {
            Some(name) => {
                Err(Error::Invalid(format!("headers: `{name}` is set by askd, and cannot be changed")))
            }
            None => Ok(headers),
        }
    }
}

impl Definition for McpServerSpec {
    const NOUN: &'static str = "MCP server";

    fn check(&self) -> Result<()> {
        outbound::parse_url("url", &self.url)?;
        self.header_map()?;
        let tools = self.tools.as_deref().unwrap_or_default();
        if tools.len() > MAX_TOOLS {
            return Err(Error::Invalid(format!("tools is past the limit of {MAX_TOOLS}")));
        }
        tools.iter().try_for_each(|name| check_label("tools", Some(name), 500))?;
        if self.timeout_seconds.is_some_and(|seconds| seconds <= 0.0 || seconds > MAX_CALL_SECONDS) {
            return Err(Error::Invalid(format!(
                "timeout_seconds must be above 0 and at most {MAX_CALL_SECONDS}"
            )));
        }
        Ok(())
    }

    fn secrets(&mut self) -> Vec<(&'static str, &mut Option<SecretString>)> {
        vec![("headers", &mut self.headers)]
    }

    fn destination(&self) -> Option<String> {
        Some(self.url.clone())
    }
}
