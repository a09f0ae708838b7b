//! Providers, as a tenant or the server's environment describes them.

use std::{fmt, num::NonZeroU32};

use askd_llm::{Endpoint, Kind, Timeouts};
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
    pub api_key: Option<SecretString>,
    /// Means what it means to the vendor's own SDK. Null for the vendor's usual address.
    pub base_url: Option<String>,
    /// The model for chats that name none.
    pub default_model: Option<String>,
    #[serde(default)]
    pub limits: CallLimits,
    #[serde(default)]
    pub timeouts: Timeouts,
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
        let (limits, timeouts) = Default::default();
        Self { kind, api_key: None, base_url: None, default_model: None, limits, timeouts }
    }

    pub fn model(&self) -> Option<&str> {
        self.default_model.as_deref().or(self.kind.vendor().default_model)
    }

    pub fn endpoint(&self) -> Endpoint {
        Endpoint {
            kind: self.kind,
            base_url: self.destination().unwrap_or_default().into(),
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
        match self.destination() {
            Some(url) => drop(outbound::parse_url("base_url", url)?),
            None if self.kind == Kind::Echo => {}
            None => return Err(missing("base_url")),
        }
        let key = self.api_key.as_ref().map(ExposeSecret::expose_secret);
        if key.is_none() && vendor.key_variable.is_some() && self.base_url.is_none() {
            return Err(missing("api_key"));
        }
        check_label("api_key", key, 8192)?;
        if key.is_some_and(|key| !key.bytes().all(|byte| byte.is_ascii_graphic())) {
            return Err(Error::invalid("api_key holds a space, a line break or a character outside ASCII"));
        }
        check_label("default_model", self.default_model.as_deref(), 500)?;
        self.timeouts.check().map_err(Error::Invalid)
    }

    fn secrets(&mut self) -> Vec<(&'static str, &mut Option<SecretString>)> {
        vec![("api_key", &mut self.api_key)]
    }

    fn destination(&self) -> Option<&str> {
        self.base_url.as_deref().or(self.kind.vendor().base_url)
    }
}

/// A provider's name, and whose it is: a tenant's own may share a name with one of the server's.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ProviderRef {
    Own(String),
    Server(String),
}

impl ProviderRef {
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
