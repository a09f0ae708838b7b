//! What a worker does to an ask: claim it, store what a step has made, and end the claim.
//!
//! Once the ask has passed to someone else, each write fails with [`Error::ClaimLost`] and changes nothing.

use futures_util::future::BoxFuture;

use super::{Asks, Plan};
use crate::{
    Error, Result, WorkerId,
    model::{Ask, Progress, ToolResult},
    store::{Claim, ClaimOutcome, Claimed, Ending, LedgerEntry, Outcome},
};

impl Asks {
    /// Returns `None` if the ask is not there to be run: it has been claimed, cancelled or deleted, or is not yet due.
    pub async fn claim(&self, claim: Claim, worker: WorkerId) -> Result<Option<Box<Claimed>>> {
        match self.store.claim(claim, worker).await? {
            ClaimOutcome::Claimed(claimed, committed) => {
                self.announce(committed).await;
                Ok(Some(claimed))
            }
            ClaimOutcome::Early(ask) => {
                self.enqueue(&[ask]).await?;
                Ok(None)
            }
            ClaimOutcome::Gone => Ok(None),
        }
    }

    /// Stores the result of a tool call that the worker ran.
    pub async fn add_result(&self, claimed: &mut Claimed, call_id: &str, result: &ToolResult) -> Result<()> {
        let committed = self.store.add_result(claimed, call_id, result).await?;
        self.announce(committed).await;
        Ok(())
    }

    /// Stores and publishes a change to the ask's progress, and keeps the claim.
    pub async fn save_progress(&self, claimed: &mut Claimed, change: impl Fn(&mut Progress)) -> Result<()> {
        let committed = self.store.save_progress(claimed, change).await?;
        self.announce(committed).await;
        Ok(())
    }

    /// Stores what the step has made, and either ends the ask or sends it on to its next step.
    pub async fn end_claim(&self, claimed: &Claimed, ending: &Ending) -> Result<Ask> {
        let (ask, committed) = self.store.end_claim(claimed, ending).await?;
        self.announce(committed).await;
        Ok(ask)
    }

    /// Ends a claim on behalf of a worker that cannot. A cancelled ask keeps the text that is in the log.
    /// Returns `None` if the claim had ended already.
    pub fn take_back(&self, claim: Claim, outcome: Outcome) -> BoxFuture<'_, Result<Option<Ask>>> {
        Box::pin(async move {
            match self.end_lost_claim(claim, outcome).await {
                Err(Error::ClaimLost) => Ok(None),
                ended => ended.map(Some),
            }
        })
    }

    async fn end_lost_claim(&self, claim: Claim, outcome: Outcome) -> Result<Ask> {
        let claimed = self.store.claimed(claim).await?;
        let mut ending = Ending::from(outcome);
        if matches!(ending.outcome, Outcome::Cancelled) {
            ending.text = self.events.draft_text(claimed.chat.head()).await.unwrap_or_default().text;
        }
        if let Some(call) = claimed.lost_call(&ending.text) {
            // The chat's settings may no longer tell the model and its price. The call is recorded all the same.
            ending.call = Some(match self.plan_of(&claimed).await {
                Ok(plan) => LedgerEntry { cost_usd: plan.cost(&call.usage), model: plan.model, ..call },
                Err(_) => call,
            });
        }
        self.end_claim(&claimed, &ending).await
    }

    pub(crate) async fn plan_of(&self, claimed: &Claimed) -> Result<Plan> {
        let tenant = self.directory.tenant(claimed.chat.key.tenant).await?;
        self.planner.plan_claim(&tenant, claimed).await
    }
}
