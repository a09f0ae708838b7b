//! Measures whether cost stays in proportion as answers, chats and the database grow tenfold.

use std::time::Duration;

use anyhow::Result;
use askd_testkit::{Chat, Client};
use serde_json::json;
use tokio::time::Instant;

use super::{
    Trial,
    load::{Load, quantile_of},
    mock::Pace,
    subject::Subject,
};

const ONE_CHUNK: Pace = Pace::new(1, 0);
const MESSAGES_PER_CHAT: u32 = 10;

impl Trial<'_> {
    pub(super) async fn linear(&mut self) -> Result<()> {
        let mut subject = self.subject().await;
        for chunks in [2000, 20_000] {
            let outcome = Load::new(20, Pace::new(chunks, 1), 0).run(&subject).await;
            anyhow::ensure!(outcome.failed == 0, "a long answer failed");
            self.record(&format!("answer of {chunks} chunks, CPU, ms"), outcome.cpu());
        }
        for turns in [100, 1000] {
            let cost = cost_of_a_turn(&subject, turns).await?;
            self.record(&format!("turn in a chat of {turns} turns, CPU, ms"), cost);
        }
        let mut stored = 0;
        for (name, messages) in [("100,000", 100_000), ("a million", 1_000_000)] {
            fill(&mut subject, stored..messages / MESSAGES_PER_CHAT);
            stored = messages / MESSAGES_PER_CHAT;
            let tenant = subject.target.tenant();
            let mut posts = Vec::new();
            let mut claims = Vec::new();
            let mut lists = Vec::new();
            for _ in 0..200 {
                let chat = tenant.chat(json!({})).await;
                let (post, claim) = post_and_claim(&chat).await;
                posts.push(post);
                claims.push(claim);
                lists.push(list(tenant, &chat).await);
            }
            for (step, times) in [("post", posts), ("post until claimed", claims), ("three lists", lists)] {
                self.record(&format!("{step} with {name} messages, p50, ms"), quantile_of(times, 0.5));
            }
        }
        Ok(())
    }
}

/// Returns the CPU time of one turn, in milliseconds. The measured turns are retries of one question, so the
/// chat keeps its length.
async fn cost_of_a_turn(subject: &Subject, turns: u32) -> Result<f64> {
    const REPEATS: u32 = 300;
    let tenant = subject.target.tenant();
    let chat = tenant.chat(json!({})).await;
    for role in ["user", "assistant"].repeat(turns as usize) {
        chat.post(json!({"role": role, "content": "word ".repeat(40), "ask": false})).await.expect(201);
    }
    let ask = chat.ask(&ONE_CHUNK.question()).await;
    tenant.outcome(&ask).await;
    let before: Duration = subject.cpu_by_part().iter().sum();
    for _ in 0..REPEATS {
        tenant.post(&format!("/v1/asks/{ask}/retry"), json!({})).await.expect(202);
        anyhow::ensure!(tenant.outcome(&ask).await["status"] == "completed", "a turn failed");
    }
    Ok(milliseconds(subject.cpu_by_part().iter().sum::<Duration>() - before) / f64::from(REPEATS))
}

async fn post_and_claim(chat: &Chat) -> (f64, f64) {
    let mut reader = chat.reader().await;
    let started = Instant::now();
    let ask = chat.ask(&ONE_CHUNK.question()).await;
    let posted = started.elapsed();
    while reader.next().await["ask"]["status"] != "running" {}
    let claimed = started.elapsed();
    reader.until_ended(&ask).await;
    (milliseconds(posted), milliseconds(claimed))
}

async fn list(tenant: &Client, chat: &Chat) -> f64 {
    let started = Instant::now();
    for path in ["/v1/chats", "/v1/asks?status=completed", &chat.path("/messages")] {
        tenant.get(path).await.expect(200);
    }
    milliseconds(started.elapsed())
}

/// Adds finished chats straight to the database: posting them would take most of an hour.
fn fill(subject: &mut Subject, chats: std::ops::Range<u32>) {
    let deployment = subject.deployment();
    let chat = deployment.sql_id(1, "n");
    let ask = deployment.sql_id(2, "n * 10 + k");
    let message = deployment.sql_id(3, "n * 10 + k");
    let rows = format!(
        "WITH RECURSIVE numbers(n) AS (SELECT {} UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {}),
              places(k) AS (SELECT 0 UNION ALL SELECT k + 1 FROM places WHERE k + 1 < {MESSAGES_PER_CHAT}),
              sample AS (SELECT tenant_id, created_at FROM chats LIMIT 1)",
        chats.start, chats.end,
    );
    let content = "word ".repeat(40);
    let inserts = format!(
        "{rows} INSERT INTO chats (id, tenant_id, metadata, settings, created_at, updated_at)
         SELECT {chat}, tenant_id, '{{}}', '{{}}', created_at, created_at FROM numbers, sample;
         {rows} INSERT INTO messages (id, chat_id, turn, position, role, status, content, details, revision, created_at)
         SELECT {message}, {chat}, k / 2 + 1, k % 2, 'user', 'complete', '{content}', '{{}}', 0, created_at FROM numbers, places, sample;
         {rows} INSERT INTO asks (id, tenant_id, chat_id, turn, version, status, attempt, provider, estimated_tokens,
                                  cancel_requested, revision, created_at, finished_at)
         SELECT {ask}, tenant_id, {chat}, k / 2 + 1, 3, 'completed', 1, 'mock', 1, FALSE, 0, created_at, created_at
         FROM numbers, places, sample WHERE k % 2 = 0;"
    );
    deployment.execute(&inserts);
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1000.0
}
