//! The statements that erase a user. `users.rs` puts them in order.

use std::time::Duration;

use super::{Store, TenantStore, tenants::CHATS_PER_DELETE};
use crate::{
    BatchId, ChatId, ClaimId, Result, TenantId,
    db::{Executor, sql},
    model::{Timestamp, now},
    secrets,
};

/// The calls that an erasure has stopped are recorded long before this.
const REMEMBERED_FOR: Duration = Duration::from_secs(3600);

impl TenantStore<'_> {
    fn user_hash(&self, user: &str) -> [u8; 32] {
        secrets::hash(format!("{} {user}", self.tenant).as_bytes())
    }

    pub(crate) async fn begin_erasure(&self, user: &str) -> Result<()> {
        let upsert =
            sql("INSERT INTO erasures (tenant_id, user_hash, end_user, requested_at) VALUES ($1, $2, $3, $4)
                          ON CONFLICT (tenant_id, user_hash) DO UPDATE SET end_user = $3, requested_at = $4");
        self.db.execute(upsert.bind(self.tenant).bind(&self.user_hash(user)[..]).bind(user).bind(now())).await
    }

    /// Leaves an erasure open that was asked for again after `began_at`.
    pub(crate) async fn end_erasure(&self, user: &str, began_at: Timestamp) -> Result<()> {
        let update = sql(
            "UPDATE erasures SET end_user = NULL WHERE tenant_id = $1 AND end_user = $2 AND requested_at <= $3",
        );
        self.db.execute(update.bind(self.tenant).bind(user).bind(began_at)).await
    }

    pub(super) async fn was_erased_during(
        &self,
        claim: ClaimId,
        user: &str,
        tx: impl Executor,
    ) -> Result<bool> {
        let hash = self.user_hash(user);
        let select =
            sql("SELECT requested_at, end_user FROM erasures WHERE tenant_id = $1 AND user_hash = $2");
        let found: Option<(Timestamp, Option<String>)> =
            select.bind(self.tenant).bind(&hash[..]).optional(tx).await?;
        Ok(found.is_some_and(|(requested_at, unfinished)| {
            unfinished.is_some() || claim.made_at() <= requested_at.timestamp().unsigned_abs()
        }))
    }

    pub(crate) async fn batches_of_user(&self, user: &str) -> Result<Vec<BatchId>> {
        let spec = if self.db.is_sqlite() { "spec" } else { "CAST(spec AS json)" };
        let select = sql(format!(
            "SELECT id FROM batches WHERE tenant_id = $1 AND status IS NOT NULL AND {spec} ->> 'user' = $2"
        ));
        Ok(select
            .bind(self.tenant)
            .bind(user)
            .bulky()
            .all(self.db)
            .await?
            .into_iter()
            .map(|(id,)| id)
            .collect())
    }

    /// Returns some of them. A batch's task is left to the batch, which counts on it.
    pub(crate) async fn chats_of_user(&self, user: &str) -> Result<Vec<ChatId>> {
        let select =
            sql("SELECT id FROM chats WHERE tenant_id = $1 AND end_user = $2  
                          AND NOT EXISTS (SELECT 1 FROM asks WHERE chat_id = chats.id AND batch_id IS NOT NULL) LIMIT $3");
        let rows = select.bind(self.tenant).bind(user).bind(CHATS_PER_DELETE).all(self.db).await?;
        Ok(rows.into_iter().map(|(id,)| id).collect())
    }

    /// Takes the user out of all that outlives a chat. Amounts stay, and so does the fact that a write was made.
    pub(crate) async fn forget_user(&self, user: &str) -> Result<()> {
        const OWN: &str = "tenant_id = $1 AND end_user = $2";
        let run = |text: String| sql(text).bind(self.tenant).bind(user).bulky();
        let some_calls = run(format!(
            "UPDATE ledger SET end_user = NULL, error = NULL WHERE id IN (SELECT id FROM ledger WHERE {OWN} LIMIT 5000) RETURNING 1"
        ));
        while !self.db.write::<()>(some_calls.clone()).await?.is_empty() {}
        for text in [
            format!("DELETE FROM runs WHERE {OWN} AND NOT writes"),
            format!("DELETE FROM run_results WHERE run_id IN (SELECT id FROM runs WHERE {OWN})"),
            format!(
                "UPDATE runs SET end_user = NULL, question = NULL, statement = '', executed = NULL, error = NULL WHERE {OWN}"
            ),
            format!("DELETE FROM deliveries WHERE {OWN}"),
            format!("DELETE FROM user_spending WHERE {OWN}"),
            format!("UPDATE reservations SET end_user = NULL WHERE {OWN}"),
        ] {
            self.db.execute(run(text)).await?;
        }
        Ok(())
    }
}

impl Store {
    pub(crate) async fn unfinished_erasures(&self) -> Result<Vec<(TenantId, String)>> {
        sql("SELECT tenant_id, end_user FROM erasures WHERE end_user IS NOT NULL LIMIT 100")
            .all(&self.db)
            .await
    }

    pub(crate) async fn remove_past_erasures(&self) -> Result<()> {
        let delete = sql("DELETE FROM erasures WHERE end_user IS NULL AND requested_at < $1");
        self.db.execute(delete.bind(now() - REMEMBERED_FOR)).await
    }
}
