//! Workers' leases, and the queries that the sweeper runs across all tenants.

use super::{Claim, Runnable, Store, asks::AskRow};
use crate::{
    AskId, BatchId, ChatKey, Result, WorkerId,
    db::{FromRow, Row, sql},
    model::{Timestamp, now},
};

pub struct RunningAsk {
    pub claim: Claim,
    pub cancel_requested: bool,
    pub batch: Option<BatchId>,
}

impl FromRow for RunningAsk {
    fn from_row(row: &Row) -> Result<Self> {
        let chat = ChatKey { tenant: row.get("tenant_id")?, chat: row.get("chat_id")? };
        let claim = Claim { chat, ask: row.get("id")?, id: row.get("claim_id")? };
        Ok(Self { claim, batch: row.get("batch_id")?, cancel_requested: row.get("cancel_requested")? })
    }
}

/// The asks that could run now and have no worker yet.
pub struct Backlog {
    pub depth: i64,
    oldest: Option<Timestamp>,
}

impl Backlog {
    pub fn age_seconds(&self) -> f64 {
        self.oldest.map_or(0.0, |oldest| (now() - oldest).as_seconds_f64())
    }
}

#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct LiveWorker {
    pub id: WorkerId,
    pub running_asks: i64,
    /// How many it may run at once. Null for a worker of 0.1.0.
    pub slots: Option<i64>,
    /// It is taken for dead unless it renews its lease by then.
    #[schema(value_type = String, format = DateTime)]
    pub lease_expires_at: Timestamp,
}

const RUNNING: &str = "SELECT tenant_id, chat_id, id, claim_id, cancel_requested, batch_id FROM asks";

impl Store {
    /// `is_sole` says that the worker's process holds the lock of a server without Redis.
    pub async fn renew_lease(&self, worker: WorkerId, is_sole: bool, expires_at: Timestamp) -> Result<()> {
        self.renew_lease_with_slots(worker, is_sole, expires_at, None).await
    }

    pub async fn renew_lease_with_slots(
        &self,
        worker: WorkerId,
        is_sole: bool,
        expires_at: Timestamp,
        slots: Option<i64>,
    ) -> Result<()> {
        let upsert = sql("INSERT INTO workers (id, is_sole, expires_at, slots) VALUES ($1, $2, $3, $4)
                          ON CONFLICT (id) DO UPDATE SET expires_at = $3");
        self.db.execute(upsert.bind(worker).bind(is_sole).bind(expires_at).bind(slots)).await
    }

    pub async fn end_lease(&self, worker: WorkerId) -> Result<()> {
        self.db.execute(sql("DELETE FROM workers WHERE id = $1").bind(worker)).await
    }

    /// Ends the leases of lone servers. A server calls this once it has taken the lock, because whoever held the
    /// lock alone before is dead.
    pub async fn end_sole_leases(&self) -> Result<()> {
        self.db.execute(sql("DELETE FROM workers WHERE is_sole")).await
    }

    /// Ends the leases of other workers that have run out, and says whether there were any.
    pub async fn end_expired_leases(&self, own: WorkerId) -> Result<bool> {
        let delete = sql("DELETE FROM workers WHERE expires_at < $1 AND id <> $2 RETURNING id");
        Ok(!self.db.write::<()>(delete.bind(now()).bind(own)).await?.is_empty())
    }

    /// Returns the workers that have a lease, each with whether it has a claim.
    pub(crate) async fn leased_workers(&self) -> Result<Vec<(WorkerId, bool)>> {
        sql("SELECT id, EXISTS (SELECT 1 FROM asks WHERE worker_id = workers.id) FROM workers")
            .all(&self.db)
            .await
    }

    pub async fn live_workers(&self) -> Result<Vec<LiveWorker>> {
        let rows = sql(
            "SELECT id, (SELECT COUNT(*) FROM asks WHERE worker_id = workers.id), expires_at, slots FROM workers ORDER BY id",
        );
        let worker = |(id, running_asks, lease_expires_at, slots)| LiveWorker {
            slots,
            id,
            running_asks,
            lease_expires_at,
        };
        Ok(rows.bulky().all(&self.db).await?.into_iter().map(worker).collect())
    }

    pub async fn asks_of_worker(&self, worker: WorkerId) -> Result<Vec<RunningAsk>> {
        sql(format!("{RUNNING} WHERE worker_id = $1")).bind(worker).bulky().all(&self.db).await
    }

    /// Returns the running asks whose worker has no lease.
    pub async fn orphaned_asks(&self) -> Result<Vec<RunningAsk>> {
        sql(format!("{RUNNING} WHERE worker_id IS NOT NULL AND worker_id NOT IN (SELECT id FROM workers)"))
            .bulky()
            .all(&self.db)
            .await
    }

    /// Returns a page of the asks that should be in the queue, in order of their time, up to `until`.
    pub async fn runnable_asks(&self, after: (Timestamp, AskId), until: Timestamp) -> Result<Vec<Runnable>> {
        let rows: Vec<AskRow> = sql("SELECT * FROM asks WHERE (run_at, id) > ($1, $2) AND run_at <= $3
                                     ORDER BY run_at, id LIMIT 500")
        .bind(after.0)
        .bind(after.1)
        .bind(until)
        .all(&self.db)
        .await?;
        Ok(rows.iter().filter_map(AskRow::runnable).collect())
    }

    pub async fn backlog(&self) -> Result<Backlog> {
        let (depth, oldest) = sql("SELECT COUNT(*), MIN(run_at) FROM asks WHERE run_at <= $1")
            .bind(now())
            .bulky()
            .one(&self.db)
            .await?;
        Ok(Backlog { depth, oldest })
    }
}
