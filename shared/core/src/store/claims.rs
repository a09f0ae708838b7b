//! A worker's claim on an ask. Every write names its claim, and fails with [`Error::ClaimLost`] once the
//! ask has passed to another. Each is safe to repeat after a lost reply. `endings.rs` has the last write.

use askd_llm::Usage;
use serde_json::Value;

use super::{
    Committed, LedgerEntry, Runnable, Store,
    asks::AskRow,
    chat_tx::ChatTx,
    messages::{in_order, select_history},
};
use crate::{
    AskId, BatchId, ChatKey, ClaimId, Error, Result, WorkerId,
    db::{FromRow, Row, sql},
    model::{
        Ask, AskOverrides, AskPolicy, AskStatus, CallTimes, Chat, Message, MessageDetails, MessageStatus,
        Progress, Role, Step, Task, Timestamp, now,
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
    /// The history, if it came back with the claim's commit and has not been taken.
    history: Option<Vec<Message>>,
    pub(super) may_have_reservation: bool,
    /// From when the ask could have run. Only the worker that made the claim knows.
    pub ready_since: Option<Timestamp>,
}

/// An ask and its chat, read together.
struct Unclaimed {
    chat: Chat,
    row: AskRow,
}

impl FromRow for Unclaimed {
    fn from_row(row: &Row) -> Result<Self> {
        let chat = Chat::from_columns(row, ["chat_id", "chat_version", "chat_revision", "chat_created_at"])?;
        Ok(Self { chat, row: AskRow::from_row(row)? })
    }
}

impl Claimed {
    /// Returns what [`super::TenantStore::history`] would, if that is at hand already.
    pub fn take_history(&mut self) -> Option<Vec<Message>> {
        self.history.take()
    }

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

    pub fn worker(&self) -> Option<WorkerId> {
        self.row.claim.map(|(_, worker)| worker)
    }

    /// Returns what the database knows of the step's times.
    pub(crate) fn times_so_far(&self) -> CallTimes {
        CallTimes {
            first_chunk_at: self.draft.as_ref().map(|draft| draft.created_at),
            ..CallTimes::starting_at(self.claim.id.time())
        }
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
            cache_savings_usd: None,
            attempt: self.row.ask.attempt,
            worker: self.worker(),
            times: self.times_so_far().finished(),
            error: None,
        })
    }
}

impl Store {
    pub async fn claim(&self, claim: Claim, worker: WorkerId) -> Result<ClaimOutcome> {
        let outcome = async {
            let seen = sql("SELECT a.*, c.version AS chat_version, c.revision AS chat_revision, c.created_at AS chat_created_at,
                                   c.end_user, c.title, c.metadata, c.assistant, c.settings, c.turns, c.last_position,
                                   c.open_asks, c.text_bytes,  c.draft_id, c.kind, c.updated_at
                            FROM asks a JOIN chats c ON c.id = a.chat_id
                            WHERE a.id = $1 AND a.chat_id = $2 AND c.tenant_id = $3");
            let seen = seen.bind(claim.ask).bind(claim.chat.chat).bind(claim.chat.tenant).optional(&self.db);
            let seen: Unclaimed = seen.await?.ok_or(Error::NotFound("ask"))?;
            ChatTx::run(self.tenant(seen.chat.key.tenant), &seen.chat, |tx| tx.claim(&seen, claim, worker))
                .await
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
        let (row, draft) =
            ChatTx::new(self.tenant(claim.chat.tenant), None, chat.clone()).read_claimed(claim).await?;
        Ok(Claimed { claim, chat, row, draft, history: None, may_have_reservation: true, ready_since: None })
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
        let changed = ChatTx::run(self.tenant(seen.chat.key.tenant), &seen.chat, |mut tx| async move {
            let (mut row, mut draft) = tx.current(seen).await?;
            change(&mut tx, &mut row, &mut draft);
            let (chat, committed) = tx.commit().await?;
            Ok((
                Claimed {
                    claim: seen.claim,
                    chat,
                    row,
                    draft,
                    history: None,
                    may_have_reservation: seen.may_have_reservation,
                    ready_since: seen.ready_since,
                },
                committed,
            ))
        });
        let (now_claimed, committed) = changed.await.map_err(Error::missing_means_claim_lost)?;
        *claimed = now_claimed;
        Ok(committed)
    }
}

impl ChatTx<'_> {
    async fn claim(mut self, seen: &Unclaimed, claim: Claim, worker: WorkerId) -> Result<ClaimOutcome> {
        let mut row = if self.chat.is_unchanged_since(&seen.chat) {
            seen.row.clone()
        } else {
            self.ask(claim.ask).await?
        };
        let ready_since = row.run_at;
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
        let calls_model = Step::of(&row.progress, row.task.as_ref()) == Step::CallModel;
        let (chat, committed, rows) =
            self.commit_and_read(calls_model.then(|| select_history(&row.ask))).await?;
        let history =
            rows.map(|rows| rows.iter().map(Message::from_row).collect()).transpose()?.map(in_order);
        Ok(ClaimOutcome::Claimed(
            Box::new(Claimed {
                claim,
                chat,
                row,
                draft: None,
                history,
                may_have_reservation: false,
                ready_since,
            }),
            committed,
        ))
    }

    /// Returns the ask and its streaming message at this change's version of the chat.
    pub(super) async fn current(&mut self, seen: &Claimed) -> Result<(AskRow, Option<Message>)> {
        if self.chat.is_unchanged_since(&seen.chat) {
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
        self.progress.count_tool_runs();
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
