//! Counts what one answer takes. A busy host blurs times, but not these.

use std::{collections::BTreeMap, process::Command, time::Duration};

use anyhow::{Context, Result};
use askd_testkit::{Mode, Process, Signal};

use super::{Trial, load::Load, subject::Subject, workloads::SHORT};

/// The load is light, so that few answers share a commit or a trip.
const LOAD: Load = Load::new(200, SHORT, 5);
const METRICS: [(&str, &str); 3] = [
    ("commits", "askd_database_commits_total"),
    ("statements", "askd_database_statements_total"),
    ("trips to Redis", "askd_redis_trips_total"),
];

impl Trial<'_> {
    pub(super) async fn counts(&mut self) -> Result<()> {
        let mut subject = self.subject().await;
        if subject.is_askd() {
            self.count_work(&mut subject).await;
        }
        self.count_system_calls(&subject).await
    }

    /// What the processes do anyway is measured over the same time afterwards, and taken off.
    async fn count_work(&mut self, subject: &mut Subject) {
        let before = totals(subject).await;
        let outcome = LOAD.run(subject).await;
        let after = totals(subject).await;
        tokio::time::sleep(outcome.elapsed).await;
        let after_rest = totals(subject).await;
        self.record("failed", outcome.failed as f64);
        for (name, total) in &after {
            let anyway = after_rest[name] - total;
            self.record(name, (total - before[name] - anyway) / f64::from(LOAD.answers));
        }
    }

    /// This leaves out the databases' own.
    async fn count_system_calls(&mut self, subject: &Subject) -> Result<()> {
        let mut command = Command::new("strace");
        command.args(["--follow-forks", "--summary-only", "--summary-columns=calls,name"]);
        for (_, pid) in subject.parts.iter().filter(|(name, _)| !["PostgreSQL", "Redis"].contains(name)) {
            command.arg(format!("--attach={pid}"));
        }
        let mut strace = Process::spawn(command);
        strace.logged("attached").await;
        // It attaches to the processes one after another.
        tokio::time::sleep(Duration::from_millis(200)).await;
        LOAD.run(subject).await;
        strace.stop(Signal::SIGINT).await;
        let summary = strace.stderr();
        let total =
            summary.lines().find_map(|line| line.strip_suffix("total")).context("strace gave no total")?;
        self.record("system calls", total.trim().parse::<f64>()? / f64::from(LOAD.answers));
        Ok(())
    }
}

async fn totals(subject: &mut Subject) -> BTreeMap<&'static str, f64> {
    let deployment = subject.deployment();
    let mut totals = BTreeMap::new();
    for (_, url) in deployment.apis.iter().chain(&deployment.workers) {
        for (name, metric) in METRICS {
            *totals.entry(name).or_default() += deployment.admin().at(url).metric(metric).await;
        }
    }
    if deployment.mode == Mode::ScaledOut {
        let commands =
            deployment.redis().info("total_commands_processed").and_then(|count| count.parse().ok());
        totals.insert("Redis commands", commands.unwrap_or(f64::NAN));
    }
    totals
}
