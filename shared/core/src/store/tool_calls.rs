//! Open tool calls: their results, their approvals and their end.

use std::time::Duration;

use askd_llm::ToolCall;

use super::{CallStart, Claimed, Committed, Store, TenantStore, asks::AskRow, chat_tx::ChatTx, hooks};
use crate::{
    AskId, ChatKey, Error, Result,
    db::sql,
    model::{
        Approver, Ask, AskError, AskErrorCode, AskStatus, Message, Need, OpenCall, Role, ToolResult, now,
    },
    wire_name,
};

/// What someone outside askd says to an open call.
pub enum Response {
    Result(ToolResult),
    /// `by_user` is set for a user's token, which cannot speak for the tenant.
    Approval {
        is_yes: bool,
        by_user: bool,
    },
    /// A no, with a reason for the model.
    Denial {
        reason: String,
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
        let mut tx = ChatTx::lock(*self, ask.chat_id).await?;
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
            (Need::Result, Response::Result(result)) => {
                tx.close_call(&mut row, call_id, result);
            }
            (
                Need::Approval,
                Response::Approval { by_user: true, .. } | Response::Denial { by_user: true, .. },
            ) if call.approver == Some(Approver::Tenant) => {
                return Err(Error::Forbidden("this call takes the tenant's approval, not the user's".into()));
            }
            (Need::Approval, Response::Approval { is_yes: true, .. }) => {
                call.approver = None;
                hooks::call_approved(call);
                call.expires_at = now() + Duration::from_secs_f64(call.client_seconds.unwrap_or(0.0));
            }
            (Need::Approval, Response::Approval { .. }) => {
                tx.close_call(&mut row, call_id, ToolResult::denial(None));
            }
            (Need::Approval, Response::Denial { reason, .. }) => {
                tx.close_call(&mut row, call_id, ToolResult::denial(Some(&reason)));
            }
            (need, _) => {
                return Err(Error::Conflict(format!(
                    "tool_call_id: `{call_id}` needs its {}",
                    wire_name(&need)
                )));
            }
        }
        if row.ask.status == AskStatus::Waiting {
            row.requeue_or_wait(AskStatus::Queued);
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
        self.change_claimed(claimed, |tx, row, _| {
            if let Some(open) = tx.close_call(row, call_id, result.clone()) {
                hooks::call_ran(&mut row.progress, &open, result);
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

    /// Fails an ask whose call has waited too long. Returns `None` if the call has been answered in the meantime.
    pub async fn expire(&self, chat: ChatKey, id: AskId) -> Result<Option<Committed>> {
        let mut tx = ChatTx::lock(self.tenant(chat.tenant), chat.chat).await?;
        let mut row = tx.ask(id).await?;
        let late = match row.ask.pending.iter().find(|call| call.expires_at <= now()) {
            Some(late) if row.ask.status == AskStatus::Waiting => late,
            _ => {
                tx.release().await?;
                return Ok(None);
            }
        };
        let why = format!("the call to {} did not get its {} in time", late.name, wire_name(&late.needs));
        row.ask.error = Some(AskError::new(AskErrorCode::Expired, why));
        tx.end_ask(&mut row, AskStatus::Failed).await?;
        Ok(Some(tx.commit().await?.1))
    }
}

impl AskRow {
    /// Gives up any claim. The ask waits if only others can move it on, and is otherwise ready to run as `status`.
    pub(super) fn requeue_or_wait(&mut self, status: AskStatus) {
        let calls = &self.progress.open_calls;
        let must_wait = !calls.is_empty() && calls.iter().all(|call| call.need().is_some());
        if must_wait {
            self.ask.status = AskStatus::Waiting;
            self.run_at = None;
        } else {
            self.ask.status = status;
            self.run_at = Some(now());
        }
        self.claim = None;
    }
}

impl ChatTx<'_> {
    pub(super) fn start_call(&mut self, row: &mut AskRow, call: CallStart) {
        hooks::call_started(self, &call);
        match call {
            CallStart::Open(open) | CallStart::Query(open, _) => row.progress.open_calls.push(open),
            CallStart::Refused(call, result) => self.append_result(&row.ask, &call, result),
        }
    }

    /// Stores a call's result and returns the call, unless it has been closed already.
    pub(super) fn close_call(
        &mut self,
        row: &mut AskRow,
        call_id: &str,
        result: ToolResult,
    ) -> Option<OpenCall> {
        let place = row.progress.open_calls.iter().position(|open| open.call.id == call_id)?;
        let open = row.progress.open_calls.remove(place);
        self.record_tool_result(row, &open, &result);
        self.append_result(&row.ask, &open.call, result);
        hooks::call_closed(self, &open);
        Some(open)
    }

    /// Gives each open call an error for its result, because providers refuse a history in which a call has no result.
    pub fn close_all_calls(&mut self, row: &mut AskRow) {
        for open in std::mem::take(&mut row.progress.open_calls) {
            hooks::call_abandoned(self, &open);
            let why = if open.is_ready() {
                "The call was interrupted, and may or may not have run."
            } else {
                "The call was not run."
            };
            self.append_result(&row.ask, &open.call, ToolResult::error(why));
        }
    }

    fn append_result(&mut self, ask: &Ask, call: &ToolCall, mut result: ToolResult) {
        if self.chat.check_has_room(0).is_err() {
            result = ToolResult::error("The result was dropped, because the chat is full.");
        }
        let mut message = Message {
            ask_id: Some(ask.id),
            turn: ask.turn,
            ..Message::new(ask.chat_id, Role::Tool, result.content)
        };
        message.details.tool_call_id = Some(call.id.clone());
        message.details.is_error = Some(result.is_error);
        message.details.query = result.query;
        for file in &result.files {
            self.attach(file.id);
        }
        message.details.attachments = result.files;
        self.append(&mut message, None);
    }
}
