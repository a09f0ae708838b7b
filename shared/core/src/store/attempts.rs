//! One attempt at an ask, from its claim to its end. Every write names its claim, and is refused
//! once the ask has passed to another.

use askd_llm::{FinishReason, ToolCall, Usage};
use serde_json::Value;

use super::{Committed, LedgerEntry, Runnable, Store, asks::AskRow, chat_tx::ChatTx};
use crate::{
    AskId, BatchId, ChatKey, ClaimId, Error, Result, WorkerId,
    db::sql,
    model::{
        Approach, Ask, AskError, AskErrorCode, AskStatus, Chat, Echo, Event, Inquiry, Message,
        MessageDetails, MessageStatus, OpenCall, Progress, ProviderRef, Role, Run, Task, Terms, Timestamp,
        ToolResult, now,
    },
};

#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub chat: ChatKey,
    pub ask: AskId,
    pub id: ClaimId,
}

pub enum ClaimOutcome {
    Claimed(Box<Claimed>, Committed),
    /// It was delivered before its time.
    Early(Runnable),
    /// It has been claimed, cancelled or deleted since it was enqueued.
    Gone,
}

/// A running ask, as it stood at one version of its chat. While the chat is still at that version,
/// the next step has nothing to read.
pub struct Claimed {
    pub claim: Claim,
    pub chat: Chat,
    row: AskRow,
    draft: Option<Message>,
}

impl Claimed {
    pub fn ask(&self) -> &Ask {
        &self.row.ask
    }

    pub fn progress(&self) -> &Progress {
        &self.row.progress
    }

    pub fn task(&self) -> Option<&Task> {
        self.row.task.as_ref()
    }

    pub fn terms(&self) -> Option<&Terms> {
        self.row.terms.as_deref()
    }

    pub fn batch(&self) -> Option<BatchId> {
        self.task()?.batch
    }

    pub fn schema(&self) -> Option<&Value> {
        self.row.schema.as_ref()
    }

    /// The best guess at a call whose worker is not there to report it. `None` if it was running tools.
    pub(crate) fn lost_call(&self, text: &str) -> Option<LedgerEntry> {
        let usage = Usage { input_tokens: self.row.estimated_tokens, ..Usage::estimate(0, text.len()) };
        (!self.row.progress.runs_tools).then(|| LedgerEntry {
            id: self.claim.id,
            ask: Some(self.claim.ask),
            batch: self.batch(),
            user: self.chat.spec.user.clone(),
            provider: self.row.provider.name().into(),
            model: None,
            outcome: "worker_lost".into(),
            usage,
            cost_usd: None,
        })
    }
}

/// How an attempt ended, and what it had written by then.
#[derive(Clone, Debug)]
pub struct Ending {
    pub outcome: Outcome,
    pub text: String,
    pub reasoning: String,
    /// `None` keeps what the streaming message has.
    pub details: Option<MessageDetails>,
    pub echo: Option<Echo>,
    /// The call to a provider, if one was made.
    pub call: Option<LedgerEntry>,
    /// `None` keeps what the ask has.
    pub inquiry: Option<Box<Inquiry>>,
}

#[derive(Clone, Debug)]
pub enum Outcome {
    Completed,
    Cancelled,
    Failed(AskError),
    /// Failed, and runs again at `at` if fewer than `max_attempts` have been made.
    Retry {
        error: AskError,
        at: Timestamp,
        max_attempts: u32,
    },
    /// Runs again at once, perhaps under another provider's limits, and this attempt does not count.
    HandedBack(Option<ProviderRef>),
    /// The provider is given up on, and the next fallback gets its own attempts.
    FallsBack {
        error: AskError,
        approach: Approach,
        provider: ProviderRef,
    },
    /// The answer is dropped, and the model is asked in another way. This does not count as an attempt.
    Again(Approach),
    /// The message is kept, and its calls are opened.
    CallsTools(Vec<CallStart>),
    /// A step that leaves no message of its own is done.
    GoesOn,
    Judged {
        call_id: String,
        is_read: bool,
    },
}

#[derive(Clone, Debug)]
pub enum CallStart {
    Open(OpenCall),
    /// With the first row of its audit.
    Query(OpenCall, Box<Run>),
    Refused(ToolCall, ToolResult),
}

impl From<Outcome> for Ending {
    fn from(outcome: Outcome) -> Self {
        Self {
            outcome,
            text: String::new(),
            reasoning: String::new(),
            details: None,
            echo: None,
            call: None,
            inquiry: None,
        }
    }
}

const LOST: Error = Error::NotFound("claim");

/// Each step is safe to repeat after a lost reply. Those after the claim fail with `NotFound` once it is lost.
impl Store {
    pub async fn claim<'a>(&'a self, claim: Claim, worker: WorkerId) -> Result<ClaimOutcome> {
        let change = |mut tx: ChatTx<'a>| async move {
            let mut row = tx.ask(claim.ask).await?;
            if row.claim != Some((claim.id, worker)) {
                match row.runnable() {
                    None => return tx.release().await.map(|()| ClaimOutcome::Gone),
                    Some(ask) if ask.run_at > now() => {
                        return tx.release().await.map(|()| ClaimOutcome::Early(ask));
                    }
                    Some(_) => {}
                }
                // An ask stays running between its steps, which are all one attempt.
                let runs_tools = row.progress.ready_calls().next().is_some();
                row.progress.runs_tools = runs_tools;
                let resumes = std::mem::take(&mut row.progress.resumes);
                let attempt = row.ask.attempt + i64::from(row.ask.status == AskStatus::Queued && !resumes);
                row.ask = Ask { status: AskStatus::Running, attempt, error: None, ..row.ask };
                (row.run_at, row.claim) = (None, Some((claim.id, worker)));
                tx.save_ask(&mut row);
            }
            let (chat, committed) = tx.commit().await?;
            Ok(ClaimOutcome::Claimed(Box::new(Claimed { claim, chat, row, draft: None }), committed))
        };
        let outcome = async {
            ChatTx::run(&self.db, &self.tenant(claim.chat.tenant).chat(claim.chat.chat).await?, change).await
        };
        match outcome.await {
            Err(Error::NotFound(_)) => Ok(ClaimOutcome::Gone),
            outcome => outcome,
        }
    }

    /// Reads an attempt that another process began.
    pub(crate) async fn claimed(&self, claim: Claim) -> Result<Claimed> {
        let chat = self.tenant(claim.chat.tenant).chat(claim.chat.chat).await?;
        let (row, draft) = ChatTx::new(&self.db, None, chat.clone()).read_claimed(claim).await?;
        Ok(Claimed { claim, chat, row, draft })
    }

    /// Creates the streaming assistant message.
    pub async fn start_draft(&self, claimed: &mut Claimed, details: &MessageDetails) -> Result<Committed> {
        self.advance(claimed, |tx, row, draft| {
            if draft.is_none() {
                let draft =
                    draft.insert(assistant_message(&row.ask, MessageStatus::Streaming, details.clone()));
                tx.append(draft, None);
                tx.chat.draft = Some(draft.id);
            }
        })
        .await
    }

    pub(crate) async fn save_inquiry(&self, claimed: &mut Claimed, inquiry: &Inquiry) -> Result<Committed> {
        self.advance(claimed, |tx, row, _| {
            row.progress.inquiry = Some(inquiry.clone().into());
            tx.save_ask(row);
        })
        .await
    }

    /// Commits a change that keeps the claim.
    pub(super) async fn advance(
        &self,
        claimed: &mut Claimed,
        change: impl Fn(&mut ChatTx, &mut AskRow, &mut Option<Message>),
    ) -> Result<Committed> {
        let (seen, change) = (&*claimed, &change);
        let (now_claimed, committed) = ChatTx::run(&self.db, &seen.chat, |mut tx| async move {
            let (mut row, mut draft) = tx.current(seen).await?;
            change(&mut tx, &mut row, &mut draft);
            let (chat, committed) = tx.commit().await?;
            Ok((Claimed { claim: seen.claim, chat, row, draft }, committed))
        })
        .await?;
        *claimed = now_claimed;
        Ok(committed)
    }

    pub(crate) async fn end_attempt(&self, claimed: &Claimed, ending: &Ending) -> Result<(Ask, Committed)> {
        ChatTx::run(&self.db, &claimed.chat, |mut tx| async move {
            let (mut row, draft) = tx.current(claimed).await?;
            let outcome = outcome_of(ending, &row, draft.is_some());
            let answer = answer(&row.ask, draft.as_ref(), &outcome, ending);
            let message = tx.settle_draft(draft, answer);
            row.ask.answer = message.filter(|_| !matches!(outcome, Outcome::CallsTools(_)));
            ending.call.iter().for_each(|call| tx.record(call));
            row.progress.inquiry = ending.inquiry.clone().or(row.progress.inquiry.take());
            tx.move_on(&mut row, outcome).await?;
            Ok((row.ask, tx.commit().await?.1))
        })
        .await
    }
}

impl ChatTx<'_> {
    /// The ask and its streaming message at this change's version of the chat.
    async fn current(&mut self, seen: &Claimed) -> Result<(AskRow, Option<Message>)> {
        if self.chat.version == seen.chat.version {
            return Ok((seen.row.clone(), seen.draft.clone()));
        }
        self.read_claimed(seen.claim).await
    }

    /// The fence.
    async fn read_claimed(&mut self, claim: Claim) -> Result<(AskRow, Option<Message>)> {
        let row = self.ask(claim.ask).await?;
        if row.claim.is_none_or(|(holder, _)| holder != claim.id) {
            return Err(LOST);
        }
        let draft = sql("SELECT * FROM messages WHERE id = $1").bind(self.chat.draft).optional(self).await?;
        Ok((row, draft))
    }

    /// Turns the streaming message into `answer`, or deletes it if there is none.
    fn settle_draft(&mut self, draft: Option<Message>, mut answer: Option<Message>) -> Option<Message> {
        self.chat.draft = None;
        match (draft, &mut answer) {
            (None, None) => {}
            (Some(draft), None) => self.delete_message(&draft),
            (Some(_), Some(answer)) => self.update_message(answer),
            (None, Some(answer)) => self.append(answer, None),
        }
        self.events.extend(answer.as_ref().map(Event::completed));
        answer
    }

    async fn move_on(&mut self, row: &mut AskRow, outcome: Outcome) -> Result<()> {
        match outcome {
            Outcome::Completed => return self.end_ask(row, AskStatus::Completed).await,
            Outcome::Cancelled => return self.end_ask(row, AskStatus::Cancelled).await,
            Outcome::Failed(error) => {
                row.ask.error = Some(error);
                return self.end_ask(row, AskStatus::Failed).await;
            }
            Outcome::Retry { error, at, .. } => {
                row.ask.error = Some(error);
                row.go_on(AskStatus::Queued);
                row.run_at = row.run_at.and(Some(at));
            }
            Outcome::HandedBack(provider) => {
                row.provider = provider.unwrap_or_else(|| row.provider.clone());
                row.go_on(AskStatus::Queued);
                row.progress.resumes = true;
            }
            Outcome::FallsBack { error, approach, provider } => {
                (row.ask.error, row.progress.approach, row.provider) = (Some(error), approach, provider);
                row.go_on(AskStatus::Queued);
            }
            Outcome::Again(approach) => {
                row.progress.approach = approach;
                row.go_on(AskStatus::Running);
            }
            Outcome::CallsTools(calls) => {
                row.progress.tool_rounds += 1;
                for call in calls {
                    match call {
                        CallStart::Open(call) => row.progress.open_calls.push(call),
                        CallStart::Query(call, run) => {
                            self.add_run(&run);
                            row.progress.open_calls.push(call);
                        }
                        CallStart::Refused(call, result) => self.append_result(&row.ask, &call, result),
                    }
                }
                row.go_on(AskStatus::Running);
            }
            Outcome::GoesOn => row.go_on(AskStatus::Running),
            Outcome::Judged { call_id, is_read } => {
                self.settle_judged_call(row, &call_id, is_read);
                row.go_on(AskStatus::Running);
            }
        }
        self.save_ask(row);
        Ok(())
    }
}

/// The outcome that `ending` asks for, unless the ask as it now stands rules that out.
fn outcome_of(ending: &Ending, row: &AskRow, has_draft: bool) -> Outcome {
    // An ending that comes from someone else than the worker does not know the text.
    let may_have_shown_text = has_draft && (!ending.text.is_empty() || ending.details.is_none());
    let is_last = may_have_shown_text && row.terms.as_ref().is_some_and(|terms| terms.is_streamed);
    let attempts = row.ask.attempt - row.progress.approach.earlier_attempts;
    match &ending.outcome {
        Outcome::Completed => Outcome::Completed,
        _ if row.cancel_requested => Outcome::Cancelled,
        Outcome::Retry { error, max_attempts, .. } if is_last || attempts >= i64::from(*max_attempts) => {
            Outcome::Failed(error.clone())
        }
        Outcome::Again(Approach { correction: Some((_, problem)), .. }) if is_last => {
            Outcome::Failed(AskError::schema_mismatch(problem))
        }
        Outcome::Again(_) | Outcome::HandedBack(_) if is_last => {
            Outcome::Failed(AskError::new(AskErrorCode::WorkerLost, "the answer was interrupted"))
        }
        other => other.clone(),
    }
}

/// The message that an attempt leaves behind, if it leaves one.
fn answer(ask: &Ask, draft: Option<&Message>, outcome: &Outcome, ending: &Ending) -> Option<Message> {
    let mut message = draft
        .cloned()
        .unwrap_or_else(|| assistant_message(ask, MessageStatus::Complete, MessageDetails::default()));
    message.details = ending.details.clone().unwrap_or(message.details);
    match outcome {
        Outcome::Completed | Outcome::CallsTools(_) => {
            (message.status, message.echo) = (MessageStatus::Complete, ending.echo.clone());
            message.reasoning = Some(ending.reasoning.clone()).filter(|text| !text.is_empty());
        }
        Outcome::Cancelled if !ending.text.trim().is_empty() => {
            message.status = MessageStatus::Cancelled;
            (message.details.finish_reason, message.details.tool_calls) =
                (Some(FinishReason::Cancelled), Vec::new());
        }
        _ => return None,
    }
    Some(Message { content: ending.text.clone(), ..message })
}

fn assistant_message(ask: &Ask, status: MessageStatus, details: MessageDetails) -> Message {
    let blank = Message::new(ask.chat_id, Role::Assistant, String::new());
    Message { ask_id: Some(ask.id), turn: ask.turn, status, details, ..blank }
}
