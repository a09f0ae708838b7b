//! Embeddings for a caller who waits. They go through the queue as tasks, so that limits, retries
//! and the ledger apply to them as to any call.

use std::{sync::Arc, time::Duration};

use askd_llm::Usage;
use tokio::time::{Instant, sleep};

use crate::{
    Asks, Error, Planner, Result, Store,
    model::{Ask, AskError, AskErrorCode, ChatSpec, MAX_MESSAGE_BYTES, Task, Tenant, check_label},
    store::{Runnable, TaskInput, TaskSetting},
};

const MAX_TEXTS: usize = 2048;
const TIMEOUT: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct Embedded {
    pub vectors: Vec<Vec<f32>>,
    pub usage: Usage,
}

pub(crate) fn check_texts(texts: &[String]) -> Result<()> {
    if !(1..=MAX_TEXTS).contains(&texts.len()) {
        return Err(Error::Invalid(format!(
            "input must have from 1 to {MAX_TEXTS} texts; a batch takes more"
        )));
    }
    for (index, text) in texts.iter().enumerate() {
        check_label(&format!("input[{index}]"), Some(text), MAX_MESSAGE_BYTES)?;
    }
    Ok(())
}

pub struct Embeddings {
    pub(crate) store: Store,
    pub(crate) planner: Arc<Planner>,
    pub(crate) asks: Arc<Asks>,
}

impl Embeddings {
    /// The inner error is the provider's.
    pub async fn embed(
        &self,
        tenant: &Tenant,
        chat: &ChatSpec,
        texts: &[String],
        dimensions: Option<u32>,
    ) -> Result<Result<Embedded, AskError>> {
        check_texts(texts)?;
        chat.check()?;
        self.planner.check_budgets(tenant, chat.user.as_deref()).await?;
        let plan = self.planner.plan(tenant, chat).await?;
        let store = self.store.tenant(tenant.id);
        let task = |texts| {
            (Task { embeds: true, dimensions, ..Task::default() }, TaskInput::Text(crate::to_json(&texts)))
        };
        let tasks: Vec<_> = texts.chunks(plan.texts_per_call()?).map(task).collect();
        let setting = TaskSetting {
            tenant: tenant.id,
            chat,
            instructions: None,
            schema: None,
            new_ask: &plan.new_ask(tenant),
        };
        let asks = store.create_tasks(&setting, &tasks).await?;
        // If this or the deletions below fail, the sweeper does them.
        let _ = self.asks.enqueue(&asks).await;

        let embedded = self.collect_vectors(&asks).await;
        for ask in asks {
            let _ = store.delete_chat(ask.chat.chat).await;
        }
        embedded
    }

    async fn collect_vectors(&self, asks: &[Runnable]) -> Result<Result<Embedded, AskError>> {
        let started = Instant::now();
        let mut embedded = Embedded::default();
        for ask in asks {
            // A task publishes no events, so it is looked at, less and less often.
            let answer = loop {
                match self.store.tenant(ask.chat.tenant).ask(ask.ask).await? {
                    Ask { answer: Some(answer), .. } => break answer,
                    Ask { error: Some(error), finished_at: Some(_), .. } => return Ok(Err(error)),
                    _ if started.elapsed() > TIMEOUT => {
                        return Ok(Err(AskError::new(
                            AskErrorCode::ProviderTimeout,
                            format!("there was no answer in {} seconds", TIMEOUT.as_secs()),
                        )));
                    }
                    _ => {
                        sleep(
                            (started.elapsed() / 8)
                                .clamp(Duration::from_millis(3), Duration::from_millis(500)),
                        )
                        .await
                    }
                }
            };
            embedded
                .vectors
                .extend(serde_json::from_str::<Vec<Vec<f32>>>(&answer.content).map_err(Error::internal)?);
            let usage = answer.details.usage.unwrap_or_default();
            embedded.usage.input_tokens = embedded.usage.input_tokens.saturating_add(usage.input_tokens);
            embedded.usage.estimated |= usage.estimated;
        }
        Ok(Ok(embedded))
    }
}
