//! Pools the connections to one server, and runs a statement on one of them.
//!
//! sqlx's pool would resolve names past the rule for addresses, report a server that is down as a
//! timeout, and leave a dropped statement running.

use std::{net::IpAddr, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, oneshot},
    time::{Instant, sleep, timeout},
};

use super::{AddressRule, GRACE, Job};
use crate::{ErrorKind, Result, Rows, target::Server};

/// The time allowed for connecting, and for each step that does no work of its own.
const STEP_TIME: Duration = Duration::from_secs(10);

const IDLE_TIME: Duration = Duration::from_secs(30);

pub trait Session: Sized + Send + 'static {
    /// Connects to `address` if there is one, whatever the server's name resolves to by now.
    fn open(server: &Server, address: Option<IpAddr>) -> impl Future<Output = Result<Self, String>> + Send;

    /// Starts the transaction, and returns the server's id for this session.
    fn start(&mut self, server: &Server, job: &Job) -> impl Future<Output = Result<u64>> + Send;

    /// Runs the statement. A read may stop short of its last row, and a write must not.
    fn rows(&mut self, job: &Job) -> impl Future<Output = Result<Rows>> + Send;

    fn commit(&mut self, job: &Job) -> impl Future<Output = Result<()>> + Send;

    /// Rolls back, and releases whatever outlives a rollback. Returns false if that failed.
    fn reset(&mut self) -> impl Future<Output = bool> + Send;

    fn kill_session(&mut self, session: u64) -> impl Future<Output = ()> + Send;

    fn disconnect(self) -> impl Future<Output = ()> + Send;
}

pub struct Pool<S> {
    server: Server,
    rule: Option<AddressRule>,
    idle: Mutex<Vec<(S, Instant)>>,
}

impl<S: Session> Pool<S> {
    pub fn new(server: Server, rule: Option<AddressRule>) -> Arc<Self> {
        Arc::new(Self { server, rule, idle: Mutex::default() })
    }

    pub async fn run(self: &Arc<Self>, job: Job, permit: OwnedSemaphorePermit) -> Result<Rows> {
        let (reply, replied) = oneshot::channel();
        // The statement runs in a task of its own, which can still clean up after a caller who has gone.
        tokio::spawn(self.clone().serve(job, reply, permit));
        replied
            .await
            .unwrap_or_else(|_| Err(ErrorKind::Lost.because("the database's reply could not be read")))
    }

    async fn serve(
        self: Arc<Self>,
        job: Job,
        mut reply: oneshot::Sender<Result<Rows>>,
        permit: OwnedSemaphorePermit,
    ) {
        let (mut session, id) = match self.start(&job).await {
            Ok(started) => started,
            Err(error) => {
                // The send fails only if the caller has gone, and then nobody needs the error.
                let _ = reply.send(Err(error));
                return;
            }
        };
        let finished = tokio::select! {
            biased;
            () = reply.closed() => None,
            finished = timeout(job.limits.time + GRACE, session.rows(&job)) => finished.ok(),
        };
        let is_still_running = match &finished {
            Some(Ok(rows)) => !job.access.writes() && rows.truncated && rows.rows.len() < job.limits.rows,
            Some(Err(_)) => false,
            None => true,
        };
        let mut outcome = finished.unwrap_or_else(|| Err(job.timed_out()));
        if job.access.writes() && outcome.is_ok() {
            let committed = timeout(job.limits.time + GRACE, session.commit(&job)).await;
            let lost = |_| Err(ErrorKind::Lost.because("the database did not confirm the commit"));
            outcome = committed.unwrap_or_else(lost).and(outcome);
        }
        let _ = reply.send(outcome);

        // A write can leave anything behind in its session.
        let is_clean = !is_still_running && timeout(GRACE, session.reset()).await == Ok(true);
        if is_clean && !job.access.writes() {
            self.idle.lock().push((session, Instant::now()));
            drop(permit);
            // A pool that nobody uses any more closes its connections at once.
            let pool = Arc::downgrade(&self);
            drop(self);
            sleep(IDLE_TIME).await;
            let Some(pool) = pool.upgrade() else { return };
            let old: Vec<_> =
                pool.idle.lock().extract_if(.., |(_, since)| since.elapsed() >= IDLE_TIME).collect();
            for (session, _) in old {
                let _ = timeout(STEP_TIME, session.disconnect()).await;
            }
        } else if is_clean {
            let _ = timeout(STEP_TIME, session.disconnect()).await;
        } else if let Ok(mut other) = self.open().await {
            // Closing the socket would not do: a server notices that only when it next writes.
            let _ = timeout(STEP_TIME, async {
                other.kill_session(id).await;
                other.disconnect().await;
            })
            .await;
        }
    }

    async fn start(&self, job: &Job) -> Result<(S, u64)> {
        let idle = self.idle.lock().pop();
        // The server may have closed an idle connection, in which case a new one is opened.
        if let Some((mut session, _)) = idle
            && let Ok(Ok(id)) = timeout(GRACE, session.start(&self.server, job)).await
        {
            return Ok((session, id));
        }
        let mut session = self.open().await?;
        match timeout(STEP_TIME, session.start(&self.server, job)).await {
            Ok(Ok(id)) => Ok((session, id)),
            Ok(Err(error)) => Err(unreachable(error.message)),
            Err(_) => Err(unreachable("it does not answer".into())),
        }
    }

    async fn open(&self) -> Result<S> {
        let opened = timeout(STEP_TIME, async { S::open(&self.server, self.address().await?).await }).await;
        opened
            .unwrap_or_else(|_| Err(format!("no answer in {} seconds", STEP_TIME.as_secs())))
            .map_err(unreachable)
    }

    /// Resolves the host to an address that the rule allows, if there is a rule. That very address is then
    /// connected to, so a second look-up cannot return another.
    async fn address(&self) -> Result<Option<IpAddr>, String> {
        let Some(rule) = &self.rule else { return Ok(None) };
        let found =
            tokio::net::lookup_host((&*self.server.host, 0)).await.map_err(|error| error.to_string())?;
        let verdicts = found.map(|found| rule(found.ip()).map(|()| found.ip()));
        verdicts.min().unwrap_or_else(|| Err("its name has no address".into())).map(Some)
    }
}

fn unreachable(why: String) -> crate::Error {
    ErrorKind::Unreachable.because(format!("cannot connect to the database: {why}"))
}
