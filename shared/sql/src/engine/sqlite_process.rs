//! Runs a SQLite statement in a process of its own. SQLite looks for an interruption only between its steps, and one
//! call of a function such as `instr` can take hours. Only a process can be stopped in the middle of that.

use std::{
    io::{BufRead, Read, Write},
    path::PathBuf,
    process::{Command, ExitCode, Stdio},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    time::Duration,
};

use tokio::sync::OwnedSemaphorePermit;

use super::{GRACE, Job, sqlite};
use crate::{ErrorKind, Result, Rows};

/// The exit status of a process that gave up waiting for its statement.
const OVERRAN: i32 = 124;
/// A read has nothing to roll back, so it gets little time to stop by itself.
const READ_GRACE: Duration = Duration::from_millis(100);

static COMMAND: OnceLock<fn() -> Command> = OnceLock::new();

/// Has statements from outside run by this command, which must call [`answer_sqlite_job`]. Without it they run on
/// a thread, where a slow function goes on after its timeout.
pub fn run_sqlite_jobs_with(command: fn() -> Command) {
    COMMAND.get_or_init(|| command);
}

pub async fn run(path: PathBuf, job: Job, permit: OwnedSemaphorePermit) -> Result<Rows> {
    let Some(command) = COMMAND.get() else { return sqlite::run(path, job, permit).await };
    let unreachable = |error: &dyn std::fmt::Display| {
        ErrorKind::Unreachable.because(format!("cannot start a process for SQLite: {error}"))
    };
    let request = serde_json::to_string(&(&path, &job)).map_err(|error| unreachable(&error))?;
    let child = command().stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut child = child.map_err(|error| unreachable(&error))?;
    // The process stops when its input is closed, which happens when this future is dropped or askd dies.
    let input = child.stdin.take().map(Arc::new);
    let writer = input.clone();
    let work =
        tokio::task::spawn_blocking(move || {
            let _permit = permit;
            if let Some(writer) = writer {
                // If this fails, so does the process, and its status says why.
                let _ = (&*writer).write_all(format!("{request}\n").as_bytes());
            }
            let output = child.wait_with_output().map_err(|error| ErrorKind::Lost.because(error))?;
            serde_json::from_slice(&output.stdout).unwrap_or_else(|_| {
                if job.access.writes() {
                    // A read-only connection cannot open the file until one that may write has undone the unfinished write.
                    let _ = sqlite::run_here(
                        &path,
                        &Job { sql: "SELECT 1 FROM sqlite_schema".into(), ..job.clone() },
                        || false,
                    );
                }
                match output.status.code() {
                    Some(OVERRAN) => Err(sqlite::overran(&job)),
                    _ => Err(ErrorKind::Lost
                        .because(format!("the process for SQLite ended with {}", output.status))),
                }
            })
        });
    let outcome = work.await.unwrap_or_else(|error| Err(ErrorKind::Lost.because(error)));
    drop(input);
    outcome
}

/// Reads one job from standard input, and writes its outcome to standard output. This is all that the process does.
pub fn answer_sqlite_job() -> ExitCode {
    let request = std::io::stdin().lock().lines().next().and_then(|line| line.ok());
    let Some((path, job)) = request.and_then(|line| serde_json::from_str::<(PathBuf, Job)>(&line).ok())
    else {
        return ExitCode::FAILURE;
    };
    let (caller, caller_gone) = mpsc::channel::<()>();
    std::thread::spawn(move || {
        let _ = std::io::stdin().read(&mut [0]);
        drop(caller);
    });
    let must_stop = Arc::new(AtomicBool::new(false));
    let has_ended = Arc::new(AtomicBool::new(false));
    let time = job.limits.time;
    let grace = if job.access.writes() { GRACE } else { READ_GRACE };
    std::thread::spawn({
        let (must_stop, has_ended) = (must_stop.clone(), has_ended.clone());
        move || {
            let _ = caller_gone.recv_timeout(time);
            must_stop.store(true, Ordering::Relaxed);
            std::thread::sleep(grace);
            if !has_ended.load(Ordering::Relaxed) {
                std::process::exit(OVERRAN);
            }
        }
    });
    let outcome = sqlite::run_here(&path, &job, move || must_stop.load(Ordering::Relaxed));
    has_ended.store(true, Ordering::Relaxed);
    match serde_json::to_vec(&outcome).map(|reply| std::io::stdout().write_all(&reply)) {
        Ok(Ok(())) => ExitCode::SUCCESS,
        _ => ExitCode::FAILURE,
    }
}
