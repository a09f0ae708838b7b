//! The process's Prometheus metrics.

use std::time::Duration;

use askd_core::Core;
use metrics::{describe_counter, describe_gauge, describe_histogram, gauge};
use metrics_exporter_prometheus::{BuildError, PrometheusBuilder, PrometheusHandle};

const SECONDS_BUCKETS: &[f64] = &[0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0];

#[derive(Clone)]
pub struct Metrics(PrometheusHandle);

impl Metrics {
    /// Installs the global recorder. It must be called once in a process, inside the runtime.
    pub fn install() -> Result<Self, BuildError> {
        let handle = PrometheusBuilder::new().set_buckets(SECONDS_BUCKETS)?.install_recorder()?;
        describe_gauge!(
            "askd_queue_depth",
            "Asks that could run now and have no worker, in the whole deployment"
        );
        describe_gauge!("askd_queue_age_seconds", "How long the oldest of those has waited");
        describe_gauge!("askd_open_streams", "Asks running in this process");
        describe_gauge!("askd_open_sockets", "WebSocket and SSE readers of this process");
        describe_counter!("askd_asks_total", "Asks that this process ended, by outcome");
        describe_counter!("askd_tokens_total", "Tokens of this process's calls, by kind");
        describe_counter!(
            "askd_queries_total",
            "SQL statements that this process ran or refused, by outcome"
        );
        describe_counter!("askd_provider_errors_total", "Failed calls, by error code");
        describe_counter!(
            "askd_database_statements_total",
            "Statements that this process sent to askd's database"
        );
        describe_counter!("askd_database_commits_total", "Transactions that this process committed there");
        describe_counter!("askd_redis_trips_total", "Round trips of this process to Redis");
        describe_histogram!(
            "askd_first_chunk_seconds",
            "From the request to a provider until its first chunk"
        );

        describe_counter!("askd_call_errors_total", "Failed calls, by provider and error code");
        describe_histogram!(
            "askd_call_first_chunk_seconds",
            "From a call's start until its first chunk, by provider"
        );
        describe_histogram!("askd_call_seconds", "From a call's start until its end, by provider");
        describe_gauge!(
            "askd_oldest_call_seconds",
            "How long this worker's oldest call to a model or a tool has been running"
        );
        describe_counter!(
            "askd_asks_taken_back_total",
            "Asks that this worker took back from one that had stopped"
        );
        describe_counter!("askd_refused_requests_total", "Requests that got a 4xx, by error code");
        describe_counter!("askd_webhook_attempts_total", "Posts to webhooks, by outcome");
        // An alert on a counter's increase misses its first step, unless it starts at 0.
        metrics::counter!("askd_asks_taken_back_total").increment(0);

        // Samples pile up until they are folded into buckets, and nobody may ever scrape.
        let upkeep_handle = handle.clone();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(Duration::from_secs(5)).await;
                upkeep_handle.run_upkeep();
            }
        });
        Ok(Self(handle))
    }

    pub(crate) async fn render(&self, core: &Core) -> String {
        // With the database down the other metrics matter most, so the queue's keep their last values.
        if let Ok(backlog) = core.store.backlog().await {
            gauge!("askd_queue_depth").set(backlog.depth as f64);
            gauge!("askd_queue_age_seconds").set(backlog.age_seconds());
        }
        gauge!("askd_open_sockets").increment(0);
        self.0.render()
    }
}

/// Counts one reader for as long as it lives.
pub(crate) struct OpenSocket(());

impl OpenSocket {
    pub fn count() -> Self {
        gauge!("askd_open_sockets").increment(1);
        Self(())
    }
}

impl Drop for OpenSocket {
    fn drop(&mut self) {
        gauge!("askd_open_sockets").decrement(1);
    }
}
