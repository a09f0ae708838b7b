//! All of askd's SQL. The database is the truth: the queue and the event log can be rebuilt from it.

mod answer_cache;
mod ask_search;
mod asks;
mod batch_tx;
mod batches;
mod budgets;
mod calls;
mod changes;
mod chat_list;
mod chat_tx;
mod chats;
mod claims;
mod completions;
mod datasources;
mod definitions;
mod deliveries;
mod deployment;
mod edits;
mod endings;
mod erasure;
mod examples;
mod files;
mod hooks;
mod idempotency;
mod keys;
mod knowledge;
mod ledger;
mod messages;
mod models;
mod overview;
mod posting;
mod provider_tests;
mod refusals;
mod runs;
mod search;
mod subscriptions;
mod tasks;
mod tenants;
mod tool_calls;
mod upkeep;

pub use ask_search::AskSearch;
pub(crate) use ask_search::FoundAsk;
pub use asks::{AskFilter, Runnable};
pub(crate) use batch_tx::{BatchTx, EndedTask};
pub(crate) use batches::{BatchResult, BatchRow};
pub use chat_list::{ChatCursor, ChatFilter, ChatOrder};
pub use chat_tx::Committed;
pub use chats::NewChat;
pub use claims::{Claim, ClaimOutcome, Claimed};
pub use datasources::IndexJob;
pub use deliveries::DueDelivery;
pub use endings::{CallStart, Ending, Outcome};
pub use files::FileAccess;
pub(crate) use idempotency::Idempotency;
pub use keys::NewKey;
pub use ledger::{LedgerEntry, UsageFilter, UsageRow, UsageSum};
pub use messages::MAX_CHAT_BYTES;
pub(crate) use models::Models;
pub use posting::Posted;
pub(crate) use posting::Stored;
pub(crate) use posting::{Cancellation, CheckedMessage, NewAsk};
pub use runs::RunFilter;
pub(crate) use runs::Start;
pub(crate) use subscriptions::Subscriptions;
pub(crate) use tasks::{TaskInput, TaskSetting};
pub use tool_calls::Response;
pub use upkeep::{Backlog, LiveWorker, RunningAsk};

use crate::{
    ChatId, ChatKey, Database, Membership, Result, ServerLock, TenantId,
    db::{DatabaseFacts, Db},
    secrets::Keyring,
};

/// The whole database. What belongs to a tenant is reached through [`Store::tenant`].
#[derive(Clone)]
pub struct Store {
    db: Db,
    keyring: std::sync::Arc<Keyring>,
    subscriptions: Subscriptions,
}

/// One tenant's part of the database. Another tenant's objects look like missing ones.
#[derive(Clone, Copy)]
pub struct TenantStore<'a> {
    db: &'a Db,
    keyring: &'a Keyring,
    subscriptions: &'a Subscriptions,
    tenant: TenantId,
}

impl Store {
    /// Connects, migrates, and checks that `keyring` opens what the database holds.
    pub async fn open(database: &Database, connections: usize, keyring: Keyring) -> Result<Self> {
        let store = Self::new(Db::open(database, connections).await?, keyring);
        store.check_keyring().await?;

        Ok(store)
    }

    fn new(db: Db, keyring: Keyring) -> Self {
        Self { db, keyring: keyring.into(), subscriptions: Subscriptions::default() }
    }

    /// Tries what [`Store::open`] would, and changes nothing. Without `keyring`, the root secret is not checked.
    pub async fn inspect(database: &Database, keyring: Option<Keyring>) -> Result<DatabaseFacts> {
        let (db, facts) = Db::inspect(database).await?;
        if let Some((db, keyring)) = db.zip(keyring).filter(|_| !facts.is_empty) {
            Self::new(db, keyring).check_keyring_if_recorded().await?;
        }
        Ok(facts)
    }

    pub fn tenant(&self, tenant: TenantId) -> TenantStore<'_> {
        TenantStore { db: &self.db, keyring: &self.keyring, subscriptions: &self.subscriptions, tenant }
    }

    pub fn keyring(&self) -> &Keyring {
        &self.keyring
    }

    /// Returns the same store through a connection of its own, so that a lease never queues behind other work.
    pub fn with_own_connection(&self) -> Self {
        Self { db: self.db.with_own_connection(), ..self.clone() }
    }

    pub async fn lock_server(&self, membership: Membership) -> Result<ServerLock> {
        ServerLock::take(&self.db, membership).await
    }

    /// Takes the lock as a starting server does, which on PostgreSQL may mean waiting for the one before it.
    pub async fn wait_for_server_lock(&self, membership: Membership) -> Result<ServerLock> {
        ServerLock::wait_for(&self.db, membership).await
    }

    pub(crate) fn sqlite_path(&self) -> Option<&std::path::Path> {
        self.db.sqlite_path()
    }

    pub(crate) fn postgres_database(&self) -> Option<&str> {
        self.db.postgres_database()
    }

    pub async fn ping(&self) -> Result<()> {
        self.db.ping().await
    }

    /// Returns how far this machine's clock is ahead of the database's. It is negative if it is behind.
    pub async fn clock_lead(&self) -> Result<chrono::TimeDelta> {
        self.db.clock_lead().await
    }
}

impl TenantStore<'_> {
    fn key(&self, chat: ChatId) -> ChatKey {
        ChatKey { tenant: self.tenant, chat }
    }
}
