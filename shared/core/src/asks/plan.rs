//! Works out who answers a chat's question, with which key, and how.

use std::sync::Arc;

use askd_llm::{
    Capability, Connection, Endpoint, EndpointOptions, Media, ModelFacts, Params, Prices, Request, Usage,
};
use futures_util::future::BoxFuture;

use crate::{
    Error, Providers, Result, Source, Store,
    datasources::OpenSources,
    model::{
        Assistant, Budget, ChatSettings, ChatSpec, Fallback, File, Progress, ProviderRef, Purpose, Tenant,
    },
    outbound::Reach,
    providers::{Choice, Route},
    queue::Gate,
    store::{Claimed, NewAsk},
};

/// A chat's settings, resolved. The key and its URL come from one provider, together.
pub struct Plan {
    pub provider: ProviderRef,
    pub endpoint: Endpoint,
    pub options: EndpointOptions,
    pub reach: Reach,
    pub model: Option<String>,
    /// Whether the model is the provider's default, because the chat names none.
    pub is_default_model: bool,
    pub facts: ModelFacts,
    pub streams: bool,
    pub params: Params,
    /// These are the assistant's instructions. The chat's own are among its messages.
    pub instructions: Option<String>,
    pub tools: Vec<String>,
    pub mcp_servers: Vec<String>,
    pub schema: Option<serde_json::Value>,
    pub datasource: Option<Arc<Source>>,
    /// How many choices of provider and model the chat has, its fallbacks included.
    pub choices: usize,
    /// The budgets that the call counts against. Only the plan of a claim has them.
    pub budgets: Vec<Budget>,
    /// This is `None` if the ask must also pass its user's gate, which `gates.rs` finds.
    pub(crate) gates: Option<[Gate; 2]>,
}

impl Plan {
    pub fn has_tools(&self) -> bool {
        !self.tools.is_empty() || !self.mcp_servers.is_empty()
    }

    /// Says whether the file can be sent to this model.
    pub fn takes(&self, file: &File) -> bool {
        let capability = |media| match media {
            Media::Image => Capability::Vision,
            Media::Pdf => Capability::Pdf,
            Media::Audio => Capability::Audio,
        };
        file.is_text()
            || file.is_document()
            || file.media().is_some_and(|media| {
                self.endpoint.kind.carries(media, &file.content_type)
                    && self.facts.may_have(capability(media))
            })
    }

    pub(crate) fn check_takes(&self, file: &File) -> Result<()> {
        if self.takes(file) {
            return Ok(());
        }
        let model = self.model.as_deref().unwrap_or("this model");
        let File { filename, content_type, .. } = file;
        let remedy = file.better_format().map(|format| format!("; save it as {format}")).unwrap_or_default();
        Err(Error::Invalid(format!(
            "attachments: {model} cannot take {filename}, which is {content_type}{remedy}"
        )))
    }

    pub fn connection<'a>(&'a self, client: &'a reqwest::Client) -> Connection<'a> {
        Connection { client, endpoint: &self.endpoint, options: &self.options }
    }

    /// Returns `request` with all that the plan knows of the model.
    pub fn addressed(&self, request: Request) -> Request {
        Request {
            model: self.model.clone(),
            base_model: self.facts.base_model.clone(),
            streams: self.streams,
            max_output_tokens: self.facts.max_output_tokens,
            context_window: self.facts.context_window,
            ..request
        }
    }

    /// Adds what to set to an error which says that the model is gone.
    pub fn with_remedy(&self, mut error: askd_llm::Error) -> askd_llm::Error {
        let Some(model) = self.model.as_deref().filter(|_| error.is_about_unknown_model()) else {
            return error;
        };
        let setting = match &self.provider {
            _ if !self.is_default_model => "the chat's model".into(),
            ProviderRef::Own(name) => format!("default_model on the provider `{name}`, or the chat's model,"),
            ProviderRef::Server(name) => format!("{}_MODEL, or the chat's model,", name.to_uppercase()),
        };
        let date = self.facts.shutdown_date.as_ref().map(|date| format!(", whose shutdown date is {date}"));
        error.message += &format!(
            " (The provider does not serve `{model}`{}. Set {setting} to one that it does.)",
            date.unwrap_or_default()
        );
        error
    }

    /// Returns how many texts one call for embeddings takes. Fails if this is no model for embeddings.
    pub(crate) fn texts_per_call(&self) -> Result<usize> {
        let model =
            self.model.as_deref().ok_or_else(|| Error::invalid("model: name the one to embed with"))?;
        match self.endpoint.kind.texts_per_embedding_call(model) {
            Some(most) if self.facts.may_have(Capability::Embeddings) => Ok(most),
            _ => {
                Err(Error::Invalid(format!("model: {model} on {} makes no embeddings", self.provider.name())))
            }
        }
    }

    /// Returns `None` if the model's price is not known.
    pub fn cost(&self, usage: &Usage) -> Option<f64> {
        self.prices(usage, None).map(|prices| prices.cost(usage))
    }

    /// `answered_by` is the model that the reply names. It tells the price of a deployment or of a router.
    pub fn prices(&self, usage: &Usage, answered_by: Option<&str>) -> Option<Prices> {
        let of_reply = || askd_llm::vendor_model(self.endpoint.kind, answered_by?)?.prices_for(usage);
        self.facts.prices_for(usage).or_else(of_reply)
    }

    pub(crate) fn new_ask(&self, tenant: &Tenant) -> NewAsk {
        NewAsk {
            provider: self.provider.clone(),
            instruction_bytes: self.instructions.as_ref().map_or(0, String::len),
            context_window: self.facts.context_window,
            max_tokens: self.params.max_tokens,
            max_queued: tenant.spec.limits.max_queued,
            limits_users: tenant.spec.limits.user_concurrency.is_some(),
            progress: Progress::at_start(self),
            schema: self.schema.clone(),
        }
    }
}

/// Turns a chat's settings into a [`Plan`].
pub struct Planner {
    pub(crate) store: Store,
    pub(crate) providers: Arc<Providers>,
    pub(crate) sources: Arc<OpenSources>,
}

impl Planner {
    /// Reads `provider/model` if the tenant has such a provider, and otherwise takes it all for a model's id.
    pub async fn settings_for_model(&self, tenant: &Tenant, name: &str) -> Result<ChatSettings> {
        if let Some((provider, model)) = name.split_once('/') {
            match self.providers.named(tenant, provider).await {
                Err(Error::Invalid(_)) => {}
                found => {
                    return found.map(|_| ChatSettings {
                        provider: Some(provider.into()),
                        model: Some(model.into()),
                        assume_model_exists: Some(true),
                        ..ChatSettings::default()
                    });
                }
            }
        }
        Ok(ChatSettings { model: Some(name.into()), ..ChatSettings::default() })
    }

    /// Plans the first call of an ask. Fails with `Invalid` if the chat names something that the tenant does not have.
    pub async fn plan(&self, tenant: &Tenant, chat: &ChatSpec) -> Result<Plan> {
        // The purpose matters only with a datasource, whose first call is about SQL.
        self.plan_call(tenant, chat, 0, Purpose::Sql).await
    }

    /// `choice` is 0 for the first provider and model, and counts on through the chat's fallbacks. The first is
    /// the chat's own, unless its datasource names one for `purpose`.
    pub fn plan_call<'a>(
        &'a self,
        tenant: &'a Tenant,
        chat: &'a ChatSpec,
        choice: usize,
        purpose: Purpose,
    ) -> BoxFuture<'a, Result<Plan>> {
        Box::pin(async move {
            let (settings, instructions) = self.settings(tenant, chat).await?;
            let datasource = self.sources.in_settings(tenant, &settings).await?;
            let wanted = match datasource.as_ref().and_then(|source| source.model_for(purpose)) {
                Some(preferred) if choice == 0 => Some(preferred.clone()),
                _ => settings.choices().nth(choice),
            };
            let wanted = wanted.ok_or_else(|| Error::invalid("fallbacks: the one in use was removed"))?;
            let Choice { provider, model, facts } =
                self.providers.choose(tenant, &wanted, settings.assume_model_exists == Some(true)).await?;

            let Route { endpoint, options, reach } = self.providers.route(tenant, &provider)?;
            let prompt_cache = settings.params.prompt_cache.or(provider.spec.prompt_cache);
            let plan = Plan {
                gates: tenant
                    .spec
                    .limits
                    .user_concurrency
                    .is_none()
                    .then(|| [Gate::of_tenant(tenant), provider.gate(tenant.id)]),
                streams: provider.spec.stream != Some(false) && facts.stream != Some(false),
                choices: settings.choices().count(),
                provider: provider.name,
                params: Params { prompt_cache, ..settings.params },
                is_default_model: wanted.model.is_none(),
                options,
                tools: settings.tools.unwrap_or_default(),
                mcp_servers: settings.mcp_servers.unwrap_or_default(),
                budgets: Vec::new(),
                schema: settings.schema,
                datasource,
                endpoint,
                reach,
                model,
                facts,
                instructions,
            };
            plan.check_countable(tenant, chat.user.as_deref())?;
            Ok(plan)
        })
    }

    /// Plans the call that `claimed` is to make.
    pub async fn plan_claim(&self, tenant: &Tenant, claimed: &Claimed) -> Result<Plan> {
        let progress = claimed.progress();
        let choice = if progress.purpose().may_fall_back() { progress.approach.choice } else { 0 };
        self.plan_choice(tenant, claimed, choice).await
    }

    /// Plans the call that `claimed` would make with that choice of provider and model.
    pub async fn plan_choice(&self, tenant: &Tenant, claimed: &Claimed, choice: usize) -> Result<Plan> {
        let overridden = claimed.overrides().map(|overrides| overrides.chat(claimed.chat.spec.user.clone()));
        let chat = overridden.as_ref().unwrap_or(&claimed.chat.spec);
        self.plan_call(tenant, chat, choice, claimed.progress().purpose()).await
    }

    /// Checks what `chat` names. It may name no provider yet: it could be for imported history.
    pub async fn check_names(&self, tenant: &Tenant, chat: &ChatSpec) -> Result<()> {
        chat.settings.check()?;
        let (settings, _) = self.settings(tenant, chat).await?;
        for wanted in settings.choices().filter(|wanted| *wanted != Fallback::default()) {
            self.providers.choose(tenant, &wanted, settings.assume_model_exists == Some(true)).await?;
        }
        let listed = chat.settings.tools.as_deref().unwrap_or_default();
        let known = self.known_tools(tenant, listed).await?;
        if let Some(name) = listed.iter().find(|&name| known.iter().all(|tool| tool.name != *name)) {
            return Err(Error::Invalid(format!("tools: there is none called `{name:.100}`")));
        }
        self.check_mcp_servers(tenant, chat.settings.mcp_servers.as_deref().unwrap_or_default()).await?;
        self.sources.in_settings(tenant, &chat.settings).await?;
        Ok(())
    }

    /// Returns the chat's settings laid over its assistant's, and the assistant's instructions.
    pub(crate) async fn settings(
        &self,
        tenant: &Tenant,
        chat: &ChatSpec,
    ) -> Result<(ChatSettings, Option<String>)> {
        let Some(name) = &chat.assistant else { return Ok((chat.settings.clone(), None)) };
        let found = self.store.tenant(tenant.id).definition::<Assistant>(name).await?;
        let assistant = found
            .ok_or_else(|| Error::Invalid(format!("assistant: there is none called `{name:.100}`")))?
            .spec;
        Ok((chat.settings.clone().over(assistant.settings()), assistant.instructions))
    }
}
