//! Measures search among a million messages, and how fast older messages are indexed.

use std::time::Duration;

use anyhow::{Result, ensure};
use askd_testkit::{Client, Deployment, Signal};
use serde_json::json;
use tokio::time::Instant;

use super::{Trial, load::quantile_of};

const CHATS: u32 = 100_000;
const MESSAGES_PER_CHAT: u32 = 10;
const USERS: u32 = 1000;
const MAX_INDEXING_TIME: Duration = Duration::from_secs(1800);

/// Each message has one word of each of these vocabularies, so a word of `v101` is in every 101st message.
const VOCABULARIES: [u32; 20] = [
    2, 3, 5, 7, 11, 23, 53, 101, 211, 503, 1009, 2003, 5003, 10_007, 20_011, 30_011, 50_021, 70_001, 90_001,
    100_003,
];
const QUERIES: [(&str, &str); 4] =
    [("every message", "the"), ("1%", "v101w7"), ("0.1%", "v1009w7"), ("ten messages", "v100003w7")];

impl Trial<'_> {
    pub(super) async fn search(&mut self) -> Result<()> {
        let mut subject = self.subject().await;
        let tenant = subject.target.tenant().clone();
        tenant.chat(json!({})).await;
        fill(subject.deployment());
        subject.deployment().restart(Signal::SIGTERM).await;

        let started = Instant::now();
        let last_message = CHATS * MESSAGES_PER_CHAT - 1;
        while find(&tenant, &format!("n{last_message}")).await == 0 {
            ensure!(started.elapsed() < MAX_INDEXING_TIME, "the messages were not indexed");
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        self.record("indexing a million older messages, s", started.elapsed().as_secs_f64());

        let user = tenant.token(json!({"user": "u7"})).await;
        for (share, word) in QUERIES {
            ensure!(find(&tenant, word).await > 0, "{word} was not found");
            for (who, client) in [("a tenant", &tenant), ("a user", &user)] {
                let mut times = Vec::new();
                for _ in 0..11 {
                    let started = Instant::now();
                    find(client, word).await;
                    times.push(started.elapsed().as_secs_f64() * 1000.0);
                }
                self.record(&format!("{who}, a word in {share}, p50, ms"), quantile_of(times, 0.5));
            }
        }
        Ok(())
    }
}

/// Returns how many chats the first page has.
async fn find(client: &Client, word: &str) -> usize {
    client.get(&format!("/v1/chats?q={word}")).await.expect(200)["data"].as_array().map_or(0, Vec::len)
}

/// Writes the messages as 0.1.0 would have left them, which is outside the index.
fn fill(deployment: &mut Deployment) {
    let number = format!("(n * {MESSAGES_PER_CHAT} + k)");
    let chat = deployment.sql_id(1, "n");
    let message = deployment.sql_id(3, &number);
    let words = VOCABULARIES.map(|size| format!("' v{size}w' || ({number} % {size})")).join(" || ");
    let rows = format!(
        "WITH RECURSIVE numbers(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {CHATS}),
              places(k) AS (SELECT 0 UNION ALL SELECT k + 1 FROM places WHERE k + 1 < {MESSAGES_PER_CHAT}),
              sample AS (SELECT tenant_id, created_at FROM chats LIMIT 1)"
    );
    deployment.execute(&format!(
        "{rows} INSERT INTO chats (id, tenant_id, end_user, metadata, settings, created_at, updated_at)
         SELECT {chat}, tenant_id, 'u' || (n % {USERS}), '{{}}', '{{}}', created_at, created_at FROM numbers, sample;
         {rows} INSERT INTO messages (id, chat_id, turn, position, role, status, content, details, revision, created_at)
         SELECT {message}, {chat}, k + 1, 0, 'user', 'complete', 'the n' || {number} || {words}, '{{}}', 0, created_at
         FROM numbers, places, sample;
         DELETE FROM meta WHERE name LIKE 'indexed_%';"
    ));
}
