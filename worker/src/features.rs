//! Where features join the worker. The code that claims asks and calls models reaches a feature only through
//! this file, the steps that `steps/mod.rs` lists, and the kinds of tool that `tools/kinds.rs` lists.

use std::{sync::Arc, time::Duration};

use askd_core::{
    Core, Notice, Plan, Result,
    model::{Ask, Message},
    store::Claimed,
};
use futures_util::FutureExt;
use tokio::{sync::Notify, task::JoinSet};

use crate::{Worker, batches, datasource, steps::model::CallHook, upkeep::log_failure, webhooks};

/// These wake the features' background jobs before their next look at the database is due.
#[derive(Default)]
pub struct Wakeups {
    /// A batch has begun, or one of its tasks has ended.
    pub batch_moved: Notify,
    pub index_requested: Notify,
    pub delivery_added: Notify,
}

/// Starts the features' background jobs.
pub fn spawn(worker: &Arc<Worker>, background: &mut JoinSet<()>) {
    if worker.settings.takes_batches {
        background.spawn(batches::feed(worker.clone()));
    }
    if !worker.is_guest() {
        background.spawn(datasource::index_all(worker.clone()));
        background.spawn(index_older_text(worker.core.clone()));
        background.spawn(remove_past_spending(worker.core.clone()));
        background.spawn(webhooks::deliver_all(worker.clone()));
    }
}

async fn remove_past_spending(core: Core) {
    const INTERVAL: Duration = Duration::from_secs(24 * 3600);
    loop {
        tokio::time::sleep(INTERVAL).await;
        log_failure(core.store.remove_past_user_spending().await);
    }
}

/// Makes what an earlier version has stored searchable. Once that is done, it only looks now and then.
async fn index_older_text(core: Core) {
    const BETWEEN_STEPS: Duration = Duration::from_millis(10);
    const AFTER_FAILURE: Duration = Duration::from_secs(5);
    const BETWEEN_LOOKS: Duration = Duration::from_secs(600);
    loop {
        let pause = match log_failure(core.store.index_older_text().await) {
            Some(true) => BETWEEN_STEPS,
            Some(false) => BETWEEN_LOOKS,
            None => AFTER_FAILURE,
        };
        tokio::time::sleep(pause).await;
    }
}

/// Returns what features add to the model call that `claimed` is about to make.
pub async fn call_hooks(
    core: &Core,
    plan: &Plan,
    claimed: &Claimed,
    history: &[Message],
) -> Result<Vec<Box<dyn CallHook>>> {
    let mut hooks: Vec<Box<dyn CallHook>> = Vec::new();
    if let Some(source) = &plan.datasource {
        let context =
            datasource::SqlPromptContext::new(core, source.clone(), claimed, history).boxed().await?;
        hooks.push(Box::new(context));
    }
    Ok(hooks)
}

/// This runs after a claim's last commit, and before its slots are given back.
pub async fn claim_ended(worker: &Worker, claimed: &Claimed, ask: &Ask) {
    if let Some(batch) = claimed.batch() {
        batches::task_moved(worker, claimed.chat.key.tenant, batch, ask).await;
    } else if worker.core.store.tenant(claimed.chat.key.tenant).is_known_to_have_webhooks() {
        worker.wakeups.delivery_added.notify_one();
    }
}

/// A batch of a million rows would log a million lines, so only its failures are logged.
pub fn logs_success(claimed: &Claimed) -> bool {
    claimed.batch().is_none()
}

pub fn hear(worker: &Worker, notice: Notice) {
    match notice {
        Notice::BatchStarted => batches::started(worker),
        Notice::TasksDeleted(chats) => batches::abandon_tasks(worker, chats),
        Notice::IndexRequested => worker.wakeups.index_requested.notify_one(),
        _ => {}
    }
}

/// Removes what the features have left behind. The sweeper calls this now and then.
pub async fn remove_old_data(core: &Core) {
    log_failure(core.store.release_stray_reservations().await);
    log_failure(core.users.finish_erasures().await);
    log_failure(core.files.remove_unfinished().await);
    log_failure(core.batches.remove_leftovers().await);
    log_failure(core.completions.remove_strays().await);
    log_failure(core.store.tidy_runs().await);
    log_failure(core.store.remove_expired_answers().await);
    log_failure(webhooks::trim_all(core).await);
}
