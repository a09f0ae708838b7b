//! How questions are answered.

use askd_llm::Params;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Definition, MAX_MESSAGE_BYTES, PublicAccess, check_label};
use crate::{Error, Result};

const MAX_FALLBACKS: usize = 5;
const MAX_MCP_SERVERS: usize = 16;
pub const MAX_TOOLS: usize = 128;

/// Declares a struct that has the chat settings beside fields of its own. serde's `flatten` would
/// do that too, but its errors do not name the field. With `+ schema` after its name, it has that setting too.
#[macro_export]
macro_rules! with_chat_settings {
    ($(#[$attribute:meta])* $visibility:vis struct $name:ident $(+ $schema:ident)? { $($own:tt)* }) => {
        $(#[$attribute])*
        $visibility struct $name {
            /// Found from `model` if absent.
            pub provider: Option<String>,
            pub model: Option<String>,
            /// Accept a `model` that the registry does not know, and add it.
            pub assume_model_exists: Option<bool>,
            #[serde(default)]
            pub params: askd_llm::Params,
            /// Tried in order when the provider keeps failing.
            pub fallbacks: Option<Vec<$crate::model::Fallback>>,
            /// The names of the tools that the model may call.
            pub tools: Option<Vec<String>>,
            /// The names of the MCP servers whose tools the model may call.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub mcp_servers: Option<Vec<String>>,
            /// The name of a database to answer from.
            pub datasource: Option<String>,
            $(
                /// A JSON schema for every answer whose question brings none.
                #[serde(skip_serializing_if = "Option::is_none")]
                #[schema(value_type = Option<Object>)]
                pub $schema: Option<serde_json::Value>,
            )?
            $($own)*
        }

        impl $name {
            pub fn settings(&self) -> $crate::model::ChatSettings {
                $crate::model::ChatSettings {
                    provider: self.provider.clone(),
                    model: self.model.clone(),
                    assume_model_exists: self.assume_model_exists,
                    params: self.params.clone(),
                    fallbacks: self.fallbacks.clone(),
                    tools: self.tools.clone(),
                    mcp_servers: self.mcp_servers.clone(),
                    datasource: self.datasource.clone(),
                    schema: None$(.or(self.$schema.clone()))?,
                }
            }
        }
    };
}

with_chat_settings! {
    /// A chat's own settings lie over its assistant's.
    #[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
    pub struct ChatSettings + schema {}
}

with_chat_settings! {
    /// Saved chat settings. A change applies to the next ask of every chat that refers to them.
    #[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
    #[serde(deny_unknown_fields)]
    pub struct Assistant + schema {
        /// Sent ahead of the chat's own instructions.
        pub instructions: Option<String>,
        /// With this, visitors who are not signed in may ask it.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub public: Option<PublicAccess>,
    }
}

/// Give either field, or both.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Fallback {
    pub provider: Option<String>,
    pub model: Option<String>,
}

impl ChatSettings {
    /// Yields the first choice of provider and model, and then the fallbacks.
    pub(crate) fn choices(&self) -> impl Iterator<Item = Fallback> {
        let first = Fallback { provider: self.provider.clone(), model: self.model.clone() };
        std::iter::once(first).chain(self.fallbacks.iter().flatten().cloned())
    }

    pub(crate) fn check(&self) -> Result<()> {
        for (field, count, most) in [
            ("fallbacks", self.choices().count() - 1, MAX_FALLBACKS),
            ("tools", self.tools.iter().flatten().count(), MAX_TOOLS),
            ("mcp_servers", self.mcp_servers.iter().flatten().count(), MAX_MCP_SERVERS),
        ] {
            if count > most {
                return Err(Error::Invalid(format!("{field} is past the limit of {most}")));
            }
        }
        if let Some(wanted) = &self.schema {
            crate::schema::check("schema", wanted)?;
        }
        if self.fallbacks.iter().flatten().any(|fallback| *fallback == Fallback::default()) {
            return Err(Error::invalid("fallbacks: each needs a provider, a model or both"));
        }
        self.choices().try_for_each(|choice| {
            check_label("provider", choice.provider.as_deref(), 200)?;
            check_label("model", choice.model.as_deref(), 500)
        })
    }

    pub(crate) fn over(self, base: Self) -> Self {
        // A model belongs to its provider, so it is not inherited by a chat that names another.
        let same_provider = self.provider.is_none() || self.provider == base.provider;
        let inherited_model = if same_provider { base.model } else { None };
        Self {
            provider: self.provider.or(base.provider),
            model: self.model.or(inherited_model),
            assume_model_exists: self.assume_model_exists.or(base.assume_model_exists),
            params: Params::over(self.params, base.params),
            fallbacks: self.fallbacks.or(base.fallbacks),
            tools: self.tools.or(base.tools),
            mcp_servers: self.mcp_servers.or(base.mcp_servers),
            datasource: self.datasource.or(base.datasource),
            schema: self.schema.or(base.schema),
        }
    }
}

impl Definition for Assistant {
    const NOUN: &'static str = "assistant";

    fn check(&self) -> Result<()> {
        check_label("instructions", self.instructions.as_deref(), MAX_MESSAGE_BYTES)?;
        self.public.iter().try_for_each(PublicAccess::check)?;
        self.settings().check()
    }
}
