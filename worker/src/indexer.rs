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

use crate::{Worker, patiently, sweeper::report};

/// So that one large app does not hold up every other tenant's index.
const JOBS_AT_ONCE: usize = 4;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(300);

impl Worker {
    pub(crate) async fn index_datasources(self: Arc<Self>) {
        let (places, mut jobs) = (Arc::new(Semaphore::new(JOBS_AT_ONCE)), JoinSet::new());
        while let Ok(place) = places.clone().acquire_owned().await {
            while jobs.try_join_next().is_some() {}
            match report(self.core.store.claim_index_job(now() + self.settings.lease).await).flatten() {
                Some(job) => {
                    let worker = self.clone();
                    jobs.spawn(async move {
                        worker.run_index_job(job).await;
                        drop(place);
                        // A request that came while it ran could not be claimed until now.
                        worker.index_requested.notify_one();
                    });
                }
                None => drop(timeout(self.settings.lease / 2, self.index_requested.notified()).await),
            }
        }
    }

    async fn run_index_job(&self, job: IndexJob) {
        let progress =
            Mutex::new(IndexReport { warnings: job.report.warnings.clone(), ..IndexReport::default() });
        let keep_lease = async {
            loop {
                sleep(PROGRESS_INTERVAL).await;
                let so_far = progress.lock().clone();
                if let Ok(false) =
                    self.core.store.renew_index_job(&job, &so_far, now() + self.settings.lease).await
                {
                    return;
                }
            }
        };
        let error = tokio::select! {
            outcome = patiently(|| self.core.index(&job, &progress)) => outcome.err(),
            () = keep_lease => return,
        };
        let error = error.map(Error::for_tenant);
        let state = if error.is_some() { IndexState::Failed } else { IndexState::Ready };
        let outcome = IndexReport { state, error, finished_at: Some(now()), ..progress.into_inner() };
        report(patiently(|| self.core.store.finish_index_job(&job, &outcome)).await);
    }
}
