//! One attempt at an ask, from its claim to its end.

use std::{panic::AssertUnwindSafe, time::Duration};

use askd_core::{
    ClaimId, Error, Plan, Result,
    model::{AskError, AskErrorCode, MessageDetails},
    store::{Claim, ClaimOutcome, Claimed, Ending, Outcome},
    word,
};
use askd_llm::{Call, ErrorKind, FinishReason, Reply, Request, Usage};
use futures_util::FutureExt;

use crate::{
    Worker,
    dispatcher::Ticket,
    history, patiently,
    relay::{Relay, Stop},
    running::{Order, Orders},
    verdict,
};

impl Worker {
    pub(crate) async fn run_ask(&self, mut ticket: Ticket) {
        let claim = Claim { chat: ticket.job.chat, ask: ticket.job.ask, id: ClaimId::generate() };
        if let Err(error) = self.attempt(claim, &mut ticket).await
            && !matches!(error, Error::NotFound(_))
        {
            // If the ask was claimed, the check of this worker's claims takes it back.
            tracing::error!(tenant = %claim.chat.tenant, ask = %claim.ask, %error, "could not run an ask");
        }
    }

    async fn attempt(&self, claim: Claim, ticket: &mut Ticket) -> Result<()> {
        let mut orders = self.running.enter(claim);
        let Some(mut claimed) = patiently(|| self.claim(claim)).await? else { return Ok(()) };
        orders.mark_claimed();
        ticket.unclaimed = None;

        let answering = AssertUnwindSafe(self.answer(&mut claimed, ticket, &mut orders)).catch_unwind();
        let ending = match answering
            .await
            .unwrap_or_else(|_| Err(Error::Internal("the handler panicked".into())))
        {
            Ok(Some(ending)) => ending,
            Ok(None) | Err(Error::NotFound(_)) => return Ok(()),
            Err(Error::Invalid(cause)) => {
                Outcome::Failed(AskError::new(AskErrorCode::Misconfigured, cause)).into()
            }
            Err(error) => {
                tracing::error!(tenant = %claim.chat.tenant, ask = %claim.ask, %error, "an ask failed inside askd");
                let message = "askd failed while answering; its log has the cause";
                Outcome::Failed(AskError::new(AskErrorCode::Internal, message)).into()
            }
        };

        let ask = patiently(|| self.core.end_attempt(&claimed, &ending)).await?;
        tracing::info!(
            tenant = %claim.chat.tenant,
            ask = %ask.id,
            attempt = claimed.ask().attempt,
            status = %word(&ask.status),
            error = ask.error.as_ref().map(|error| word(&error.code)),
            "attempt ended"
        );
        Ok(())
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

    /// `None` means that the ask is not ours any more.
    async fn answer(
        &self,
        claimed: &mut Claimed,
        ticket: &mut Ticket,
        orders: &mut Orders<'_>,
    ) -> Result<Option<Ending>> {
        let (plan, request) = tokio::select! {
            order = orders.stop() => return Ok(outcome_of(order).map(Ending::from)),
            prepared = patiently(|| self.prepare(claimed)) => prepared?,
        };
        if !ticket.job.is_for(&plan.provider) {
            return Ok(Some(Outcome::HandedBack(Some(plan.provider)).into()));
        }
        let connect_timeout = Duration::from_secs_f64(plan.endpoint.timeouts.connect_seconds);
        let client = self.core.outbound.client(plan.reach, &plan.endpoint.base_url, connect_timeout)?;
        let input_bytes = request.size();
        let details = MessageDetails {
            provider: Some(plan.provider.name().into()),
            model: plan.model.clone(),
            ..MessageDetails::default()
        };

        ticket.tokens = Some(0);
        let relay = Relay::new(&self.core, claimed, &details);
        let (reply, stop) = tokio::select! {
            order = orders.stop() => (Reply::default(), Stop::Ordered(order)),
            call = Box::pin(Call::start(&client, &plan.endpoint, request)) => match call {
                Ok(call) => relay.run(call, orders).await,
                Err(error) => (Reply::default(), Stop::Failed(error)),
            },
        };

        let estimate = || Usage::estimate(input_bytes, reply.text.len() + reply.reasoning.len());
        // A call that was stopped or timed out has still made the provider read its prompt.
        let was_refused = matches!(&stop, Stop::Failed(error) if error.kind != ErrorKind::Timeout);
        let usage = reply.usage.or_else(|| (reply.has_output() || !was_refused).then(estimate));
        ticket.tokens = Some(usage.map_or(0, |usage| usage.total()));
        count(usage, &stop);
        let outcome = match stop {
            Stop::Finished => Some(verdict::of_reply(&reply)),
            Stop::Ordered(order) => outcome_of(order),
            Stop::Failed(error) => {
                let (outcome, cool_for) =
                    verdict::of_error(error, claimed.ask().attempt, self.settings.max_attempts);
                ticket.cool_for = cool_for;
                Some(outcome)
            }
        };
        let finish_reason = reply.finish_reason.or(Some(FinishReason::Stop));
        let details =
            MessageDetails { finish_reason, model: reply.model.or(details.model), usage, ..details };
        Ok(outcome.map(|outcome| Ending {
            outcome,
            text: reply.text,
            reasoning: reply.reasoning,
            details: Some(details),
        }))
    }

    async fn prepare(&self, claimed: &Claimed) -> Result<(Box<Plan>, Request)> {
        let (chat, ask) = (&claimed.chat, claimed.ask());
        let tenant = self.core.directory.tenant(chat.key.tenant).await?;
        let plan = self.core.plan(&tenant, &chat.spec).await?;
        let request = history::request(&plan, self.core.store.tenant(tenant.id).history(ask).await?);
        Ok((Box::new(plan), request))
    }
}

fn outcome_of(order: Order) -> Option<Outcome> {
    match order {
        Order::Cancel => Some(Outcome::Cancelled),
        Order::HandBack => Some(Outcome::HandedBack(None)),
        Order::Abandon | Order::CheckLog => None,
    }
}

fn count(usage: Option<Usage>, stop: &Stop) {
    if let Some(usage) = usage {
        metrics::counter!("askd_tokens_total", "kind" => "input").increment(usage.input_tokens.into());
        metrics::counter!("askd_tokens_total", "kind" => "output").increment(usage.output_tokens.into());
    }
    if let Stop::Failed(error) = stop {
        let code = word(&AskError::from(error.clone()).code);
        metrics::counter!("askd_provider_errors_total", "code" => code).increment(1);
    }
}
