//! The commit that ends a claim. It stores the step's message and its call, and either ends the ask or
//! makes it ready for its next step.

use askd_llm::{FinishReason, ToolCall};

use super::{
    Claimed, Committed, LedgerEntry, Store, asks::AskRow, chat_tx::ChatTx, claims::assistant_message, hooks,
};
use crate::{
    Error, Result,
    model::{
        Ask, AskError, AskErrorCode, AskPolicy, AskStatus, Event, Message, MessageDetails, MessageStatus,
        OpenCall, ProviderRef, ProviderState, RetryAdjustments, Run, SqlAskState, Timestamp, ToolResult,
    },
};

/// How a step ended, and what it had written by then.
#[derive(Clone, Debug)]
pub struct Ending {
    pub outcome: Outcome,
    pub text: String,
    pub reasoning: String,
    /// Whether `text` is not what was streamed, so that readers must drop that and take a new message.
    pub replaces_draft: bool,
    /// With `None`, the streaming message keeps its details.
    pub details: Option<MessageDetails>,
    /// What the provider wants back with this message in later calls.
    pub echo: Option<ProviderState>,
    /// The call to a provider, if one was made.
    pub call: Option<LedgerEntry>,
    /// With `None`, the ask keeps the state that it has.
    pub inquiry: Option<Box<SqlAskState>>,
}

#[derive(Clone, Debug)]
pub enum Outcome {
    Completed,
    Cancelled,
    Failed(AskError),
    /// The attempt failed. The ask runs again at `at` if fewer than `max_attempts` have been made.
    Retry {
        error: AskError,
        at: Timestamp,
        max_attempts: u32,
    },
    /// The ask runs again at once, perhaps under another provider's limits, and this attempt does not count.
    HandedBack(Option<ProviderRef>),
    /// Calls under way have reserved what is left of this budget. The ask looks again at `at`, as the same attempt.
    WaitsForBudget {
        setting: &'static str,
        at: Timestamp,
    },
    /// The provider is given up on, and the next fallback gets its own attempts.
    FallsBack {
        error: AskError,
        approach: RetryAdjustments,
        provider: ProviderRef,
    },
    /// The answer is dropped, and the model is asked in another way. This does not count as an attempt.
    Again(RetryAdjustments),
    /// The message is kept, and its calls are opened.
    CallsTools(Vec<CallStart>),
    /// A step that leaves no message of its own is done.
    GoesOn,
    /// A second model has looked at an open call. Unless it only reads, the call now needs an approval.
    Judged {
        call_id: String,
        is_read: bool,
    },
}

/// What becomes of one tool call in a model's reply.
#[derive(Clone, Debug)]
pub enum CallStart {
    Open(OpenCall),
    /// The call is opened, and the first row of its audit is stored with it.
    Query(OpenCall, Box<Run>),
    /// The call cannot be run, and gets this result at once.
    Refused(ToolCall, ToolResult),
}

impl From<Outcome> for Ending {
    fn from(outcome: Outcome) -> Self {
        Self {
            outcome,
            text: String::new(),
            reasoning: String::new(),
            replaces_draft: false,
            details: None,
            echo: None,
            call: None,
            inquiry: None,
        }
    }
}

impl Store {
    pub(crate) async fn end_claim(&self, claimed: &Claimed, ending: &Ending) -> Result<(Ask, Committed)> {
        let ended = ChatTx::run(self.tenant(claimed.chat.key.tenant), &claimed.chat, |mut tx| async move {
            let (mut row, draft) = tx.current(claimed).await?;
            let outcome = allowed_outcome(ending, &row, row.policy(&tx.chat), draft.is_some());
            let draft = tx.unless_replaced(draft, ending);
            let message = message_to_keep(&row.ask, draft.as_ref(), &outcome, ending);
            let message = tx.replace_draft(draft, message);
            // A message that calls tools is kept as history, and is not the answer.
            row.ask.answer = if matches!(outcome, Outcome::CallsTools(_)) { None } else { message };
            if let Some(call) = &ending.call {
                tx.record(call);
            }
            tx.record_unfinished_tools(&row, &outcome);
            tx.settle(claimed);
            hooks::step_ended(&mut row.progress, ending);
            tx.apply(&mut row, outcome).await?;
            let (_, committed) = tx.commit().await?;
            Ok((row.ask, committed))
        });
        ended.await.map_err(Error::missing_means_claim_lost)
    }
}

impl ChatTx<'_> {
    /// Deletes the streaming message if the ending has another text for it, and otherwise returns it.
    fn unless_replaced(&mut self, mut draft: Option<Message>, ending: &Ending) -> Option<Message> {
        if let Some(replaced) = draft.take_if(|_| ending.replaces_draft) {
            self.delete_message(&replaced);
        }
        draft
    }

    /// Turns the streaming message into `message`, or deletes it if there is none.
    fn replace_draft(&mut self, draft: Option<Message>, mut message: Option<Message>) -> Option<Message> {
        self.chat.draft = None;
        match (draft, &mut message) {
            (None, None) => {}
            (Some(draft), None) => self.delete_message(&draft),
            (Some(draft), Some(message)) => self.update_message(&draft, message),
            (None, Some(message)) => self.append(message, None),
        }
        self.events.extend(message.as_ref().map(Event::completed));
        message
    }

    /// Moves the ask to the state that follows its step. `docs/architecture.md` draws these moves.
    async fn apply(&mut self, row: &mut AskRow, outcome: Outcome) -> Result<()> {
        row.progress.awaited_budget = None;
        match outcome {
            Outcome::Completed => return self.end_ask(row, AskStatus::Completed).await,
            Outcome::Cancelled => return self.end_ask(row, AskStatus::Cancelled).await,
            Outcome::Failed(error) => {
                row.ask.error = Some(error);
                return self.end_ask(row, AskStatus::Failed).await;
            }
            Outcome::Retry { error, at, .. } => {
                row.ask.error = Some(error);
                row.requeue_or_wait(AskStatus::Queued);
                // An ask that waits for someone has no time to run at.
                if row.run_at.is_some() {
                    row.run_at = Some(at);
                }
            }
            Outcome::HandedBack(provider) => {
                if let Some(provider) = provider {
                    row.provider = provider;
                }
                row.requeue_or_wait(AskStatus::Queued);
                row.progress.resumes = true;
            }
            Outcome::WaitsForBudget { setting, at } => {
                row.progress.awaited_budget = Some(setting.into());
                row.requeue_or_wait(AskStatus::Queued);
                row.run_at = Some(at);
                row.progress.resumes = true;
            }
            Outcome::FallsBack { error, approach, provider } => {
                row.ask.error = Some(error);
                row.progress.approach = approach;
                row.provider = provider;
                row.requeue_or_wait(AskStatus::Queued);
            }
            Outcome::Again(adjustments) => {
                row.progress.approach = adjustments;
                row.requeue_or_wait(AskStatus::Running);
            }
            Outcome::CallsTools(calls) => {
                row.progress.tool_rounds += 1;
                for call in calls {
                    self.start_call(row, call);
                }
                row.requeue_or_wait(AskStatus::Running);
            }
            Outcome::GoesOn => row.requeue_or_wait(AskStatus::Running),
            Outcome::Judged { call_id, is_read } => {
                hooks::call_judged(self, row, &call_id, is_read);
                row.requeue_or_wait(AskStatus::Running);
            }
        }
        self.save_ask(row);
        Ok(())
    }
}

/// Returns the outcome that `ending` asks for, unless the ask as it now stands rules that out.
fn allowed_outcome(ending: &Ending, row: &AskRow, policy: AskPolicy, has_draft: bool) -> Outcome {
    // Only the step that made the call gives details. Whoever else ends its claim does not know the text.
    let is_text_unknown = ending.details.is_none();
    let may_have_shown_text = has_draft && (is_text_unknown || !ending.text.is_empty());
    let cannot_restart = may_have_shown_text && !policy.may_take_text_back;
    let attempts = row.ask.attempt - row.progress.approach.earlier_attempts;
    match &ending.outcome {
        Outcome::Completed => Outcome::Completed,
        _ if row.cancel_requested => Outcome::Cancelled,
        Outcome::Retry { error, max_attempts, .. }
            if cannot_restart || attempts >= i64::from(*max_attempts) =>
        {
            Outcome::Failed(error.clone())
        }
        Outcome::FallsBack { error, .. } if cannot_restart => Outcome::Failed(error.clone()),
        Outcome::Again(RetryAdjustments { correction: Some((_, problem)), .. }) if cannot_restart => {
            Outcome::Failed(AskError::schema_mismatch(problem))
        }
        Outcome::Again(_) | Outcome::HandedBack(_) if cannot_restart => {
            Outcome::Failed(AskError::new(AskErrorCode::WorkerLost, "the answer was interrupted"))
        }
        other => other.clone(),
    }
}

/// Returns the message that a step leaves behind, if it leaves one.
fn message_to_keep(
    ask: &Ask,
    draft: Option<&Message>,
    outcome: &Outcome,
    ending: &Ending,
) -> Option<Message> {
    let blank = || assistant_message(ask, MessageStatus::Complete, MessageDetails::default());
    let mut message = draft.cloned().unwrap_or_else(blank);
    if let Some(details) = &ending.details {
        message.details = details.clone();
    }
    match outcome {
        Outcome::Completed | Outcome::CallsTools(_) => {
            message.status = MessageStatus::Complete;
            message.echo = ending.echo.clone();
            message.reasoning = Some(ending.reasoning.clone()).filter(|text| !text.is_empty());
        }
        Outcome::Cancelled if !ending.text.trim().is_empty() => {
            message.status = MessageStatus::Cancelled;
            message.details.finish_reason = Some(FinishReason::Cancelled);
            message.details.tool_calls.clear();
        }
        _ => return None,
    }
    Some(Message { content: ending.text.clone(), ..message })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        AskId, ChatId, TenantId,
        model::{AskOverrides, ChatKind, now},
    };

    #[test]
    fn nothing_starts_an_answer_again_for_a_reader_who_cannot_take_text_back() {
        let row = AskRow {
            ask: Ask::accepted(AskId::generate(), ChatId::generate(), 1, now()),
            tenant: TenantId::generate(),
            answer_id: None,
            provider: ProviderRef::NONE,
            estimated_tokens: 0,
            run_at: None,
            claim: None,
            cancel_requested: false,
            schema: None,
            progress: Default::default(),
            task: None,
            overrides: None,
        };
        let error = AskError::new(AskErrorCode::StreamCut, "cut");
        for outcome in [
            Outcome::Retry { error: error.clone(), at: now(), max_attempts: 3 },
            Outcome::FallsBack { error, approach: Default::default(), provider: ProviderRef::NONE },
            Outcome::Again(Default::default()),
            Outcome::HandedBack(None),
        ] {
            let ending = Ending { text: "Hel".into(), ..outcome.into() };
            for is_streamed in [false, true] {
                let overrides = AskOverrides { is_streamed, ..Default::default() };
                let policy = AskPolicy::of(ChatKind::Listed, Some(&overrides));
                let fails = matches!(allowed_outcome(&ending, &row, policy, true), Outcome::Failed(_));
                assert_eq!(fails, is_streamed, "{:?}", ending.outcome);
            }
        }
    }
}
