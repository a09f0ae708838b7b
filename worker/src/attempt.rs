//! One claim on an ask, from its start to its end. It takes whichever one step the ask needs next.

use std::panic::AssertUnwindSafe;

use askd_core::{
    ClaimId, Error, Result,
    model::{AskError, AskErrorCode, Stage},
    store::{Claim, ClaimOutcome, Claimed, Ending, Outcome},
    word,
};
use futures_util::FutureExt;

use crate::{Worker, dispatcher::Ticket, patiently};

impl Worker {
    pub(crate) async fn run_ask(&self, mut ticket: Ticket) {
        let claim = Claim { chat: ticket.job.chat, ask: ticket.job.ask, id: ClaimId::generate() };
        if let Err(error) = self.attempt(claim, &mut ticket).await {
            // If the ask was claimed, the check of this worker's claims takes it back.
            tracing::error!(tenant = %claim.chat.tenant, ask = %claim.ask, %error, "could not run an ask");
        }
    }

    async fn attempt(&self, claim: Claim, ticket: &mut Ticket) -> Result<()> {
        let mut orders = self.running.enter(claim);
        let Some(mut claimed) = patiently(|| self.claim(claim)).await? else { return Ok(()) };
        orders.mark_claimed();
        ticket.unclaimed = None;

        let step = async {
            if claimed.progress().runs_tools {
                return Box::pin(self.run_tools(&mut claimed, &mut orders)).await;
            }
            if claimed.progress().call_to_judge().is_some() {
                return Box::pin(self.judge(&claimed, ticket, &mut orders)).await;
            }
            if claimed.task().is_some_and(|task| task.embeds) {
                return Box::pin(self.embed(&claimed, ticket, &mut orders)).await;
            }
            if claimed
                .progress()
                .inquiry
                .as_ref()
                .is_some_and(|inquiry| matches!(inquiry.stage, Stage::Routing | Stage::Retrieving))
            {
                return Box::pin(self.inquire(&mut claimed, ticket, &mut orders)).await;
            }
            self.call_model(&mut claimed, ticket, &mut orders).await
        };
        let step = AssertUnwindSafe(step).catch_unwind().await;
        let failed = |code, why: String| Ending::from(Outcome::Failed(AskError::new(code, why)));
        let ending = match step.unwrap_or_else(|_| Err(Error::Internal("the handler panicked".into()))) {
            Ok(Some(ending)) => ending,
            Ok(None) | Err(Error::NotFound(_)) => return Ok(()),
            Err(Error::Invalid(cause)) => failed(AskErrorCode::Misconfigured, cause),
            Err(Error::Sql(error)) => failed(AskErrorCode::DatasourceUnavailable, error.message),
            Err(error @ Error::BudgetSpent(_)) => failed(AskErrorCode::BudgetSpent, error.to_string()),
            Err(error) => {
                tracing::error!(tenant = %claim.chat.tenant, ask = %claim.ask, %error, "an ask failed inside askd");
                failed(AskErrorCode::Internal, "askd failed while answering; its log has the cause".into())
            }
        };
        Box::pin(self.end(&claimed, ending)).await
    }

    async fn claim(&self, claim: Claim) -> Result<Option<Box<Claimed>>> {
        match self.core.store.claim(claim, self.core.worker_id).await? {
            ClaimOutcome::Claimed(claimed, committed) => {
                self.core.announce(committed).await;
                Ok(Some(claimed))
            }
            ClaimOutcome::Early(ask) => self.core.enqueue(&[ask]).await.map(|()| None),
            ClaimOutcome::Gone => Ok(None),
        }
    }

    async fn end(&self, claimed: &Claimed, ending: Ending) -> Result<()> {
        let tenant = claimed.chat.key.tenant;
        let ask = match (patiently(|| self.core.end_attempt(claimed, &ending)).await, &ending.call) {
            (Err(Error::NotFound(_)), None) => return Ok(()),
            // The ask is gone or is another's, and the call was still paid for.
            (Err(Error::NotFound(_)), Some(call)) => {
                return patiently(|| async { self.core.store.tenant(tenant).record(call).await }).await;
            }
            (ended, _) => ended?,
        };
        if let Some(batch) = claimed.batch() {
            self.batch_moved.notify_one();
            // Paused before this task's slot is given back, so that a dead key is not tried for every row.
            if ask.status.has_ended()
                && ask.error.as_ref().is_some_and(|error| error.code.would_fail_every_ask())
            {
                while self.core.tend_batch(tenant, batch).await.is_ok_and(|(_, has_more)| has_more) {}
            }
            // A million rows would be a million lines.
            if ask.error.is_none() {
                return Ok(());
            }
        }
        tracing::info!(
            %tenant,
            ask = %ask.id,
            attempt = claimed.ask().attempt,
            status = %word(&ask.status),
            error = ask.error.as_ref().map(|error| word(&error.code)),
            "attempt ended"
        );
        Ok(())
    }
}
