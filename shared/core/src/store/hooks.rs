//! What features add to the commits of an ask. The rest of the store calls these at fixed points, for every ask.
//!
//! Webhooks add their deliveries. A question to a datasource has a state of its own in its progress,
//! and each of its queries has a row in the audit that must change in the same commit as its tool call.

use std::time::Duration;

use super::{CallStart, Ending, asks::AskRow, chat_tx::ChatTx};
use crate::{
    Plan, Result,
    model::{APPROVAL_SECONDS, Approver, OpenCall, Progress, RunOutcome, ToolResult, now},
    traces,
};

impl Progress {
    /// Returns the progress with which an ask begins.
    pub(crate) fn at_start(plan: &Plan) -> Self {
        Self {
            inquiry: plan.datasource.is_some().then(Box::default),
            trace_parent: traces::current(),
            ..Self::default()
        }
    }
}

/// The change is complete, and `tx.events` says what it does.
pub(super) async fn before_commit(tx: &mut ChatTx<'_>) -> Result<()> {
    tx.add_deliveries().await
}

/// An ask that had ended is to run again, from `progress`.
pub(super) fn ask_retried(progress: &mut Progress) {
    if let Some(state) = &mut progress.inquiry {
        state.is_retry = true;
    }
}

pub(super) fn step_ended(progress: &mut Progress, ending: &Ending) {
    if ending.inquiry.is_some() {
        progress.inquiry.clone_from(&ending.inquiry);
    }
}

pub(super) fn call_started(tx: &mut ChatTx, call: &CallStart) {
    if let CallStart::Query(_, run) = call {
        tx.add_run(run);
    }
}

/// Lets a query that the judge has seen run, or wait for its approval.
pub(super) fn call_judged(tx: &mut ChatTx, row: &mut AskRow, call_id: &str, is_read: bool) {
    let Some(open) = row.progress.open_calls.iter_mut().find(|open| open.call.id == call_id) else { return };
    if let Some(query) = &mut open.query {
        query.awaits_judge = false;
    }
    if is_read {
        return;
    }
    open.approver = Some(Approver::Tenant);
    open.expires_at = now() + Duration::from_secs_f64(APPROVAL_SECONDS);
    if !row.policy(&tx.chat).tools_may_wait {
        let refusal = ToolResult::error("The query needs an approval, which a batch cannot get.");
        tx.close_call(row, call_id, refusal);
    }
}

pub(super) fn call_approved(open: &mut OpenCall) {
    if let Some(query) = &mut open.query {
        query.is_approved = true;
    }
}

/// A call has got its result, whether from a worker, a client or a denial.
pub(super) fn call_closed(tx: &mut ChatTx, open: &OpenCall) {
    // A query that ran has ended its run already, unless its worker died over it.
    if let Some(query) = &open.query {
        let outcome = if open.approver.is_some() { RunOutcome::Denied } else { RunOutcome::Cancelled };
        tx.abandon_run(query.run, outcome);
    }
}

/// A worker has run a call. This follows [`call_closed`].
pub(super) fn call_ran(progress: &mut Progress, open: &OpenCall, result: &ToolResult) {
    if open.query.is_some() {
        progress.inquiry.get_or_insert_default().record_result(result);
    }
}

/// The ask has ended while this call was still open.
pub(super) fn call_abandoned(tx: &mut ChatTx, open: &OpenCall) {
    if let Some(query) = &open.query {
        tx.abandon_run(query.run, RunOutcome::Cancelled);
    }
}
