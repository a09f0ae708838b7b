//! Open tool calls: their results, their approvals and their end.

use std::time::Duration;

use askd_llm::ToolCall;

use super::{Claimed, Committed, Store, TenantStore, asks::AskRow, chat_tx::ChatTx};
use crate::{
    AskId, ChatKey, Error, Result,
    db::sql,
    model::{
        APPROVAL_SECONDS, Approver, Ask, AskError, AskErrorCode, AskStatus, Message, Need, OpenCall, Role,
        RunOutcome, ToolResult, now,
    },
    word,
};

/// What someone outside askd says to an open call.
pub enum Response {
    Result(ToolResult),
    /// `by_user` is set for a user's token, which cannot speak for the tenant.
    Approval {
        is_yes: bool,
        by_user: bool,
    },
}

impl TenantStore<'_> {
    pub(crate) async fn respond(
        &self,
        ask: &Ask,
        call_id: &str,
        response: Response,
    ) -> Result<(Ask, Committed)> {
        let mut tx = ChatTx::lock(self.db, self.key(ask.chat_id)).await?;
        let mut row = tx.ask(ask.id).await?;
        let call = row
            .progress
            .open_calls
            .iter_mut()
            .find(|open| open.call.id == call_id && open.expires_at > now());
        let waiting_call = call.and_then(|call| Some((call.need()?, call)));
        let (need, call) = waiting_call.ok_or_else(|| {
            Error::Conflict(format!("tool_call_id: `{call_id:.200}` is not among the ask's pending calls"))
        })?;
        match (need, response) {
            (Need::Result, Response::Result(result)) => drop(tx.close_call(&mut row, call_id, result)),
            (Need::Approval, Response::Approval { by_user: true, .. })
                if call.approver == Some(Approver::Tenant) =>
            {
                return Err(Error::Forbidden("this call takes the tenant's approval, not the user's".into()));
            }
            (Need::Approval, Response::Approval { is_yes: true, .. }) => {
                call.approver = None;
                call.query.iter_mut().for_each(|query| query.is_approved = true);
                call.expires_at = now() + Duration::from_secs_f64(call.client_seconds.unwrap_or(0.0));
            }
            (Need::Approval, Response::Approval { .. }) => {
                tx.deny_call(&mut row, call_id, "The call was denied, and was not run.")
            }
            (need, _) => {
                return Err(Error::Conflict(format!("tool_call_id: `{call_id}` needs its {}", word(&need))));
            }
        }
        if row.ask.status == AskStatus::Waiting {
            row.go_on(AskStatus::Queued);
            row.progress.resumes = row.ask.status == AskStatus::Queued;
        }
        tx.save_ask(&mut row);
        Ok((row.ask, tx.commit().await?.1))
    }
}

impl Store {
    /// Stores the result of a call that the worker ran, so that it is never run again.
    pub(crate) async fn add_result(
        &self,
        claimed: &mut Claimed,
        call_id: &str,
        result: &ToolResult,
    ) -> Result<Committed> {
        self.advance(claimed, |tx, row, _| {
            let closed = tx.close_call(row, call_id, result.clone());
            if closed.is_some_and(|open| open.query.is_some()) {
                row.progress.inquiry.get_or_insert_default().hear(result);
            }
            tx.save_ask(row);
        })
        .await
    }

    pub async fn expired_asks(&self) -> Result<Vec<(ChatKey, AskId)>> {
        let rows = sql("SELECT tenant_id, chat_id, id FROM asks WHERE expires_at <= $1 LIMIT 500")
            .bind(now())
            .all(&self.db)
            .await?;
        Ok(rows.into_iter().map(|(tenant, chat, ask)| (ChatKey { tenant, chat }, ask)).collect())
    }

    /// `None` if the ask has been answered in the meantime.
    pub async fn expire(&self, chat: ChatKey, id: AskId) -> Result<Option<Committed>> {
        let mut tx = ChatTx::lock(&self.db, chat).await?;
        let mut row = tx.ask(id).await?;
        let late = row
            .ask
            .pending
            .iter()
            .find(|call| call.expires_at <= now())
            .filter(|_| row.ask.status == AskStatus::Waiting);
        let Some(late) = late else { return tx.release().await.map(|()| None) };
        let why = format!("the call to {} did not get its {} in time", late.name, word(&late.needs));
        row.ask.error = Some(AskError::new(AskErrorCode::Expired, why));
        tx.end_ask(&mut row, AskStatus::Failed).await?;
        Ok(Some(tx.commit().await?.1))
    }
}

impl AskRow {
    /// Gives up any claim. The ask waits if only others can move it on, and is otherwise ready to run as `status`.
    pub(super) fn go_on(&mut self, status: AskStatus) {
        let calls = &self.progress.open_calls;
        let must_wait = !calls.is_empty() && calls.iter().all(|call| call.need().is_some());
        (self.ask.status, self.run_at) =
            if must_wait { (AskStatus::Waiting, None) } else { (status, Some(now())) };
        self.claim = None;
    }
}

impl ChatTx<'_> {
    /// Gives the call, unless it has been closed already.
    fn close_call(&mut self, row: &mut AskRow, call_id: &str, result: ToolResult) -> Option<OpenCall> {
        let place = row.progress.open_calls.iter().position(|open| open.call.id == call_id)?;
        let open = row.progress.open_calls.remove(place);
        self.append_result(&row.ask, &open.call, result);
        // A query that ran has ended its run already, unless its worker died over it.
        if let Some(query) = &open.query {
            let outcome = if open.approver.is_some() { RunOutcome::Denied } else { RunOutcome::Cancelled };
            self.abandon_run(query.run, outcome);
        }
        Some(open)
    }

    fn deny_call(&mut self, row: &mut AskRow, call_id: &str, why: &str) {
        self.close_call(row, call_id, ToolResult::error(why));
    }

    /// Lets a query that the judge has seen run, or wait for its approval.
    pub fn settle_judged_call(&mut self, row: &mut AskRow, call_id: &str, is_read: bool) {
        let Some(open) = row.progress.open_calls.iter_mut().find(|open| open.call.id == call_id) else {
            return;
        };
        open.query.iter_mut().for_each(|query| query.awaits_judge = false);
        if !is_read {
            (open.approver, open.expires_at) =
                (Some(Approver::Tenant), now() + Duration::from_secs_f64(APPROVAL_SECONDS));
            if self.chat.holds_task() {
                self.deny_call(row, call_id, "The query needs an approval, which a batch cannot get.");
            }
        }
    }

    /// Providers refuse a history in which a call has no result.
    pub fn close_all_calls(&mut self, row: &mut AskRow) {
        for open in std::mem::take(&mut row.progress.open_calls) {
            open.query.iter().for_each(|query| self.abandon_run(query.run, RunOutcome::Cancelled));
            let may_have_run = open.need().is_none() && !open.awaits_judge();
            let why = if may_have_run {
                "The call was interrupted, and may or may not have run."
            } else {
                "The call was not run."
            };
            self.append_result(&row.ask, &open.call, ToolResult::error(why));
        }
    }

    pub fn append_result(&mut self, ask: &Ask, call: &ToolCall, result: ToolResult) {
        let mut message = Message {
            ask_id: Some(ask.id),
            turn: ask.turn,
            ..Message::new(ask.chat_id, Role::Tool, result.content)
        };
        (message.details.tool_call_id, message.details.is_error) =
            (Some(call.id.clone()), Some(result.is_error));
        message.details.query = result.query;
        self.append(&mut message, None);
    }
}
