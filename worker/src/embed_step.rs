//! A claim that makes one call for embeddings.

use askd_core::{
    Error, Plan, Result,
    model::MessageDetails,
    store::{Claimed, Ending, Outcome},
};
use askd_llm::Usage;

use crate::{
    Worker, dispatcher::Ticket, history::Sent, model_step::ledger_entry, patiently, relay::Stop,
    running::Orders, verdict,
};

impl Worker {
    /// `None` means that the ask is not ours any more.
    pub(crate) async fn embed(
        &self,
        claimed: &Claimed,
        ticket: &mut Ticket,
        orders: &mut Orders<'_>,
    ) -> Result<Option<Ending>> {
        let (_, plan) = patiently(|| self.plan_call(claimed)).await?;
        if !ticket.job.is_for(&plan.provider) {
            return Ok(Some(Outcome::HandedBack(Some(plan.provider)).into()));
        }
        let history = patiently(|| async {
            self.core.store.tenant(claimed.chat.key.tenant).history(claimed.ask()).await
        })
        .await?;
        let question = history.last().ok_or(Error::NotFound("question"))?;
        let texts: Vec<String> = serde_json::from_str(&question.content).map_err(Error::internal)?;
        let dimensions = claimed.task().and_then(|task| task.dimensions);
        let (stop, usage, vectors) = self.call_embedder(&plan, &texts, dimensions, ticket, orders).await?;
        let call = ledger_entry(claimed, &plan, usage, &stop);
        // There are no fallbacks here: another model's vectors cannot stand beside this one's.
        let outcome = match stop {
            Stop::Finished => Outcome::Completed,
            Stop::Ordered(order) => order.outcome().unwrap_or(Outcome::HandedBack(None)),
            Stop::Failed(error) => {
                let outcome;
                (outcome, ticket.cool_for) =
                    verdict::of_error(error, claimed, Sent::default(), self.settings.max_attempts);
                outcome
            }
        };
        let details = MessageDetails { usage: Some(usage), ..MessageDetails::default() };
        let text = serde_json::to_string(&vectors).unwrap_or_default();
        Ok(Some(Ending { text, details: Some(details), call: Some(call), ..outcome.into() }))
    }

    pub(crate) async fn call_embedder(
        &self,
        plan: &Plan,
        texts: &[String],
        dimensions: Option<u32>,
        ticket: &mut Ticket,
        orders: &mut Orders<'_>,
    ) -> Result<(Stop, Usage, Vec<Vec<f32>>)> {
        let client = self.core.outbound.client_for(plan.reach, &plan.endpoint)?;
        let (stop, usage, vectors) = tokio::select! {
            order = orders.stop() => (Stop::Ordered(order), Usage::estimate(texts.iter().map(String::len).sum(), 0), Vec::new()),
            embedded = askd_llm::embed(&client, &plan.endpoint, plan.model.as_deref().unwrap_or_default(), texts, dimensions) => match embedded {
                Ok(embedded) => (Stop::Finished, embedded.usage, embedded.vectors),
                Err(error) => (Stop::Failed(error), Usage::default(), Vec::new()),
            },
        };
        ticket.tokens = Some(usage.total());
        Ok((stop, usage, vectors))
    }
}
