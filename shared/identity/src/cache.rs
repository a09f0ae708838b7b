//! Keeps one credential fresh for any number of callers, with one fetch at a time.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use crate::credential::ExpiringCredential;
use crate::{Credential, Error};

/// Metadata servers keep handing out the old credential until about five minutes before it expires, so an
/// earlier renewal would gain nothing.
const RENEW_BEFORE_EXPIRY: Duration = Duration::from_secs(4 * 60);
/// With less time left than this, a credential could expire on its way to the provider.
const MIN_TIME_LEFT: Duration = Duration::from_secs(10);

pub(crate) struct Timing {
    pub fetch_timeout: Duration,
    /// How long the caller who starts a renewal waits for it, before going on with the old credential.
    pub renewal_wait: Duration,
    /// How long the source is left alone after a fetch that did not help.
    pub pause: Duration,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            fetch_timeout: Duration::from_secs(15),
            renewal_wait: Duration::from_secs(1),
            pause: Duration::from_secs(2),
        }
    }
}

/// Receives the result of the fetch that is running.
type RunningFetch = watch::Receiver<Option<Result<Credential, Error>>>;

pub(crate) struct Cache {
    timing: Timing,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The last credential that was fetched. It may have expired since.
    latest: Option<ExpiringCredential>,
    /// Why the last fetch failed, if it did.
    failure: Option<Error>,
    paused_until: Option<Instant>,
    running: Option<RunningFetch>,
}

/// What a caller does once it has looked at the state.
enum Next {
    Return(Result<Credential, Error>),
    AwaitFetch(RunningFetch),
    AwaitRenewal { renewal: RunningFetch, old: Credential },
}

impl Cache {
    pub fn new(timing: Timing) -> Arc<Self> {
        Arc::new(Self { timing, state: Mutex::default() })
    }

    /// Returns a usable credential. If a new one is needed, `fetch` is called, and is told whether an earlier
    /// fetch has succeeded.
    pub async fn get<F>(self: &Arc<Self>, fetch: impl FnOnce(bool) -> F) -> Result<Credential, Error>
    where
        F: Future<Output = Result<ExpiringCredential, Error>> + Send + 'static,
    {
        match self.decide(fetch) {
            Next::Return(result) => result,
            Next::AwaitFetch(running) => result_of(running).await,
            Next::AwaitRenewal { renewal, old } => {
                match timeout(self.timing.renewal_wait, result_of(renewal)).await {
                    Ok(Ok(new)) => Ok(new),
                    Ok(Err(_)) | Err(_) => Ok(old),
                }
            }
        }
    }

    fn decide<F>(self: &Arc<Self>, fetch: impl FnOnce(bool) -> F) -> Next
    where
        F: Future<Output = Result<ExpiringCredential, Error>> + Send + 'static,
    {
        let mut state = self.state.lock();
        if let Some(old) = state.usable_credential() {
            if !state.is_due() || state.is_paused() || state.running_fetch().is_some() {
                return Next::Return(Ok(old));
            }
            let renewal = self.start(&mut state, fetch(true));
            return Next::AwaitRenewal { renewal, old };
        }
        if let Some(running) = state.running_fetch() {
            return Next::AwaitFetch(running);
        }
        if let Some(failure) = &state.failure
            && state.is_paused()
        {
            return Next::Return(Err(failure.clone()));
        }
        let is_renewal = state.latest.is_some();
        Next::AwaitFetch(self.start(&mut state, fetch(is_renewal)))
    }

    /// The fetch runs as a task of its own, so a caller who gives up does not cancel it for the others. The
    /// timeout bounds the life of that task.
    fn start<F>(self: &Arc<Self>, state: &mut State, fetch: F) -> RunningFetch
    where
        F: Future<Output = Result<ExpiringCredential, Error>> + Send + 'static,
    {
        let (sender, receiver) = watch::channel(None);
        state.running = Some(receiver.clone());
        let cache = self.clone();
        tokio::spawn(async move {
            let limit = cache.timing.fetch_timeout;
            let result = timeout(limit, fetch).await.unwrap_or_else(|_| Err(timed_out(limit)));
            cache.state.lock().record(&result, cache.timing.pause);
            sender.send_replace(Some(result.map(|fetched| fetched.credential)));
        });
        receiver
    }
}

impl State {
    fn usable_credential(&self) -> Option<Credential> {
        let latest = self.latest.as_ref()?;
        (latest.time_left() > MIN_TIME_LEFT).then(|| latest.credential.clone())
    }

    fn is_due(&self) -> bool {
        self.latest.as_ref().is_none_or(|latest| latest.time_left() < RENEW_BEFORE_EXPIRY)
    }

    fn is_paused(&self) -> bool {
        self.paused_until.is_some_and(|until| Instant::now() < until)
    }

    fn running_fetch(&self) -> Option<RunningFetch> {
        // A task that died before it recorded a result has closed its channel, and must not block later
        // fetches.
        let running = self.running.as_ref()?;
        running.has_changed().is_ok().then(|| running.clone())
    }

    fn record(&mut self, result: &Result<ExpiringCredential, Error>, pause: Duration) {
        self.running = None;
        let was_renewal = self.latest.is_some();
        match result {
            Ok(fetched) => {
                self.latest = Some(fetched.clone());
                self.failure = None;
                // Without a pause, a source that has only short-lived credentials would be asked on every
                // call.
                let did_not_help = was_renewal && self.is_due();
                self.paused_until = did_not_help.then(|| Instant::now() + pause);
            }
            Err(error) => {
                // Callers carry on with the old credential, so only the log can warn that it is running out.
                if self.usable_credential().is_some() {
                    tracing::warn!(%error, "cannot renew a cloud credential, so the old one stays in use");
                }
                self.failure = Some(error.clone());
                self.paused_until = Some(Instant::now() + pause);
            }
        }
    }
}

async fn result_of(mut running: RunningFetch) -> Result<Credential, Error> {
    let received = running.wait_for(Option::is_some).await;
    let result = received.ok().and_then(|result| result.clone());
    result.unwrap_or_else(|| Err(Error::transient("the fetch of a cloud credential was interrupted")))
}

fn timed_out(limit: Duration) -> Error {
    Error::transient(format!("no cloud credential arrived within {} seconds", limit.as_secs()))
}
