//! The steps of an ask. `Step::of` in `askd_core::model` decides which one a claim takes.
//!
//! A step returns an [`Ending`], and `claim.rs` stores it. A step that finds its ask gone fails with `ClaimLost`.

pub mod call;
pub mod embed;
pub mod model;
mod tools;

use askd_core::{
    Plan, Result,
    model::Step,
    store::{Claimed, Ending, Outcome},
};
use futures_util::FutureExt;

use crate::{Worker, datasource, dispatcher::JobPermit, retry::retry_transient, running::StopSignals};

/// What a step works with.
pub struct StepContext<'a> {
    pub worker: &'a Worker,
    pub claimed: Box<Claimed>,
    pub permit: JobPermit,
    pub signals: StopSignals,
}

/// The rarer steps are boxed, so that a streaming answer does not carry the room that they need.
pub async fn run(context: &mut StepContext<'_>) -> Result<Ending> {
    match context.claimed.step() {
        Step::CallModel => model::run(context).await,
        Step::RunTools => tools::run(context).boxed().await,
        Step::Embed => embed::run(context).boxed().await,
        Step::PrepareSql => datasource::prepare::run(context).boxed().await,
        Step::JudgeSql => datasource::judge::run(context).boxed().await,
    }
}

impl StepContext<'_> {
    /// Works out which provider and model this step is to call.
    pub async fn plan(&self) -> Result<Plan> {
        let (_, plan) = retry_transient(|| call::plan(&self.worker.core, &self.claimed)).await?;
        Ok(plan)
    }

    /// The job has passed one provider's limits. If the plan names another, this returns the ending
    /// that sends the ask back to the queue, to wait for that one's.
    pub fn requeue_for(&self, plan: &Plan) -> Option<Ending> {
        let is_admitted = self.permit.job.is_for(&plan.provider);
        (!is_admitted).then(|| Outcome::HandedBack(Some(plan.provider.clone())).into())
    }
}
