//! Works out who answers a chat's question, with which key, and how.

use askd_llm::{Endpoint, Params};

use crate::{
    Core, Error, Result, TenantId,
    model::{
        Assistant, CallLimits, ChatSpec, Named, PageRequest, ProviderRef, ProviderSpec, Tenant, Timestamp,
        now,
    },
    outbound::Reach,
    queue::Gate,
    store::Question,
};

/// The providers that come from the server's environment. The first is the default.
pub struct ServerProviders {
    providers: Vec<(String, ProviderSpec)>,
    read_at: Timestamp,
}

impl ServerProviders {
    pub fn new(providers: Vec<(String, ProviderSpec)>) -> Self {
        Self { providers, read_at: now() }
    }

    pub fn default_provider(&self) -> Option<(&str, &ProviderSpec)> {
        self.providers.first().map(|(name, spec)| (name.as_str(), spec))
    }

    fn find(&self, name: &str) -> Option<Provider> {
        let (name, spec) = self.providers.iter().find(|(known, _)| known == name)?;
        Some(Provider { name: ProviderRef::Server(name.clone()), spec: spec.clone(), set_at: self.read_at })
    }
}

struct Provider {
    name: ProviderRef,
    spec: ProviderSpec,
    set_at: Timestamp,
}

impl From<Named<ProviderSpec>> for Provider {
    fn from(own: Named<ProviderSpec>) -> Self {
        Self { name: ProviderRef::Own(own.name), spec: own.spec, set_at: own.updated_at }
    }
}

impl Provider {
    fn gate(&self, tenant: TenantId) -> Gate {
        Gate::of_provider(tenant, &self.name, self.spec.limits, self.set_at)
    }
}

/// A chat's settings, resolved. The key and its URL come from one provider, together.
pub struct Plan {
    pub provider: ProviderRef,
    pub endpoint: Endpoint,
    pub reach: Reach,
    pub model: Option<String>,
    pub params: Params,
    /// The assistant's. The chat's own are among its messages.
    pub instructions: Option<String>,
    pub(crate) gates: [Gate; 2],
}

impl Plan {
    pub(crate) fn question(&self, tenant: &Tenant) -> Question {
        Question {
            provider: self.provider.clone(),
            instruction_bytes: self.instructions.as_ref().map_or(0, String::len),
            max_tokens: self.params.max_tokens,
            max_queued: tenant.spec.limits.max_queued,
        }
    }
}

impl Core {
    /// Fails with `Invalid` if the chat names something that the tenant does not have.
    pub async fn plan(&self, tenant: &Tenant, chat: &ChatSpec) -> Result<Plan> {
        let assistant = self.assistant(tenant, chat).await?;
        let settings = chat.settings.clone().over(assistant.settings());
        let provider = match &settings.provider {
            Some(name) => self.named_provider(tenant, name).await?,
            None => self.default_provider(tenant).await?,
        };
        Ok(Plan {
            endpoint: provider.spec.endpoint(),
            reach: if matches!(provider.name, ProviderRef::Server(_)) {
                Reach::Server
            } else {
                Reach::of(tenant)
            },
            model: settings.model.or_else(|| provider.spec.model().map(Into::into)),
            params: settings.params,
            instructions: assistant.instructions,
            gates: [Gate::of_tenant(tenant), provider.gate(tenant.id)],
            provider: provider.name,
        })
    }

    /// Checks what `chat` names. It may name no provider yet: it could be for imported history.
    pub async fn check_names(&self, tenant: &Tenant, chat: &ChatSpec) -> Result<()> {
        self.assistant(tenant, chat).await?;
        match &chat.settings.provider {
            Some(name) => self.named_provider(tenant, name).await.map(drop),
            None => Ok(()),
        }
    }

    /// The limits that an ask waits for.
    pub(crate) async fn gates(&self, tenant: TenantId, provider: &ProviderRef) -> Result<[Gate; 2]> {
        let found = match provider {
            ProviderRef::Own(name) => self.own_provider(tenant, name).await?,
            ProviderRef::Server(name) => self.server_providers.find(name),
        };
        let gone = || Gate::of_provider(tenant, provider, CallLimits::default(), Timestamp::UNIX_EPOCH);
        let tenant_gate = Gate::of_tenant(&*self.directory.tenant(tenant).await?);
        Ok([tenant_gate, found.map_or_else(gone, |found| found.gate(tenant))])
    }

    async fn assistant(&self, tenant: &Tenant, chat: &ChatSpec) -> Result<Assistant> {
        let Some(name) = &chat.assistant else { return Ok(Assistant::default()) };
        let found = self.store.tenant(tenant.id).definition(name).await?;
        found
            .map(|named| named.spec)
            .ok_or_else(|| Error::Invalid(format!("assistant: there is none called `{name}`")))
    }

    async fn own_provider(&self, tenant: TenantId, name: &str) -> Result<Option<Provider>> {
        let found = self.store.tenant(tenant).definition(name).await?;
        Ok(found.map(Provider::from))
    }

    async fn named_provider(&self, tenant: &Tenant, name: &str) -> Result<Provider> {
        let own = self.own_provider(tenant.id, name).await?;
        own.or_else(|| self.server_providers.find(name).filter(|_| tenant.spec.server_providers)).ok_or_else(
            || {
                Error::Invalid(format!(
                    "provider: there is none called `{name}`; add it with PUT /v1/providers/{name}"
                ))
            },
        )
    }

    /// The server's default if the tenant may use it, or else the tenant's only provider.
    async fn default_provider(&self, tenant: &Tenant) -> Result<Provider> {
        let server_default =
            self.server_providers.default_provider().filter(|_| tenant.spec.server_providers);
        if let Some(provider) = server_default.and_then(|(name, _)| self.server_providers.find(name)) {
            return Ok(provider);
        }
        let first_two = PageRequest { after: None, limit: 2 };
        let mut own = self.store.tenant(tenant.id).definitions(first_two).await?.data;
        match own[..] {
            [_] => Ok(own.remove(0).into()),
            [] => {
                Err(Error::invalid("provider: this tenant has none; add one with PUT /v1/providers/{name}"))
            }
            _ => Err(Error::invalid("provider: this tenant has several, so the chat must name one")),
        }
    }
}
