//! One claim on an ask: claim it, take one step, and store how that step ended.

use std::time::Duration;

use askd_core::{
    Error, Result,
    model::{Ask, AskError, AskErrorCode, AskStatus, now},
    store::{Claim, Claimed, Ending, Outcome},
    wire_name,
};
use futures_util::FutureExt;

use crate::{
    Worker,
    dispatcher::JobPermit,
    features,
    observe::spans,
    retry::retry_transient,
    running::StopSignals,
    steps::{self, StepContext},
};

/// A job that has left the queue, with the claim that it is to make.
pub struct Assignment {
    pub claim: Claim,
    pub permit: JobPermit,
    pub signals: StopSignals,
}

pub async fn run(worker: &Worker, assignment: Assignment) {
    let claim = assignment.claim;
    if let Err(error) = claim_and_step(worker, assignment).await {
        report(claim, error);
    }
}

async fn claim_and_step(
    worker: &Worker,
    Assignment { claim, mut permit, signals }: Assignment,
) -> Result<()> {
    let core = &worker.core;
    let Some(claimed) = retry_transient(|| core.asks.claim(claim, core.worker_id)).await? else {
        return Ok(());
    };
    worker.running.mark_claimed(claim.id);
    permit.mark_claimed();
    spans::left_queue(&claimed);

    let mut context = StepContext { worker, claimed, permit, signals };
    let ending = match steps::run(&mut context).await {
        Ok(ending) => ending,
        Err(Error::ClaimLost) => return Ok(()),
        Err(Error::BudgetReserved(setting)) => wait_for_budget(context.claimed.ask(), setting),
        Err(error) => failure(claim, error),
    };
    end(worker, &context.claimed, ending).boxed().await
}

/// Fails the ask of a step that has panicked. What the step knew is gone, so the claim is read again.
pub async fn fail_after_panic(worker: &Worker, claim: Claim, cause: String) {
    let ending = failure(claim, Error::Internal(cause));
    let ended = async {
        let claimed = retry_transient(|| worker.core.store.claimed(claim)).await?;
        end(worker, &claimed, ending).await
    };
    match ended.await {
        Ok(()) | Err(Error::ClaimLost) => {}
        Err(error) => report(claim, error),
    }
}

/// The longer an ask has waited, the less often it looks, so that many waiting asks cost little.
fn wait_for_budget(ask: &Ask, setting: &'static str) -> Ending {
    const SHORTEST: Duration = Duration::from_millis(100);
    const LONGEST: Duration = Duration::from_secs(3);
    let waited = (now() - ask.created_at).to_std().unwrap_or_default();
    let pause = (waited / 4).clamp(SHORTEST, LONGEST).mul_f64(rand::random_range(0.5..1.5));
    Outcome::WaitsForBudget { setting, at: now() + pause }.into()
}

/// Turns a step's error into the one that its ask fails with.
fn failure(claim: Claim, error: Error) -> Ending {
    let error = match error {
        Error::Invalid(cause) => AskError::new(AskErrorCode::Misconfigured, cause),
        Error::Sql(error) => AskError::new(AskErrorCode::DatasourceUnavailable, error.message),
        Error::BudgetSpent(_) | Error::UserBudgetSpent(_) => {
            AskError::new(AskErrorCode::BudgetSpent, error.to_string())
        }
        Error::NotFound(noun) => {
            AskError::new(AskErrorCode::Internal, format!("the {noun} that this ask needs is missing"))
        }
        error => {
            tracing::error!(tenant = %claim.chat.tenant, ask = %claim.ask, %error, "an ask failed inside askd");
            AskError::new(AskErrorCode::Internal, "askd failed while answering; its log has the cause")
        }
    };
    Outcome::Failed(error).into()
}

async fn end(worker: &Worker, claimed: &Claimed, ending: Ending) -> Result<()> {
    let core = &worker.core;
    match retry_transient(|| core.asks.end_claim(claimed, &ending)).await {
        Ok(ask) => {
            features::claim_ended(worker, claimed, &ask).await;
            log_end(claimed, &ask);
            Ok(())
        }
        // The ask is gone or is another worker's, but a call that was made has still been paid for.
        Err(Error::ClaimLost) => {
            let Some(call) = &ending.call else { return Ok(()) };
            let store = core.store.tenant(claimed.chat.key.tenant);
            retry_transient(|| store.record(call)).await
        }
        Err(error) => Err(error),
    }
}

fn log_end(claimed: &Claimed, ask: &Ask) {
    if ask.error.is_none() && (!features::logs_success(claimed) || ask.status == AskStatus::Queued) {
        return;
    }
    tracing::info!(
        tenant = %claimed.chat.key.tenant,
        ask = %ask.id,
        attempt = claimed.ask().attempt,
        status = %wire_name(&ask.status),
        error = ask.error.as_ref().map(|error| wire_name(&error.code)),
        "attempt ended"
    );
}

/// If the ask was claimed, `upkeep/lease.rs` finds that nothing runs the claim, and takes the ask back.
fn report(claim: Claim, error: Error) {
    tracing::error!(tenant = %claim.chat.tenant, ask = %claim.ask, %error, "could not run an ask");
}
