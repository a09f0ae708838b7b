//! Providers, as a tenant or the server's environment describes them.

use std::{collections::BTreeMap, fmt, num::NonZeroU32};

use askd_llm::{AwsKeys, Endpoint, Kind, ModelFacts, Timeouts};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Definition, check_label};
use crate::{Error, Result, outbound};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ProviderSpec {
    pub kind: Kind,
    /// Encrypted at rest, and never shown again.
    #[serde(skip_serializing)]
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
    /// For `bedrock`; `us-east-1` by default.
    pub region: Option<String>,
    /// For `bedrock`, with `secret_access_key` and perhaps `session_token`, in place of `api_key`.
    #[serde(skip_serializing)]
    #[schema(value_type = Option<String>, write_only)]
    pub access_key_id: Option<SecretString>,
    #[serde(skip_serializing)]
    #[schema(value_type = Option<String>, write_only)]
    pub secret_access_key: Option<SecretString>,
    #[serde(skip_serializing)]
    #[schema(value_type = Option<String>, write_only)]
    pub session_token: Option<SecretString>,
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
        }
    }

    pub fn region(&self) -> &str {
        self.region.as_deref().unwrap_or("us-east-1")
    }

    pub fn model(&self) -> Option<&str> {
        self.default_model.as_deref().or(self.kind.vendor().default_model)
    }

    pub fn endpoint(&self) -> Endpoint {
        let aws_keys = self.access_key_id.clone().zip(self.secret_access_key.clone());
        Endpoint {
            kind: self.kind,
            base_url: self.destination().unwrap_or_default(),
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
}

impl Definition for ProviderSpec {
    const NOUN: &'static str = "provider";

    fn check(&self) -> Result<()> {
        let vendor = self.kind.vendor();
        let missing = |field| Error::Invalid(format!("a provider of kind {} needs {field}", vendor.name));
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
            None => return Err(missing("base_url")),
        }
        let has_aws_field = self.region.is_some()
            || self.access_key_id.is_some()
            || self.secret_access_key.is_some()
            || self.session_token.is_some();
        if has_aws_field && self.kind != Kind::Bedrock {
            return Err(Error::invalid(
                "region, access_key_id, secret_access_key and session_token are only for the kind bedrock",
            ));
        }
        if self.access_key_id.is_some() != self.secret_access_key.is_some() {
            return Err(missing("both access_key_id and secret_access_key, or neither"));
        }
        if self.api_key.is_none()
            && self.access_key_id.is_none()
            && vendor.key_variable.is_some()
            && self.base_url.is_none()
        {
            return Err(missing("api_key"));
        }
        for (field, secret) in self.clone().secrets() {
            let secret = secret.as_ref().map(ExposeSecret::expose_secret);
            check_label(field, secret, 8192)?;
            if secret.is_some_and(|secret| !secret.bytes().all(|byte| byte.is_ascii_graphic())) {
                return Err(Error::Invalid(format!(
                    "{field} holds a space, a line break or a character outside ASCII"
                )));
            }
        }
        if let Some((id, _)) =
            self.models.iter().find(|(_, facts)| facts.prices.is_some_and(|prices| !prices.are_sane()))
        {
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
        ]
    }

    fn destination(&self) -> Option<String> {
        let regional = || {
            (self.kind == Kind::Bedrock)
                .then(|| format!("https://bedrock-runtime.{}.amazonaws.com", self.region()))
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
