//! One attempt at an ask, from its claim to its end. Every write names its claim, and is refused
//! once the ask has passed to another.

use askd_llm::FinishReason;

use super::{Committed, Runnable, Store, asks::AskRow, chat_tx::ChatTx};
use crate::{
    AskId, ChatKey, ClaimId, Error, MessageId, Result, WorkerId,
    db::sql,
    model::{
        Ask, AskError, AskStatus, Chat, Event, Message, MessageDetails, MessageStatus, ProviderRef, Role,
        Timestamp, now,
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

    pub fn draft(&self) -> Option<MessageId> {
        self.chat.draft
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
}

impl From<Outcome> for Ending {
    fn from(outcome: Outcome) -> Self {
        Self { outcome, text: String::new(), reasoning: String::new(), details: None }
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
                row.ask =
                    Ask { status: AskStatus::Running, attempt: row.ask.attempt + 1, error: None, ..row.ask };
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
        let seen = &*claimed;
        let (now_claimed, committed) = ChatTx::run(&self.db, &seen.chat, |mut tx| async move {
            let (row, mut draft) = tx.current(seen).await?;
            if draft.is_none() {
                let draft =
                    draft.insert(assistant_message(&row.ask, MessageStatus::Streaming, details.clone()));
                tx.append(draft, None);
                tx.chat.draft = Some(draft.id);
            }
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
            let outcome = match &ending.outcome {
                Outcome::Completed => Outcome::Completed,
                _ if row.cancel_requested => Outcome::Cancelled,
                Outcome::Retry { error, max_attempts, .. } if row.ask.attempt >= i64::from(*max_attempts) => {
                    Outcome::Failed(error.clone())
                }
                other => other.clone(),
            };
            let answer = answer(&row.ask, draft.as_ref(), &outcome, ending);
            row.ask.answer = tx.settle_draft(draft, answer);
            match outcome {
                Outcome::Completed => tx.end_ask(&mut row, AskStatus::Completed).await?,
                Outcome::Cancelled => tx.end_ask(&mut row, AskStatus::Cancelled).await?,
                Outcome::Failed(error) => {
                    row.ask.error = Some(error);
                    tx.end_ask(&mut row, AskStatus::Failed).await?;
                }
                Outcome::Retry { error, at, .. } => {
                    row.ask.error = Some(error);
                    tx.queue_again(&mut row, at);
                }
                Outcome::HandedBack(provider) => {
                    row.ask.attempt -= 1;
                    row.provider = provider.unwrap_or(row.provider);
                    tx.queue_again(&mut row, now());
                }
            }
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
            (Some(_), Some(answer)) => self.complete_draft(answer),
            (None, Some(answer)) => self.append(answer, None),
        }
        self.events.extend(answer.as_ref().map(Event::completed));
        answer
    }

    fn queue_again(&mut self, row: &mut AskRow, at: Timestamp) {
        (row.ask.status, row.run_at, row.claim) = (AskStatus::Queued, Some(at), None);
        self.save_ask(row);
    }
}

/// The message that an attempt leaves behind, if it leaves one.
fn answer(ask: &Ask, draft: Option<&Message>, outcome: &Outcome, ending: &Ending) -> Option<Message> {
    let mut message = draft
        .cloned()
        .unwrap_or_else(|| assistant_message(ask, MessageStatus::Complete, MessageDetails::default()));
    message.details = ending.details.clone().unwrap_or(message.details);
    match outcome {
        Outcome::Completed => {
            message.status = MessageStatus::Complete;
            message.reasoning = Some(ending.reasoning.clone()).filter(|text| !text.is_empty());
        }
        Outcome::Cancelled if !ending.text.trim().is_empty() => {
            message.status = MessageStatus::Cancelled;
            message.details.finish_reason = Some(FinishReason::Cancelled);
        }
        _ => return None,
    }
    Some(Message { content: ending.text.clone(), ..message })
}

fn assistant_message(ask: &Ask, status: MessageStatus, details: MessageDetails) -> Message {
    let blank = Message::new(ask.chat_id, Role::Assistant, String::new());
    Message { ask_id: Some(ask.id), turn: ask.turn, status, details, ..blank }
}
