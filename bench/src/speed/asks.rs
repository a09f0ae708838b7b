//! Measures the lists of asks and the overview, with a million asks from the last hour.

use anyhow::{Result, ensure};
use askd_testkit::{Deployment, Mode};
use serde_json::json;
use tokio::time::Instant;

use super::{Trial, load::quantile_of};

const CHATS: u32 = 200_000;
const ASKS_PER_CHAT: u32 = 5;
/// Each rare value is on one of the oldest asks, so a list that scans would have to read them all.
const QUERIES: [&str; 7] =
    ["", "user=u7", "user=rare", "status=failed", "status=cancelled", "error=provider_auth", "provider=rare"];

impl Trial<'_> {
    pub(super) async fn asks(&mut self) -> Result<()> {
        let mut subject = self.subject().await;
        let tenant = subject.target.tenant().clone();
        tenant.chat(json!({})).await;
        fill(subject.deployment());
        let admin = subject.deployment().admin();
        for (who, client, start) in [("a tenant", &tenant, "/v1"), ("the admin", &admin, "/v1/deployment")] {
            for path in
                QUERIES.map(|query| format!("asks?limit=50&{query}")).into_iter().chain(["overview".into()])
            {
                let mut times = Vec::new();
                for _ in 0..11 {
                    let started = Instant::now();
                    let reply = client.get(&format!("{start}/{path}")).await.expect(200);
                    times.push(started.elapsed().as_secs_f64() * 1000.0);
                    ensure!(
                        reply["data"][0].is_object() || reply["failures"][0].is_object(),
                        "{path} found nothing"
                    );
                }
                self.record(&format!("{who}, {path}, p50, ms"), quantile_of(times, 0.5));
            }
        }
        Ok(())
    }
}

/// One ask in a hundred has failed, and each has a row in the ledger.
fn fill(deployment: &mut Deployment) {
    let number = format!("(n * {ASKS_PER_CHAT} + k)");
    let half_an_hour_ago = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() - 1_800_000;
    let millisecond = format!("{half_an_hour_ago} + {number}");
    let (id, statistics) = match deployment.mode {
        Mode::Embedded => (format!("unhex(printf('%012x%020x', {millisecond}, 0))"), ""),
        // Autovacuum would have done this while the asks came in.
        Mode::ScaledOut => (format!("rpad(lpad(to_hex({millisecond}), 12, '0'), 32, '0')::uuid"), "ANALYZE"),
    };
    let chat = deployment.sql_id(1, "n");
    let rows = format!(
        "WITH RECURSIVE numbers(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {CHATS}),
              places(k) AS (SELECT 0 UNION ALL SELECT k + 1 FROM places WHERE k + 1 < {ASKS_PER_CHAT}),
              sample AS (SELECT tenant_id, created_at FROM chats LIMIT 1)"
    );
    let has_failed = format!("{number} % 100 = 0");
    let code = "CASE WHEN n = 0 THEN 'provider_auth' ELSE 'provider_timeout' END";
    let provider = "CASE WHEN n = 0 THEN 'rare' ELSE 'mock' END";
    deployment.execute(&format!(
        r#"{rows} INSERT INTO chats (id, tenant_id, end_user, metadata, settings, created_at, updated_at)
         SELECT {chat}, tenant_id, CASE WHEN n = 0 THEN 'rare' ELSE 'u' || (n % 1000) END, '{{}}', '{{}}', created_at, created_at FROM numbers, sample;
         {rows} INSERT INTO asks (id, tenant_id, chat_id, turn, version, status, error, attempt, provider, estimated_tokens,
                                  cancel_requested, revision, created_at, finished_at)
         SELECT {id}, tenant_id, {chat}, k + 1, 3,
                CASE WHEN {has_failed} THEN 'failed' WHEN n = 0 THEN 'cancelled' ELSE 'completed' END,
                CASE WHEN {has_failed} THEN '{{"code":"' || {code} || '","message":"No"}}' END,
                1, {provider}, 1, FALSE, 0, created_at, created_at
         FROM numbers, places, sample;
         {rows} INSERT INTO ledger (id, tenant_id, ask_id, provider, outcome, input_tokens, output_tokens, cached_tokens,
                                    reasoning_tokens, estimated, day, created_at)
         SELECT {id}, tenant_id, {id}, {provider}, CASE WHEN {has_failed} THEN {code} ELSE 'completed' END, 1, 1, 0, 0, FALSE, '', created_at
         FROM numbers, places, sample;
         {statistics}"#
    ));
}
