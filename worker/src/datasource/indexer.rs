//! Runs the jobs that index datasources. Each is leased, so that another worker goes on with it if this one dies.

use std::{sync::Arc, time::Duration};

use askd_core::{
    Error,
    model::{IndexReport, IndexState, now},
    store::IndexJob,
};
use parking_lot::Mutex;
use tokio::{
    sync::Semaphore,
    task::JoinSet,
    time::{sleep, timeout},
};

use crate::{Worker, retry::retry_transient, upkeep::log_failure};

/// Several jobs run at once, so that one large app does not hold up every other tenant's index.
const JOBS_AT_ONCE: usize = 4;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(300);

pub async fn index_all(worker: Arc<Worker>) {
    let slots = Arc::new(Semaphore::new(JOBS_AT_ONCE));
    let mut jobs = JoinSet::new();
    while let Ok(slot) = slots.clone().acquire_owned().await {
        while jobs.try_join_next().is_some() {}
        let claimed = worker.core.store.claim_index_job(now() + worker.settings.lease).await;
        let Some(job) = log_failure(claimed).flatten() else {
            let _ = timeout(worker.settings.lease / 2, worker.wakeups.index_requested.notified()).await;
            continue;
        };
        let worker = worker.clone();
        jobs.spawn(async move {
            run_job(&worker, job).await;
            drop(slot);
            // A request that came while it ran could not be claimed until now.
            worker.wakeups.index_requested.notify_one();
        });
    }
}

async fn run_job(worker: &Worker, job: IndexJob) {
    let progress =
        Mutex::new(IndexReport { warnings: job.report.warnings.clone(), ..IndexReport::default() });
    let keep_lease = async {
        loop {
            sleep(PROGRESS_INTERVAL).await;
            let so_far = progress.lock().clone();
            if let Ok(false) =
                worker.core.store.renew_index_job(&job, &so_far, now() + worker.settings.lease).await
            {
                return;
            }
        }
    };
    let error = tokio::select! {
        outcome = retry_transient(|| worker.core.datasources.index(&job, &progress)) => outcome.err(),
        () = keep_lease => return,
    };
    let error = error.map(Error::for_tenant);
    let state = if error.is_some() { IndexState::Failed } else { IndexState::Ready };
    let outcome = IndexReport { state, error, finished_at: Some(now()), ..progress.into_inner() };
    log_failure(retry_transient(|| worker.core.store.finish_index_job(&job, &outcome)).await);
}
