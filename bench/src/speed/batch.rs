//! Batches: how fast they go, and what they do to another tenant's chat.

use std::time::Duration;

use anyhow::{Result, ensure};
use askd_testkit::{Client, text};
use serde_json::{Value, json};
use tokio::time::Instant;

use super::{Trial, load::Load, mock::Pace, subject::Subject};

impl Trial<'_> {
    pub(super) async fn batch(&mut self) -> Result<()> {
        let mut subject = self.subject().await;
        for items in [10_000, 100_000] {
            let started = Instant::now();
            let mut peak = 0f64;
            let path = start(subject.target.tenant(), items, Pace::new(1, 0), json!(null)).await;
            let report = loop {
                let report = subject.target.tenant().get(&format!("{path}?wait=1")).await.expect(200);
                let memory = subject.memory_by_part().await;
                let own = subject.parts.iter().zip(memory).filter(|((part, _), _)| *part != "PostgreSQL");
                peak = peak.max(own.map(|(_, memory)| memory).sum());
                if report["status"] != "running" {
                    break report;
                }
            };
            ensure!(report["counts"]["completed"] == items, "{report}");
            self.record(&format!("{items} items, a second"), items as f64 / started.elapsed().as_secs_f64());
            self.record(&format!("{items} items, peak of askd and Redis, MiB"), peak / 1024.0);
        }

        let chats = Load::new(200, Pace::new(2, 20), 8);
        let idle = chats.run(&subject).await.first_chunk(0.99);
        let other = Subject::add_tenant(subject.deployment(), &self.mock.url).await;
        start(&other, 100_000, Pace::new(2, 1000), json!(500)).await;
        tokio::time::sleep(Duration::from_secs(2)).await;
        let busy = chats.run(&subject).await.first_chunk(0.99);
        self.record("another tenant's first chunk p99, over idle, ms", busy - idle);
        Ok(())
    }
}

/// Starts a batch, and returns its path.
async fn start(tenant: &Client, items: usize, pace: Pace, concurrency: Value) -> String {
    let rows = (0..items).map(|number| format!("{number},{}\n", pace.question()));
    let csv = "id,question\n".to_owned() + &rows.collect::<String>();
    let file = tenant.upload("questions.csv", csv.as_bytes()).await.expect(201);
    let body = json!({"file_id": file["id"], "concurrency": concurrency});
    let batch = tenant.post("/v1/batches", body).await.expect(202);
    format!("/v1/batches/{}", text(&batch["id"]))
}
