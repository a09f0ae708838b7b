//! Tenants, their limits and their keys.

use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Budget, CallLimits, Spender, Timestamp, check_label};
use crate::{Error, KeyId, Result, TenantId};

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Tenant {
    pub id: TenantId,
    #[serde(flatten)]
    pub spec: TenantSpec,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub updated_at: Timestamp,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TenantSpec {
    pub name: String,
    #[serde(default)]
    pub limits: TenantLimits,
    /// May name private addresses.
    #[serde(default)]
    pub trusted: bool,
    /// May use the server's own providers.
    #[serde(default)]
    pub server_providers: bool,
    /// The origins whose pages may call the API, such as `https://app.example.com`, or `*`.
    #[serde(default)]
    pub allowed_origins: Vec<String>,
    /// Chats that have not changed for this long are deleted. Null keeps them for ever.
    pub retention_days: Option<f64>,
    /// How often one user's browser tokens may change something. They may read ten times as often.
    #[serde(default = "default_user_writes")]
    #[schema(value_type = u32, minimum = 1, default = 60)]
    pub user_writes_per_minute: NonZeroU32,
}

fn default_user_writes() -> NonZeroU32 {
    const { NonZeroU32::new(60).unwrap() }
}

/// Each is unlimited where absent, and holds across all workers together.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TenantLimits {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>, minimum = 1)]
    pub concurrency: Option<NonZeroU32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>, minimum = 1)]
    pub requests_per_minute: Option<NonZeroU32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>, minimum = 1)]
    pub tokens_per_minute: Option<NonZeroU32>,
    /// With this many asks waiting, a new question gets 429.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>, minimum = 1)]
    pub max_queued: Option<NonZeroU32>,
    /// Once this month's calls have cost this much, questions are refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub monthly_budget_usd: Option<f64>,
    /// The same for each user's calls in a day.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_daily_budget_usd: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_monthly_budget_usd: Option<f64>,
    /// The most calls at once for each user. Further asks wait.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>, minimum = 1)]
    pub user_concurrency: Option<NonZeroU32>,
}

impl TenantLimits {
    /// Returns the budgets that a call for `user` counts against.
    pub(crate) fn budgets(&self, user: Option<&str>) -> Vec<Budget> {
        let mut budgets = Vec::from_iter(self.monthly_budget_usd.map(Budget::of_tenant));
        if let Some(user) = user {
            budgets.extend(Budget::by_period(
                Spender::User(user.into()),
                self.user_daily_budget_usd,
                self.user_monthly_budget_usd,
            ));
        }
        budgets
    }

    pub fn on_calls(&self) -> CallLimits {
        let Self { concurrency, requests_per_minute, tokens_per_minute, .. } = *self;
        CallLimits { concurrency, requests_per_minute, tokens_per_minute }
    }
}

impl TenantSpec {
    pub fn named(name: &str) -> Self {
        Self {
            name: name.into(),
            limits: TenantLimits::default(),
            trusted: false,
            server_providers: false,
            allowed_origins: Vec::new(),
            retention_days: None,
            user_writes_per_minute: default_user_writes(),
        }
    }

    pub fn allows_origin(&self, origin: &str) -> bool {
        self.allowed_origins.iter().any(|allowed| allowed == "*" || allowed == origin)
    }

    pub(crate) fn check(&self) -> Result<()> {
        const A_CENTURY: f64 = 36_500.0;
        check_label("name", Some(&self.name), 200)?;
        if self.retention_days.is_some_and(|days| days <= 0.0 || days > A_CENTURY) {
            return Err(Error::Invalid(format!("retention_days must be above 0 and at most {A_CENTURY}")));
        }
        self.limits.budgets(Some("anyone")).iter().try_for_each(Budget::check)?;
        // Browsers send an origin in exactly one form; any other would silently never match.
        let as_browsers_send_it = |origin: &String| {
            let host_only = |url: url::Url| url.has_host() && url.path().len() <= 1 && !origin.ends_with('/');
            origin == "*" || (*origin == origin.to_lowercase() && origin.parse().is_ok_and(host_only))
        };
        match self.allowed_origins.iter().find(|origin| !as_browsers_send_it(origin)) {
            Some(origin) => Err(Error::Invalid(format!(
                "allowed_origins: `{origin}` is not an origin; write it like https://app.example.com"
            ))),
            None => Ok(()),
        }
    }
}

/// A key as it is listed. The key itself is shown once, and only its hash is kept.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct ApiKey {
    pub id: KeyId,
    pub tenant_id: TenantId,
    pub name: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
}
