//! Providers, as a tenant or the server's environment describes them.

use std::{collections::BTreeMap, fmt, num::NonZeroU32};

use askd_llm::{Api, AwsKeys, Dialect, Endpoint, EndpointOptions, Identity, Kind, ModelFacts, Timeouts};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Definition, check_label,
    provider_secrets::{json_text, parse_headers, project_of},
    write_only,
};
use crate::{Error, Result, outbound};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ProviderSpec {
    pub kind: Kind,
    /// Encrypted at rest, and never shown again.
    #[serde(skip_serializing_if = "write_only::always", serialize_with = "write_only::null")]
    #[schema(value_type = Option<String>, write_only)]
    pub api_key: Option<SecretString>,
    /// Means what it means to the vendor's own SDK. Null for the vendor's usual address.
    pub base_url: Option<String>,
    /// The model for chats that name none.
    pub default_model: Option<String>,
    #[serde(default)]
    pub limits: CallLimits,
    #[serde(default)]
    pub timeouts: Timeouts,
    /// False for a server that cannot stream. Each answer then arrives as one chunk.
    pub stream: Option<bool>,
    /// What you know of its models, by id. It outranks the registry.
    #[serde(default)]
    pub models: BTreeMap<String, ModelFacts>,
    /// For `bedrock`, where it is `us-east-1` by default, and for `vertex`, where it is `global`.
    pub region: Option<String>,
    /// For `bedrock`, with `secret_access_key` and perhaps `session_token`, in place of `api_key`.
    #[serde(skip_serializing_if = "write_only::always", serialize_with = "write_only::null")]
    #[schema(value_type = Option<String>, write_only)]
    pub access_key_id: Option<SecretString>,
    #[serde(skip_serializing_if = "write_only::always", serialize_with = "write_only::null")]
    #[schema(value_type = Option<String>, write_only)]
    pub secret_access_key: Option<SecretString>,
    #[serde(skip_serializing_if = "write_only::always", serialize_with = "write_only::null")]
    #[schema(value_type = Option<String>, write_only)]
    pub session_token: Option<SecretString>,
    /// For the kinds that speak OpenAI's formats. Left out, askd chooses for each call.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub api: Option<Api>,
    /// More request headers, such as a gateway's. They are kept secret like the key.
    #[serde(
        default,
        skip_serializing_if = "write_only::always",
        serialize_with = "write_only::null",
        deserialize_with = "json_text"
    )]
    #[schema(value_type = Option<BTreeMap<String, String>>, write_only)]
    pub headers: Option<SecretString>,
    /// False keeps askd from asking this provider to cache prompts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prompt_cache: Option<bool>,
    /// For `vertex`. By default it is the project of `credentials`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub project: Option<String>,
    /// For `vertex`, in place of `api_key`: a service account's key file.
    #[serde(
        default,
        skip_serializing_if = "write_only::always",
        serialize_with = "write_only::null",
        deserialize_with = "json_text"
    )]
    #[schema(value_type = Option<Object>, write_only)]
    pub credentials: Option<SecretString>,
    /// The cloud identity of the machine that askd runs on. No JSON can set it, so no tenant's provider has it.
    #[serde(skip)]
    pub host_identity: Option<Identity>,
}

/// Each is unlimited where absent, and holds across all workers together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CallLimits {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>, minimum = 1)]
    pub concurrency: Option<NonZeroU32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>, minimum = 1)]
    pub requests_per_minute: Option<NonZeroU32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>, minimum = 1)]
    pub tokens_per_minute: Option<NonZeroU32>,
}

impl ProviderSpec {
    pub fn of_kind(kind: Kind) -> Self {
        Self {
            kind,
            api_key: None,
            base_url: None,
            default_model: None,
            limits: CallLimits::default(),
            timeouts: Timeouts::default(),
            stream: None,
            models: BTreeMap::new(),
            region: None,
            access_key_id: None,
            secret_access_key: None,
            session_token: None,
            api: None,
            headers: None,
            prompt_cache: None,
            project: None,
            credentials: None,
            host_identity: None,
        }
    }

    pub fn region(&self) -> &str {
        self.region.as_deref().unwrap_or(if self.kind == Kind::Vertex { "global" } else { "us-east-1" })
    }

    pub fn model(&self) -> Option<&str> {
        self.default_model.as_deref().or(self.kind.vendor().default_model)
    }

    pub fn endpoint(&self) -> Endpoint {
        let aws_keys = self.access_key_id.clone().zip(self.secret_access_key.clone());
        let mut base_url = self.destination().unwrap_or_default();
        if self.kind == Kind::Vertex {
            base_url = askd_llm::vertex_base_url(&base_url, self.vertex_project().as_deref(), self.region());
        }
        Endpoint {
            kind: self.kind,
            base_url,
            region: self.region().into(),
            aws_keys: aws_keys.map(|(access_key_id, secret_access_key)| AwsKeys {
                access_key_id,
                secret_access_key,
                session_token: self.session_token.clone(),
            }),
            api_key: self.api_key.clone(),
            timeouts: self.timeouts,
        }
    }

    /// The identity in these is the host's, if any. That of `credentials` is left to the caller, who can keep it.
    pub fn options(&self) -> Result<EndpointOptions> {
        Ok(EndpointOptions {
            api: self.api,
            headers: self.headers.as_ref().map(parse_headers).transpose()?.unwrap_or_default(),
            identity: self.host_identity.clone(),
            may_go_unsigned: self.kind == Kind::Bedrock && self.base_url.is_some(),
        })
    }

    pub fn service_account(&self) -> Result<Option<Identity>> {
        let identity =
            self.credentials.as_ref().map(|json| Identity::of_service_account(json.expose_secret()));
        identity.transpose().map_err(|error| Error::Invalid(format!("credentials: {error}")))
    }

    fn vertex_project(&self) -> Option<String> {
        self.project.clone().or_else(|| project_of(self.credentials.as_ref()?))
    }

    fn missing(&self, field: &str) -> Error {
        Error::Invalid(format!("a provider of kind {} needs {field}", self.kind.vendor().name))
    }

    fn check_fields_suit_kind(&self) -> Result<()> {
        let is_bedrock = self.kind == Kind::Bedrock;
        let is_vertex = self.kind == Kind::Vertex;
        let has_aws_keys =
            self.access_key_id.is_some() || self.secret_access_key.is_some() || self.session_token.is_some();
        let misplaced = [
            (
                has_aws_keys && !is_bedrock,
                "access_key_id, secret_access_key and session_token are only for the kind bedrock",
            ),
            (
                self.region.is_some() && !is_bedrock && !is_vertex,
                "region is only for the kind bedrock, and for vertex",
            ),
            (
                (self.project.is_some() || self.credentials.is_some()) && !is_vertex,
                "project and credentials are only for the kind vertex",
            ),
            (
                self.api.is_some() && self.kind.vendor().dialect != Dialect::Openai,
                "api is only for the kinds that speak OpenAI's formats",
            ),
        ];
        misplaced
            .into_iter()
            .find(|(is_misplaced, _)| *is_misplaced)
            .map_or(Ok(()), |(_, why)| Err(Error::invalid(why)))
    }

    fn check_secrets(&self) -> Result<()> {
        if self.access_key_id.is_some() != self.secret_access_key.is_some() {
            return Err(self.missing("both access_key_id and secret_access_key, or neither"));
        }
        let has_identity = self.credentials.is_some() || self.host_identity.is_some();
        let has_credentials = has_identity || self.api_key.is_some() || self.access_key_id.is_some();
        if !has_credentials && self.kind.is_hosted() && self.base_url.is_none() {
            return Err(self.missing(if self.kind == Kind::Vertex {
                "credentials or api_key"
            } else {
                "api_key"
            }));
        }
        for (field, secret) in self.clone().secrets() {
            let secret = secret.as_ref().map(ExposeSecret::expose_secret);
            check_label(field, secret, 8192)?;
            let is_json = ["headers", "credentials"].contains(&field);
            if !is_json && secret.is_some_and(|secret| !secret.bytes().all(|byte| byte.is_ascii_graphic())) {
                return Err(Error::Invalid(format!(
                    "{field} holds a space, a line break or a character outside ASCII"
                )));
            }
        }
        self.options()?;
        self.service_account()?;
        if self.kind == Kind::Vertex && has_identity && !self.endpoint().base_url.contains("/projects/") {
            return Err(self.missing("project"));
        }
        Ok(())
    }
}

impl Definition for ProviderSpec {
    const NOUN: &'static str = "provider";

    fn check(&self) -> Result<()> {
        // The region becomes part of a host's name.
        if !self.region().bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
            || !(1..40).contains(&self.region().len())
        {
            return Err(Error::invalid("region must be like us-east-1"));
        }
        match self.destination() {
            Some(url) => {
                outbound::parse_url("base_url", &url)?;
            }
            None if self.kind == Kind::Echo => {}
            None => return Err(self.missing("base_url")),
        }
        self.check_fields_suit_kind()?;
        check_label("project", self.project.as_deref(), 200)?;
        self.check_secrets()?;
        if let Some((id, _)) = self.models.iter().find(|(_, facts)| !facts.has_sane_prices()) {
            return Err(Error::Invalid(format!("models.{id}.prices must be from 0 to a million dollars")));
        }
        check_label("default_model", self.default_model.as_deref(), 500)?;
        self.timeouts.check().map_err(Error::Invalid)
    }

    fn secrets(&mut self) -> Vec<(&'static str, &mut Option<SecretString>)> {
        vec![
            ("api_key", &mut self.api_key),
            ("access_key_id", &mut self.access_key_id),
            ("secret_access_key", &mut self.secret_access_key),
            ("session_token", &mut self.session_token),
            ("headers", &mut self.headers),
            ("credentials", &mut self.credentials),
        ]
    }

    fn destination(&self) -> Option<String> {
        let regional = || match self.kind {
            Kind::Bedrock => Some(format!("https://bedrock-runtime.{}.amazonaws.com", self.region())),
            Kind::Vertex => Some(askd_llm::vertex_host(self.region())),
            _ => None,
        };
        self.base_url.as_deref().or(self.kind.vendor().base_url).map(Into::into).or_else(regional)
    }
}

/// A provider's name, and whose it is: a tenant's own may share a name with one of the server's.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ProviderRef {
    Own(String),
    Server(String),
}

impl ProviderRef {
    /// This stands in while an ask runs tools, which waits for no provider's limits. No provider can have this name.
    pub(crate) const NONE: Self = Self::Own(String::new());
    pub fn name(&self) -> &str {
        match self {
            Self::Own(name) | Self::Server(name) => name,
        }
    }

    pub(crate) fn parse(text: &str) -> Self {
        match text.strip_prefix("server:") {
            Some(name) => Self::Server(name.into()),
            None => Self::Own(text.into()),
        }
    }
}

impl fmt::Display for ProviderRef {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Own(name) => f.write_str(name),
            Self::Server(name) => write!(f, "server:{name}"),
        }
    }
}
