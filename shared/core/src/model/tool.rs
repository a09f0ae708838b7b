//! Tools, and the calls to them that are still open.

use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{Definition, File, McpCall, QueryPreview, Timestamp, check_label, signing, write_only};
use crate::{Error, Result, RunId, outbound, schema};

/// The most of a tool's output that a model gets.
pub const MAX_TOOL_OUTPUT_BYTES: usize = 100_000;
/// How long an approval is waited for, unless a tool says otherwise.
pub const APPROVAL_SECONDS: f64 = 86_400.0;

pub(super) const MAX_CALL_SECONDS: f64 = 600.0;
const MAX_WAIT_SECONDS: f64 = 30.0 * 86_400.0;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ToolSpec {
    pub description: String,
    /// A JSON schema of type `object`.
    #[serde(default = "no_parameters")]
    #[schema(value_type = Object)]
    pub parameters: Value,
    /// Where the worker posts each call. Without it, the client runs the tool.
    pub url: Option<String>,
    /// Signs those posts. If absent, one is made and shown once.
    #[serde(skip_serializing_if = "write_only::always", serialize_with = "write_only::null")]
    #[schema(value_type = Option<String>, write_only)]
    pub secret: Option<SecretString>,
    /// Who must say yes before each call.
    pub approval: Option<Approver>,
    /// How long the `url` may take (30 by default) or, without one, the client (3600).
    pub timeout_seconds: Option<f64>,
    /// How long an approval is waited for. By default, as long as a client's result, or a day with a `url`.
    pub approval_timeout_seconds: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Approver {
    /// The chat's user, or the tenant.
    User,
    Tenant,
}

fn no_parameters() -> Value {
    json!({"type": "object", "properties": {}})
}

impl ToolSpec {
    /// Says whether a call needs a person or a client.
    pub fn waits(&self) -> bool {
        self.url.is_none() || self.approval.is_some()
    }

    pub fn seconds_to_run(&self) -> f64 {
        self.timeout_seconds.unwrap_or(if self.url.is_some() { 30.0 } else { 3600.0 })
    }

    pub fn seconds_to_approve(&self) -> f64 {
        self.approval_timeout_seconds.unwrap_or(if self.url.is_some() {
            APPROVAL_SECONDS
        } else {
            self.seconds_to_run()
        })
    }

    /// Makes a secret if the tool needs one and has none, and returns it.
    pub fn make_secret(&mut self) -> Option<String> {
        self.url.as_ref().and_then(|_| signing::fill(&mut self.secret))
    }

    pub fn signing_key(&self) -> Result<Vec<u8>> {
        signing::key(self.secret.as_ref())
    }
}

impl Definition for ToolSpec {
    const NOUN: &'static str = "tool";
    /// Providers allow no more in a tool's name.
    const NAME_PUNCTUATION: &'static str = "_-";

    fn check(&self) -> Result<()> {
        check_label("description", Some(&self.description), 16 << 10)?;
        schema::check("parameters", &self.parameters)?;
        if self.parameters["type"] != "object" {
            return Err(Error::invalid("parameters must have \"type\": \"object\""));
        }
        if let Some(url) = &self.url {
            outbound::parse_url("url", url)?;
        }

        self.signing_key()?;
        let most_to_run = if self.url.is_some() { MAX_CALL_SECONDS } else { MAX_WAIT_SECONDS };
        let timeouts = [
            ("timeout_seconds", self.seconds_to_run(), most_to_run),
            ("approval_timeout_seconds", self.seconds_to_approve(), MAX_WAIT_SECONDS),
        ];
        match timeouts.into_iter().find(|&(_, seconds, most)| seconds <= 0.0 || seconds > most) {
            Some((field, _, most)) => {
                Err(Error::Invalid(format!("{field} must be above 0 and at most {most}")))
            }
            None => Ok(()),
        }
    }

    fn secrets(&mut self) -> Vec<(&'static str, &mut Option<SecretString>)> {
        vec![("secret", &mut self.secret)]
    }

    fn destination(&self) -> Option<String> {
        self.url.clone()
    }
}

/// A tool call that has no result yet.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OpenCall {
    pub call: askd_llm::ToolCall,
    /// This is the same at every attempt, and for no other call.
    pub idempotency_key: String,
    /// This is set until the approval has come.
    pub approver: Option<Approver>,
    /// This is set for a call that the client runs: how long it has, once it is allowed to.
    pub client_seconds: Option<f64>,
    pub expires_at: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub query: Option<QueryCall>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mcp: Option<McpCall>,
    /// How many claims have set out to run it. Above 1, an earlier worker stopped with the call under way.
    #[serde(default)]
    pub runs: u32,
}

/// What is special about a call that runs SQL.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct QueryCall {
    pub run: RunId,
    pub awaits_judge: bool,
    pub is_approved: bool,
}

/// A tool call that waits for someone outside askd.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Pending {
    pub id: String,
    pub name: String,
    #[schema(value_type = Object)]
    pub arguments: Value,
    pub needs: Need,
    /// Who must approve it, if that is what it needs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub approver: Option<Approver>,
    #[schema(value_type = String, format = DateTime)]
    pub expires_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Need {
    Approval,
    Result,
}

impl OpenCall {
    /// Opens a call that a worker can run at once.
    pub fn ready(call: askd_llm::ToolCall) -> Self {
        let idempotency_key = crate::MessageId::generate().to_string();
        Self {
            call,
            idempotency_key,
            approver: None,
            client_seconds: None,
            expires_at: super::now(),
            query: None,
            mcp: None,
            runs: 0,
        }
    }

    /// Returns `None` for a call that needs nobody outside askd.
    pub fn need(&self) -> Option<Need> {
        self.approver.map(|_| Need::Approval).or(self.client_seconds.map(|_| Need::Result))
    }

    pub(crate) fn is_ready(&self) -> bool {
        self.need().is_none() && !self.awaits_judge()
    }

    pub fn awaits_judge(&self) -> bool {
        self.query.as_ref().is_some_and(|query| query.awaits_judge)
    }

    pub(crate) fn pending(&self) -> Option<Pending> {
        let askd_llm::ToolCall { id, name, arguments } = self.call.clone();
        Some(Pending {
            approver: self.approver,
            id,
            name,
            arguments,
            needs: self.need()?,
            expires_at: self.expires_at,
        })
    }
}

/// What goes back to the model for one call.
#[derive(Clone, Debug)]
pub struct ToolResult {
    pub content: String,
    pub is_error: bool,
    pub query: Option<Box<QueryPreview>>,
    /// Images and the like, which are stored already.
    pub files: Vec<File>,
}

impl ToolResult {
    const DENIED: &str = "The call was denied, and was not run.";

    pub(crate) fn denial(reason: Option<&str>) -> Self {
        let reason = reason.map(|reason| format!(" The reason given: {reason:.1000}")).unwrap_or_default();
        Self::error(format!("{}{reason}", Self::DENIED))
    }

    /// Whether this is the text of the result that a denied call gets.
    pub fn is_denial(content: &str) -> bool {
        content.strip_prefix("Error: ").is_some_and(|why| why.starts_with(Self::DENIED))
    }

    /// Cuts `content` to the limit, and fills it if it is blank, which providers refuse.
    pub fn new(mut content: String, is_error: bool) -> Self {
        if content.len() > MAX_TOOL_OUTPUT_BYTES {
            content.truncate(content.floor_char_boundary(MAX_TOOL_OUTPUT_BYTES));
            content += &format!("\n[The output was cut at the limit of {MAX_TOOL_OUTPUT_BYTES} bytes.]");
        }
        Self {
            content: if content.trim().is_empty() {
                "(No output.)".into()
            } else {
                content.replace('\0', "\u{fffd}")
            },
            is_error,
            query: None,
            files: Vec::new(),
        }
    }

    pub fn error(why: impl std::fmt::Display) -> Self {
        Self::new(format!("Error: {why}"), true)
    }
}
