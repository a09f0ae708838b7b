//! One attempt at an ask, from its claim to its end. Every write names its claim, and is refused
//! once the ask has passed to another.

use askd_llm::FinishReason;

use super::{Committed, Runnable, Store, asks::AskRow, chat_tx::ChatTx};
use crate::{
    AskId, ChatKey, ClaimId, Error, MessageId, Result, WorkerId,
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

pub struct Claimed {
    pub chat: Chat,
    pub ask: Ask,
}

/// How an attempt ended, and what it had written by then.
#[derive(Clone, Debug)]
pub struct Ending {
    pub outcome: Outcome,
    pub text: String,
    pub reasoning: String,
    pub details: MessageDetails,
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
        Self { outcome, text: String::new(), reasoning: String::new(), details: MessageDetails::default() }
    }
}

impl Store {
    /// Safe to repeat after a lost reply, as are the two steps below.
    pub async fn claim(&self, claim: Claim, worker: WorkerId) -> Result<ClaimOutcome> {
        let Some((mut tx, mut row)) = self.lock_ask(claim).await? else { return Ok(ClaimOutcome::Gone) };
        if row.claim != Some((claim.id, worker)) {
            match row.runnable() {
                None => return tx.release().await.map(|()| ClaimOutcome::Gone),
                Some(early) if early.run_at > now() => {
                    return tx.release().await.map(|()| ClaimOutcome::Early(early));
                }
                Some(_) => {}
            }
            row.ask =
                Ask { status: AskStatus::Running, attempt: row.ask.attempt + 1, error: None, ..row.ask };
            (row.run_at, row.claim) = (None, Some((claim.id, worker)));
            tx.save_ask(&mut row).await?;
        }
        let (chat, committed) = tx.commit().await?;
        Ok(ClaimOutcome::Claimed(Box::new(Claimed { chat, ask: row.ask }), committed))
    }

    /// Creates the streaming assistant message. `None` means that the claim is lost.
    pub async fn start_draft(
        &self,
        claim: Claim,
        details: &MessageDetails,
    ) -> Result<Option<(MessageId, Committed)>> {
        let Some((mut tx, row)) = self.lock_claimed(claim).await? else { return Ok(None) };
        let id = match tx.chat.draft {
            Some(id) => id,
            None => {
                let mut draft = assistant_message(&row.ask, MessageStatus::Streaming, details.clone());
                tx.append(&mut draft, None).await?;
                *tx.chat.draft.insert(draft.id)
            }
        };
        Ok(Some((id, tx.commit().await?.1)))
    }

    /// Ends the attempt. `None` means that the claim is lost.
    pub async fn end_attempt(&self, claim: Claim, ending: &Ending) -> Result<Option<(Ask, Committed)>> {
        let Some((mut tx, mut row)) = self.lock_claimed(claim).await? else { return Ok(None) };
        let outcome = match &ending.outcome {
            Outcome::Completed => Outcome::Completed,
            _ if row.cancel_requested => Outcome::Cancelled,
            Outcome::Retry { error, max_attempts, .. } if row.ask.attempt >= i64::from(*max_attempts) => {
                Outcome::Failed(error.clone())
            }
            other => other.clone(),
        };
        row.ask.answer = tx.settle_draft(answer(&row.ask, &outcome, ending)).await?;
        match outcome {
            Outcome::Completed => tx.end_ask(&mut row, AskStatus::Completed).await?,
            Outcome::Cancelled => tx.end_ask(&mut row, AskStatus::Cancelled).await?,
            Outcome::Failed(error) => {
                row.ask.error = Some(error);
                tx.end_ask(&mut row, AskStatus::Failed).await?;
            }
            Outcome::Retry { error, at, .. } => {
                row.ask.error = Some(error);
                tx.queue_again(&mut row, at).await?;
            }
            Outcome::HandedBack(provider) => {
                row.ask.attempt -= 1;
                row.provider = provider.unwrap_or(row.provider);
                tx.queue_again(&mut row, now()).await?;
            }
        }
        Ok(Some((row.ask, tx.commit().await?.1)))
    }

    async fn lock_ask(&self, claim: Claim) -> Result<Option<(ChatTx, AskRow)>> {
        let mut tx = match ChatTx::lock(&self.db, claim.chat).await {
            Err(Error::NotFound(_)) => return Ok(None),
            locked => locked?,
        };
        let row = tx.ask(claim.ask).await?;
        Ok(Some((tx, row)))
    }

    /// The fence.
    async fn lock_claimed(&self, claim: Claim) -> Result<Option<(ChatTx, AskRow)>> {
        match self.lock_ask(claim).await? {
            Some((tx, row)) if row.claim.is_none_or(|(holder, _)| holder != claim.id) => {
                tx.release().await.map(|()| None)
            }
            locked => Ok(locked),
        }
    }
}

impl ChatTx {
    /// Turns the streaming message into `answer`, or deletes it if there is none.
    async fn settle_draft(&mut self, answer: Option<Message>) -> Result<Option<Message>> {
        let answer = match (self.chat.draft.take(), answer) {
            (None, None) => return Ok(None),
            (Some(draft), None) => return self.delete_message(draft).await.map(|()| None),
            (Some(draft), Some(answer)) => self.complete_draft(draft, &answer).await?,
            (None, Some(mut answer)) => self.append(&mut answer, None).await.map(|()| answer)?,
        };
        self.events.push(Event::completed(&answer));
        Ok(Some(answer))
    }

    async fn queue_again(&mut self, row: &mut AskRow, at: Timestamp) -> Result<()> {
        (row.ask.status, row.run_at, row.claim) = (AskStatus::Queued, Some(at), None);
        self.save_ask(row).await
    }
}

/// The message that an attempt leaves behind, if it leaves one.
fn answer(ask: &Ask, outcome: &Outcome, ending: &Ending) -> Option<Message> {
    let mut message = assistant_message(ask, MessageStatus::Complete, ending.details.clone());
    match outcome {
        Outcome::Completed => {
            message.reasoning = Some(ending.reasoning.clone()).filter(|text| !text.is_empty())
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
