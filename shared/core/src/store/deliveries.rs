//! Webhooks' deliveries. A row is pending for as long as it has a time for its next attempt.

use std::time::Duration;

use super::{Store, TenantStore};
use crate::{
    DeliveryId, Error, Result, TenantId,
    db::{FromRow, Json, Row, Sql, sql},
    model::{Delivery, DeliveryStatus, Page, PageRequest, Timestamp, WebhookEvent, now},
};

const RETRY_PERIOD: Duration = Duration::from_secs(24 * 3600);
const KEPT_FOR: Duration = Duration::from_secs(3 * 24 * 3600);
/// For each webhook, this many may be pending, and this many of the others are kept.
const MAX_PENDING: i64 = 100_000;
const MAX_ENDED: i64 = 1000;
const ROWS_PER_WRITE: i64 = 2000;
const COLUMNS: &str =
    "id, event, attempts, next_attempt_at, last_attempt_at, response_status, error, created_at";
const OF_WEBHOOK: &str = "tenant_id = $1 AND webhook = $2";

/// A delivery that one worker has taken for one attempt.
pub struct DueDelivery {
    pub id: DeliveryId,
    pub body: String,
    /// This attempt is counted.
    pub attempts: i64,
    pub give_up_at: Timestamp,
}

impl DueDelivery {
    /// Returns how long ago it was made, or last asked for again.
    pub fn age(&self) -> Duration {
        (now() - (self.give_up_at - RETRY_PERIOD)).to_std().unwrap_or_default()
    }
}

impl FromRow for Delivery {
    fn from_row(row: &Row) -> Result<Self> {
        let next_attempt_at = row.get("next_attempt_at")?;
        let error = row.get("error")?;
        Ok(Self {
            id: row.get("id")?,
            event: row.get("event")?,
            status: match (&next_attempt_at, &error) {
                (Some(_), _) => DeliveryStatus::Pending,
                (None, Some(_)) => DeliveryStatus::Failed,
                (None, None) => DeliveryStatus::Delivered,
            },
            attempts: row.get("attempts")?,
            response_status: row.get("response_status")?,
            error,
            created_at: row.get("created_at")?,
            last_attempt_at: row.get("last_attempt_at")?,
            next_attempt_at,
            body: row.get::<Option<Json<_>>>("body")?.map(|body| body.0),
        })
    }
}

pub(super) fn insert<'a>(
    tenant: TenantId,
    webhook: &'a str,
    event: WebhookEvent,
    user: Option<&'a str>,
    body: &'a str,
) -> Sql<'a> {
    sql("INSERT INTO deliveries (id, tenant_id, webhook, event, end_user, body, created_at, next_attempt_at, give_up_at)
         SELECT $1, $2, $3, $4, $5, $6, $7, $7, $8 WHERE TRUE")
    .bind(DeliveryId::generate())
    .bind(tenant)
    .bind(webhook)
    .bind(event)
    .bind(user)
    .bind(body)
    .bind(now())
    .bind(now() + RETRY_PERIOD)
}

impl TenantStore<'_> {
    /// Starts a statement whose `$1` is the tenant, and whose `$2` is the webhook.
    fn of_webhook<'a>(&self, webhook: &'a str, text: String) -> Sql<'a> {
        sql(text).bind(self.tenant).bind(webhook)
    }

    /// Lists a webhook's deliveries, newest first.
    pub async fn deliveries(
        &self,
        webhook: &str,
        status: Option<DeliveryStatus>,
        page: PageRequest<DeliveryId>,
    ) -> Result<Page<Delivery>> {
        let condition = match status {
            None => "TRUE",
            Some(DeliveryStatus::Pending) => "next_attempt_at IS NOT NULL",
            Some(DeliveryStatus::Delivered) => "next_attempt_at IS NULL AND error IS NULL",
            Some(DeliveryStatus::Failed) => "next_attempt_at IS NULL AND error IS NOT NULL",
        };
        let text = format!(
            "SELECT {COLUMNS}, CAST(NULL AS TEXT) AS body FROM deliveries WHERE {OF_WEBHOOK} AND {condition} AND id < $3 ORDER BY id DESC LIMIT $4"
        );
        let rows = self
            .of_webhook(webhook, text)
            .bind(page.after.unwrap_or(DeliveryId::MAX))
            .bind(page.rows_to_fetch());
        Ok(page.page(rows.bulky().all(self.db).await?, |delivery: &Delivery| delivery.id))
    }

    pub async fn delivery(&self, webhook: &str, id: DeliveryId) -> Result<Delivery> {
        let select = self.of_webhook(
            webhook,
            format!("SELECT {COLUMNS}, body FROM deliveries WHERE {OF_WEBHOOK} AND id = $3"),
        );
        select.bind(id).optional(self.db).await?.ok_or(Error::NotFound("delivery"))
    }

    /// Has the delivery sent at once, with a new day of retries.
    pub async fn deliver_again(&self, webhook: &str, id: DeliveryId) -> Result<Delivery> {
        let text = format!(
            "UPDATE deliveries SET next_attempt_at = $4, give_up_at = $5 WHERE {OF_WEBHOOK} AND id = $3 RETURNING {COLUMNS}, body"
        );
        let update = self.of_webhook(webhook, text).bind(id).bind(now()).bind(now() + RETRY_PERIOD);
        self.db.write(update).await?.pop().ok_or(Error::NotFound("delivery"))
    }

    /// Takes up to `most` deliveries that are due. If no outcome is stored, they are due again at `until`.
    pub async fn take_due_deliveries(
        &self,
        webhook: &str,
        most: usize,
        until: Timestamp,
    ) -> Result<Vec<DueDelivery>> {
        // The time is tested outside too, because only that is checked again after waiting for another worker.
        let text = format!(
            "UPDATE deliveries SET next_attempt_at = $4, last_attempt_at = $3, attempts = attempts + 1
             WHERE next_attempt_at <= $3 AND id IN (
                 SELECT id FROM deliveries WHERE {OF_WEBHOOK} AND next_attempt_at <= $3 ORDER BY next_attempt_at LIMIT $5)
             RETURNING id, body, attempts, give_up_at"
        );
        let taken =
            self.db.write(self.of_webhook(webhook, text).bind(now()).bind(until).bind(most as i64)).await?;
        Ok(taken
            .into_iter()
            .map(|(id, body, attempts, give_up_at)| DueDelivery { id, body, attempts, give_up_at })
            .collect())
    }

    /// Stores how an attempt ended, unless the delivery has been taken or asked for again since.
    pub async fn end_attempt(
        &self,
        delivery: &DueDelivery,
        response_status: Option<u16>,
        error: Option<&str>,
        next_attempt_at: Option<Timestamp>,
    ) -> Result<()> {
        let update = sql("UPDATE deliveries SET response_status = $4, error = $5, next_attempt_at = $6
                          WHERE id = $1 AND attempts = $2 AND give_up_at = $3")
        .bind(delivery.id)
        .bind(delivery.attempts)
        .bind(delivery.give_up_at)
        .bind(response_status.map(u32::from))
        .bind(error)
        .bind(next_attempt_at);
        self.db.execute(update).await
    }

    pub(crate) async fn delete_deliveries(&self, webhook: &str) -> Result<()> {
        self.change_older(webhook, "DELETE FROM deliveries", "TRUE", 0).await.map(drop)
    }

    /// Keeps the webhook's deliveries within their bounds. Returns how many were given up for that.
    pub async fn trim_deliveries(&self, webhook: &str) -> Result<usize> {
        let give_up = "UPDATE deliveries SET next_attempt_at = NULL, error = 'it was given up, because too many newer deliveries were pending'";
        let dropped = self.change_older(webhook, give_up, "next_attempt_at IS NOT NULL", MAX_PENDING).await?;
        self.change_older(webhook, "DELETE FROM deliveries", "next_attempt_at IS NULL", MAX_ENDED).await?;
        let expired =
            format!("DELETE FROM deliveries WHERE {OF_WEBHOOK} AND next_attempt_at IS NULL AND id < $3");
        let expired = self.of_webhook(webhook, expired).bind(DeliveryId::first_at(now() - KEPT_FOR));
        self.db.execute(expired).await?;
        Ok(dropped)
    }

    /// Applies `change` to the deliveries that meet `condition`, but for the `kept` newest, and counts them.
    async fn change_older(&self, webhook: &str, change: &str, condition: &str, kept: i64) -> Result<usize> {
        let rows = format!("SELECT id FROM deliveries WHERE {OF_WEBHOOK} AND {condition}");
        let newest =
            self.of_webhook(webhook, format!("{rows} ORDER BY id DESC LIMIT 1 OFFSET $3")).bind(kept).bulky();
        let Some((newest,)) = newest.optional::<(DeliveryId,)>(self.db).await? else { return Ok(0) };
        let some = self
            .of_webhook(webhook, format!("{change} WHERE id IN ({rows} AND id <= $3 LIMIT $4) RETURNING 1"));
        let some = some.bind(newest).bind(ROWS_PER_WRITE).bulky();
        let mut count = 0;
        loop {
            match self.db.write::<()>(some.clone()).await?.len() {
                0 => return Ok(count),
                changed => count += changed,
            }
        }
    }
}

impl Store {
    pub async fn webhooks_with_due_deliveries(&self) -> Result<Vec<(TenantId, String)>> {
        let select = sql("SELECT tenant_id, name FROM definitions d WHERE collection = 'webhook' AND (
                              SELECT MIN(next_attempt_at) FROM deliveries
                              WHERE tenant_id = d.tenant_id AND webhook = d.name AND next_attempt_at IS NOT NULL) <= $1");
        select.bind(now()).all(&self.db).await
    }

    pub async fn webhooks_with_deliveries(&self) -> Result<Vec<(TenantId, String)>> {
        let select = sql("SELECT tenant_id, name FROM definitions d WHERE collection = 'webhook'
                          AND EXISTS (SELECT 1 FROM deliveries WHERE tenant_id = d.tenant_id AND webhook = d.name)");
        select.all(&self.db).await
    }
}
