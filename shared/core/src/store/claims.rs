//! A worker's claim on an ask. Every write names its claim, and fails with [`Error::ClaimLost`] once the
//! ask has passed to another. Each is safe to repeat after a lost reply. `endings.rs` has the last write.

use askd_llm::Usage;
use serde_json::Value;

use super::{Committed, LedgerEntry, Runnable, Store, asks::AskRow, chat_tx::ChatTx};
use crate::{
    AskId, BatchId, ChatKey, ClaimId, Error, Result, WorkerId,
    db::sql,
    model::{
        Ask, AskOverrides, AskPolicy, AskStatus, Chat, Message, MessageDetails, MessageStatus, Progress,
        Role, Step, Task, now,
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
    /// The ask was delivered before its time.
    Early(Runnable),
    /// The ask has been claimed, cancelled or deleted since it was enqueued.
    Gone,
}

/// A running ask, as it stood at one version of its chat. While the chat is still at that version,
/// the next write has nothing to read.
pub struct Claimed {
    pub claim: Claim,
    pub chat: Chat,
    row: AskRow,
    /// The streaming assistant message, once the first chunk has come.
    draft: Option<Message>,
}

impl Claimed {
    pub fn ask(&self) -> &Ask {
        &self.row.ask
    }

    pub fn progress(&self) -> &Progress {
        &self.row.progress
    }

    /// Returns the step that this claim is for.
    pub fn step(&self) -> Step {
        Step::of(self.progress(), self.task())
    }

    pub fn policy(&self) -> AskPolicy {
        self.row.policy(&self.chat)
    }

    pub fn task(&self) -> Option<&Task> {
        self.row.task.as_ref()
    }

    pub fn overrides(&self) -> Option<&AskOverrides> {
        self.row.overrides.as_deref()
    }

    pub fn batch(&self) -> Option<BatchId> {
        self.task()?.batch
    }

    pub fn schema(&self) -> Option<&Value> {
        self.row.schema.as_ref()
    }

    /// Guesses at a call whose worker is not there to report it. Running tools is no call to a provider.
    pub(crate) fn lost_call(&self, text: &str) -> Option<LedgerEntry> {
        if self.step() == Step::RunTools {
            return None;
        }
        Some(LedgerEntry {
            id: self.claim.id,
            ask: Some(self.claim.ask),
            batch: self.batch(),
            user: self.chat.spec.user.clone(),
            provider: self.row.provider.name().into(),
            model: None,
            outcome: "worker_lost".into(),
            usage: Usage { input_tokens: self.row.estimated_tokens, ..Usage::estimate(0, text.len()) },
            cost_usd: None,
        })
    }
}

impl Store {
    pub async fn claim(&self, claim: Claim, worker: WorkerId) -> Result<ClaimOutcome> {
        let outcome = async {
            let chat = self.tenant(claim.chat.tenant).chat(claim.chat.chat).await?;
            ChatTx::run(&self.db, &chat, |tx| tx.claim(claim, worker)).await
        };
        match outcome.await {
            Err(Error::NotFound(_)) => Ok(ClaimOutcome::Gone),
            outcome => outcome,
        }
    }

    /// Reads a claim that someone else made.
    pub async fn claimed(&self, claim: Claim) -> Result<Claimed> {
        let chat = self.tenant(claim.chat.tenant).chat(claim.chat.chat).await;
        let chat = chat.map_err(Error::missing_means_claim_lost)?;
        let (row, draft) = ChatTx::new(&self.db, None, chat.clone()).read_claimed(claim).await?;
        Ok(Claimed { claim, chat, row, draft })
    }

    /// Creates the streaming assistant message.
    pub async fn create_draft(&self, claimed: &mut Claimed, details: &MessageDetails) -> Result<Committed> {
        self.change_claimed(claimed, |tx, row, draft| {
            if draft.is_none() {
                let draft =
                    draft.insert(assistant_message(&row.ask, MessageStatus::Streaming, details.clone()));
                tx.append(draft, None);
                tx.chat.draft = Some(draft.id);
            }
        })
        .await
    }

    pub(crate) async fn save_progress(
        &self,
        claimed: &mut Claimed,
        change: impl Fn(&mut Progress),
    ) -> Result<Committed> {
        self.change_claimed(claimed, |tx, row, _| {
            change(&mut row.progress);
            tx.save_ask(row);
        })
        .await
    }

    /// Commits a change to the ask or its streaming message, and keeps the claim.
    pub(super) async fn change_claimed(
        &self,
        claimed: &mut Claimed,
        change: impl Fn(&mut ChatTx, &mut AskRow, &mut Option<Message>),
    ) -> Result<Committed> {
        let seen = &*claimed;
        let change = &change;
        let changed = ChatTx::run(&self.db, &seen.chat, |mut tx| async move {
            let (mut row, mut draft) = tx.current(seen).await?;
            change(&mut tx, &mut row, &mut draft);
            let (chat, committed) = tx.commit().await?;
            Ok((Claimed { claim: seen.claim, chat, row, draft }, committed))
        });
        let (now_claimed, committed) = changed.await.map_err(Error::missing_means_claim_lost)?;
        *claimed = now_claimed;
        Ok(committed)
    }
}

impl ChatTx<'_> {
    async fn claim(mut self, claim: Claim, worker: WorkerId) -> Result<ClaimOutcome> {
        let mut row = self.ask(claim.ask).await?;
        // The claim is there already if an earlier try committed and its reply was lost.
        if row.claim != Some((claim.id, worker)) {
            let Some(runnable) = row.runnable() else {
                self.release().await?;
                return Ok(ClaimOutcome::Gone);
            };
            if runnable.run_at > now() {
                self.release().await?;
                return Ok(ClaimOutcome::Early(runnable));
            }
            row.start_running(claim.id, worker);
            self.save_ask(&mut row);
        }
        let (chat, committed) = self.commit().await?;
        Ok(ClaimOutcome::Claimed(Box::new(Claimed { claim, chat, row, draft: None }), committed))
    }

    /// Returns the ask and its streaming message at this change's version of the chat.
    pub(super) async fn current(&mut self, seen: &Claimed) -> Result<(AskRow, Option<Message>)> {
        if self.chat.version == seen.chat.version {
            return Ok((seen.row.clone(), seen.draft.clone()));
        }
        self.read_claimed(seen.claim).await
    }

    /// Reads the ask, and fails unless it still has `claim`. This is what shuts out a worker that lost its lease.
    async fn read_claimed(&mut self, claim: Claim) -> Result<(AskRow, Option<Message>)> {
        let row = self.ask(claim.ask).await.map_err(Error::missing_means_claim_lost)?;
        if row.claim.is_none_or(|(holder, _)| holder != claim.id) {
            return Err(Error::ClaimLost);
        }
        let draft = sql("SELECT * FROM messages WHERE id = $1").bind(self.chat.draft).optional(self).await?;
        Ok((row, draft))
    }
}

impl AskRow {
    fn start_running(&mut self, claim: ClaimId, worker: WorkerId) {
        self.progress.runs_tools = self.progress.has_ready_calls();
        // An ask stays running between its steps, which are all one attempt.
        let resumes = std::mem::take(&mut self.progress.resumes);
        if self.ask.status == AskStatus::Queued && !resumes {
            self.ask.attempt += 1;
        }
        self.ask.status = AskStatus::Running;
        self.ask.error = None;
        self.run_at = None;
        self.claim = Some((claim, worker));
    }
}

pub(super) fn assistant_message(ask: &Ask, status: MessageStatus, details: MessageDetails) -> Message {
    let blank = Message::new(ask.chat_id, Role::Assistant, String::new());
    Message { ask_id: Some(ask.id), turn: ask.turn, status, details, ..blank }
}
