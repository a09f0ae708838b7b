//! The step that routes a question to a datasource, and finds what the model is to be shown.
//!
//! It has two stages. One that makes no call leaves the claim to what follows it, so that the limits count only calls.

use std::sync::Arc;

use askd_core::{
    Core, Result, Source,
    model::{Message, Progress, Role, SqlAskState, Stage},
    store::{Claimed, Ending, Outcome},
};
use askd_sql::{Knowledge, Question};

use super::{retrieving, routing};
use crate::{
    retry::{pause_if_transient, retry_transient},
    steps::{StepContext, model},
};

/// What both stages work from.
pub(super) struct RoutingInput {
    pub source: Arc<Source>,
    pub knowledge: Arc<Knowledge>,
    pub history: Vec<Message>,
    pub state: SqlAskState,
}

pub async fn run(context: &mut StepContext<'_>) -> Result<Ending> {
    let input = tokio::select! {
        signal = context.signals.stop() => return signal.before_call(),
        input = retry_transient(|| RoutingInput::load(&context.worker.core, &context.claimed)) => input?,
    };
    if let Some(input) = input
        && let Some(ending) = run_stages(context, input).await?
    {
        return Ok(ending);
    }
    model::run(context).await
}

/// Each stage either ends the claim or moves `input.state` on. Returns `None` if the claim is left for the model.
async fn run_stages(context: &mut StepContext<'_>, mut input: RoutingInput) -> Result<Option<Ending>> {
    loop {
        let ending = match input.state.stage {
            Stage::Routing => routing::route(context, &mut input).await?,
            Stage::Retrieving => retrieving::retrieve(context, &mut input).await?,
            Stage::WritingSql | Stage::Answering => return Ok(None),
        };
        if ending.is_some() {
            return Ok(ending);
        }
        let change = |progress: &mut Progress| progress.inquiry = Some(input.state.clone().into());
        while let Err(error) = context.worker.core.asks.save_progress(&mut context.claimed, change).await {
            pause_if_transient(error).await?;
        }
    }
}

impl RoutingInput {
    /// Returns `None` if the chat has lost its datasource since the question was posted.
    async fn load(core: &Core, claimed: &Claimed) -> Result<Option<Self>> {
        let tenant = core.directory.tenant(claimed.chat.key.tenant).await?;
        let Some(source) = core.datasources.of_chat(&tenant, &claimed.chat.spec).await? else {
            return Ok(None);
        };
        Ok(Some(Self {
            knowledge: core.datasources.knowledge(&source).await?,
            history: core.store.tenant(tenant.id).history(claimed.ask()).await?,
            state: claimed.progress().inquiry.as_deref().cloned().unwrap_or_default(),
            source,
        }))
    }

    /// Returns the user's messages, newest first.
    pub fn questions(&self) -> impl Iterator<Item = &Message> {
        self.history.iter().rev().filter(|message| message.role == Role::User)
    }

    pub fn question(&self) -> Question<'_> {
        let mut texts = self.questions().map(|message| &*message.content);
        let text = texts.next().unwrap_or_default();
        let uses_history = self.source.spec.retrieval.history_turns > 0;
        let earlier = if uses_history { texts.next().unwrap_or_default() } else { "" };
        Question { text, earlier, vector: None }
    }

    /// Makes an ending from which the ask's next claim goes on with this state.
    pub fn ending(&self, outcome: Outcome) -> Ending {
        Ending { inquiry: Some(self.state.clone().into()), ..outcome.into() }
    }
}
