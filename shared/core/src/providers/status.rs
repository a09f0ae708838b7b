//! Whether each provider works: a test call, and its last error.

use std::time::Duration;

use askd_llm::{Kind, Message, Params, Request};
use serde::Serialize;
use tokio::time::timeout;
use utoipa::ToSchema;

use super::{Provider, Providers};
use crate::{
    Error, Plan, Planner, Result,
    model::{ChatSpec, ProviderRef, Tenant, Timestamp, now},
};

const TEST_TIME: Duration = Duration::from_secs(20);
/// A call that failed longer ago than this says little about now.
const RECENT: Duration = Duration::from_secs(24 * 3600);

#[derive(Serialize, ToSchema)]
pub struct ProviderStatus {
    pub name: String,
    pub kind: Kind,
    /// Whether it comes from the server's environment, and is not the tenant's own.
    pub is_servers: bool,
    /// Whether it answers the chats, assistants and batches that name no provider.
    pub is_default: bool,
    pub default_model: Option<String>,
    /// That of its latest test, or of a later call within the last day. Saving the provider clears it.
    pub last_error: Option<ProviderError>,
}

#[derive(Serialize, ToSchema)]
pub struct ProviderError {
    pub message: String,
    #[schema(value_type = String, format = DateTime)]
    pub at: Timestamp,
}

#[derive(Serialize, ToSchema)]
pub struct ProviderTest {
    /// Null if the provider answered.
    pub error: Option<String>,
}

impl Providers {
    /// Returns the tenant's own providers, and then those of the server's that it may use.
    pub async fn statuses(&self, tenant: &Tenant) -> Result<Vec<ProviderStatus>> {
        let default = match self.default_provider(tenant).await {
            Err(Error::Invalid(_)) => None,
            default => Some(default?.name),
        };
        let tests = self.store.tenant(tenant.id).provider_tests().await?;
        let failures = self.store.failed_calls(Some(tenant.id), now() - RECENT).await?;
        let status = |provider: Provider| {
            let name = provider.name.name();
            // A test that passed is an outcome too, and hides the failures before it.
            let tested =
                tests.iter().filter(|test| test.0 == name).map(|(_, error, at)| (*at, error.clone()));
            let called = failures.iter().filter(|calls| calls.provider == name);
            let called =
                called.map(|calls| (calls.last_at, calls.error.as_ref().map(|error| error.message.clone())));
            let latest = tested.chain(called).filter(|(at, _)| *at >= provider.set_at).max();
            ProviderStatus {
                name: name.into(),
                kind: provider.spec.kind,
                is_servers: matches!(provider.name, ProviderRef::Server(_)),
                is_default: default.as_ref() == Some(&provider.name),
                default_model: provider.spec.model().map(String::from),
                last_error: latest.and_then(|(at, message)| Some(ProviderError { message: message?, at })),
            }
        };
        Ok(self.usable_providers(tenant).await?.into_iter().map(status).collect())
    }

    /// Asks one of the tenant's own providers for a few tokens. The server's are not tried, since the call is in no
    /// budget.
    pub async fn test(&self, tenant: &Tenant, planner: &Planner, name: &str) -> Result<ProviderTest> {
        let provider = self.own_provider(tenant.id, name).await?.ok_or(Error::NotFound("provider"))?;
        let mut chat = ChatSpec::default();
        chat.settings.provider = Some(name.into());
        let trying = async {
            // Many servers list their models for anyone, so only a call shows that the key is right.
            match provider.spec.model() {
                Some(model) if !model.contains("embed") => {
                    self.call(&planner.plan(tenant, &chat).await?).await
                }
                _ => self.add_models(tenant.id, &provider, &self.fetch_list(tenant, &provider).await?).await,
            }
        };
        let error = match timeout(TEST_TIME, trying).await {
            Ok(Ok(())) => None,
            Ok(Err(Error::Invalid(why))) => Some(why),
            Ok(Err(error)) => return Err(error),
            Err(_) => Some(format!("the provider gave no answer in {} seconds", TEST_TIME.as_secs())),
        };
        self.store.tenant(tenant.id).save_provider_test(name, error.as_deref()).await?;
        Ok(ProviderTest { error })
    }

    async fn call(&self, plan: &Plan) -> Result<()> {
        let request = plan.addressed(Request {
            messages: vec![Message::user("Say OK.".to_owned())],
            params: Params { max_tokens: Some(16), ..Params::default() },
            ..Request::default()
        });
        let client = self.outbound.client_for(plan.reach, &plan.endpoint)?;
        let reply = plan.connection(&client).complete(request).await;
        reply.map(drop).map_err(|error| Error::Invalid(plan.with_remedy(error).to_string()))
    }
}
