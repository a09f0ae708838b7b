//! The background jobs that keep the promises while processes die.

mod lease;
mod sweeper;

use std::sync::Arc;

use askd_core::{Error, Result};
use tokio::task::JoinSet;

use crate::Worker;

pub fn spawn(worker: &Arc<Worker>, background: &mut JoinSet<()>) {
    background.spawn(worker.clone().keep_lease());
    background.spawn(worker.clone().check_claims());
    background.spawn(worker.clone().follow_notices());
    background.spawn(worker.clone().sweep());
}

/// Logs the error of a background job, which will be tried again.
pub fn log_failure<T>(outcome: Result<T>) -> Option<T> {
    match outcome {
        Ok(value) => Some(value),
        // An outage is reported by `/readyz`, and not twice a second here.
        Err(Error::Unavailable { .. }) => None,
        // Another worker's sweeper has removed it first.
        Err(Error::NotFound(_)) => None,
        Err(error) => {
            tracing::error!(%error, "a background job failed");
            None
        }
    }
}
