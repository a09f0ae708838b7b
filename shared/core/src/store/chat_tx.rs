//! A change to one chat.
//!
//! Every change to a chat's messages and asks also writes the chat's row, and only if that row is as
//! the change found it. So changes to a chat have one order, and each acts on what is really there.

use super::{
    Runnable, TenantStore,
    chats::{insert_chat, select_chat},
    hooks,
};
use crate::{
    ChatId, Error, Result,
    db::{Commit, Executor, Guarded, Json, Row, Sql, Tx, sql},
    model::{AskPolicy, Chat, ChatHead, Event, Timestamp, now},
};

/// Reads go to the database at once. Writes wait for the commit, so reads do not see them.
pub(super) struct ChatTx<'a> {
    pub store: TenantStore<'a>,
    /// This is there when the chat's row is locked. Without it, the commit fails if anyone else came first.
    lock: Option<Tx>,
    writes: Vec<Sql<'static>>,
    pub chat: Chat,
    /// The chat's row is yet to be inserted.
    is_new: bool,
    pub has_new_spec: bool,
    pub events: Vec<Event>,
    pub runnable: Option<Runnable>,
}

/// What a commit leaves to be done: events to publish, and perhaps an ask to enqueue.
#[must_use = "pass it to Asks::announce"]
pub struct Committed {
    /// The revision that `events` follow.
    pub(crate) base: i64,
    pub(crate) head: ChatHead,
    /// When the change was made. Changes that are read back later have no time.
    pub(crate) made_at: Option<Timestamp>,
    pub(crate) events: Vec<Event>,
    pub(crate) has_readers: bool,
    pub(crate) runnable: Option<Runnable>,
}

impl<'a> ChatTx<'a> {
    /// Runs `change` on the chat as the caller last saw it, which nearly always holds and takes one
    /// round trip. Any failure but an outage may come from a stale view, be it a conflict at the commit or a
    /// refusal. So `change` then runs once more under the chat's lock, and that result stands.
    pub async fn run<T, Change: Future<Output = Result<T>>>(
        store: TenantStore<'a>,
        seen: &Chat,
        change: impl Fn(Self) -> Change,
    ) -> Result<T> {
        match change(Self::new(store, None, seen.clone())).await {
            Err(error) if !error.is_transient() => {
                Box::pin(async { change(Self::lock(store, seen.key.chat).await?).await }).await
            }
            outcome => outcome,
        }
    }

    pub async fn lock(store: TenantStore<'a>, id: ChatId) -> Result<Self> {
        let mut tx = store.db.begin().await?;
        let chat =
            select_chat(store.key(id)).locking().optional(&mut tx).await?.ok_or(Error::NotFound("chat"))?;
        Ok(Self::new(store, Some(tx), chat))
    }

    pub fn new(store: TenantStore<'a>, lock: Option<Tx>, chat: Chat) -> Self {
        Self {
            store,
            lock,
            writes: Vec::new(),
            chat,
            is_new: false,
            has_new_spec: false,
            events: Vec::new(),
            runnable: None,
        }
    }

    /// Begins the change that makes `chat`. It needs a transaction only to lock other rows.
    pub fn create(store: TenantStore<'a>, lock: Option<Tx>, chat: Chat) -> Self {
        Self { is_new: true, ..Self::new(store, lock, chat) }
    }

    /// Sends [`ChatTx::run`] to its second try, for a change that cannot do without the lock.
    pub fn require_lock(&self) -> Result<()> {
        match self.lock {
            Some(_) => Ok(()),
            None => Err(Error::internal("this change needs the chat's lock")),
        }
    }

    /// Returns the revision that marks the rows which this change writes.
    pub fn revision(&self) -> i64 {
        self.chat.revision + 1
    }

    /// [`Guarded::writes`] says what form `write` must have.
    pub fn write(&mut self, write: Sql<'_>) {
        self.writes.push(write.into_owned());
    }

    pub async fn commit(self) -> Result<(Chat, Committed)> {
        let (chat, committed, _) = self.commit_and_read(None).await?;
        Ok((chat, committed))
    }

    /// Also runs `read`, if that takes no further trip. [`Guarded::read`] says what form it must have.
    pub async fn commit_and_read(
        mut self,
        read: Option<Sql<'static>>,
    ) -> Result<(Chat, Committed, Option<Vec<Row>>)> {
        hooks::before_commit(&mut self).await?;
        let Self {
            store: TenantStore { db, .. },
            lock,
            writes,
            mut chat,
            is_new,
            has_new_spec,
            events,
            runnable,
        } = self;
        let base = chat.revision;
        chat.revision += i64::from(!events.is_empty());
        chat.version += 1;
        let seen_at = std::mem::replace(&mut chat.updated_at, now());
        let guard =
            if is_new { insert_chat(&chat) } else { update_if_unchanged(&chat, seen_at, has_new_spec) };
        let guarded = Guarded { guard, writes, read };
        let has_readers = AskPolicy::of(chat.kind, None).has_readers;
        // Work that nobody is watching comes in bulk, and does not feel the wait for a group.
        let commit = match lock {
            None if !has_readers => db.commit_guarded_in_group(guarded).await?,
            lock => db.commit_guarded(lock, guarded).await?,
        };
        let rows = match commit {
            Commit::Refused => return Err(Error::internal("the chat has changed")),
            Commit::Done(rows) => rows,
        };
        let made_at = Some(chat.updated_at);
        let committed = Committed { base, head: chat.head(), made_at, events, has_readers, runnable };
        Ok((chat, committed, rows))
    }

    /// Ends a change that only read.
    pub async fn release(self) -> Result<()> {
        match self.lock {
            Some(tx) => tx.commit().await,
            None => Ok(()),
        }
    }
}

/// Writes `chat`, if its row is still at the version before. After a failover that lost commits, the same version
/// can come round again, so the time of the last change must match too.
fn update_if_unchanged(chat: &Chat, seen_at: Timestamp, has_new_spec: bool) -> Sql<'static> {
    let mut update = sql("UPDATE chats SET version = $2, revision = $3, turns = $4, last_position = $5,
                                           open_asks = $6, text_bytes = $7, draft_id = $8, updated_at = $9")
    .bind(chat.key.chat)
    .bind(chat.version)
    .bind(chat.revision)
    .bind(chat.turns)
    .bind(chat.last_position)
    .bind(chat.open_asks)
    .bind(chat.text_bytes)
    .bind(chat.draft)
    .bind(chat.updated_at);
    if has_new_spec {
        update = update
            .then(", end_user = ?", chat.spec.user.clone())
            .then(", title = ?", chat.spec.title.clone())
            .then(", metadata = ?", Json(&chat.spec.metadata))
            .then(", assistant = ?", chat.spec.assistant.clone())
            .then(", settings = ?", Json(&chat.spec.settings));
    }
    update
        .then("WHERE id = $1 AND version = $2 - 1 AND updated_at = ?", seen_at)
        .then("AND tenant_id = ? RETURNING 1", chat.key.tenant)
}

impl Executor for &mut ChatTx<'_> {
    async fn fetch(self, statement: &Sql<'_>) -> Result<Vec<Row>> {
        match &mut self.lock {
            Some(tx) => tx.fetch(statement).await,
            None => self.store.db.fetch(statement).await,
        }
    }
}
