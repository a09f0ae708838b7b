//! What can be wrong with a deployment. `askd doctor` reports all of it, and a server logs it at start.

pub mod providers;

use anyhow::{Context, Result};
use askd_core::{Core, Database, Services};
use chrono::TimeDelta;

use crate::{
    data_dir,
    environment::Environment,
    server::Role,
    settings::{self, DEFAULT_CONCURRENCY, Storage},
};

/// Leases and the times of retries are compared across hosts.
const MAX_CLOCK_LEAD: TimeDelta = TimeDelta::seconds(1);
/// With fewer streams than this, the limit on open files is what holds a server back.
const FEW_STREAMS: u64 = 1000;

/// The text says what was found and, unless all is well, what to change.
pub enum Finding {
    Ok(String),
    Warning(String),
    /// askd would not work.
    Failure(String),
}

/// The database and Redis have been tried by now. A bucket that is only out of reach does not stop the start,
/// because questions without files can still be answered.
pub async fn at_start(
    core: &Core,
    storage: &Storage,
    services: &Services,
    environment: &Environment,
    role: Role,
) -> Result<()> {
    if let Some(bucket) = &services.bucket {
        match bucket.check().await {
            Err(error) if error.is_transient() => tracing::warn!("ASKD_FILES_URL: {error}"),
            outcome => outcome.context("ASKD_FILES_URL")?,
        }
    }
    let findings = [
        root_secret(storage, environment),
        clock("the database's", core.store.clock_lead().await?, environment)?,
        open_files(environment, if role == Role::Serve { 2 } else { 1 })?,
    ];
    for finding in findings {
        if let Finding::Warning(text) | Finding::Failure(text) = finding {
            tracing::warn!("{text}");
        }
    }
    Ok(())
}

pub fn root_secret(storage: &Storage, environment: &Environment) -> Finding {
    if environment.text("ASKD_SECRET_KEY").is_some() {
        return Finding::Ok("it is ASKD_SECRET_KEY".into());
    }
    let file = storage.data_dir.path(data_dir::SECRET_KEY);
    if matches!(&storage.database, Database::Sqlite(path) if path.parent() == file.parent()) {
        return Finding::Ok(format!("it is {}, beside the database", file.display()));
    }
    Finding::Warning(format!(
        "the database is elsewhere, and only {} can open it; set ASKD_SECRET_KEY to that file's text, or a start on a \
         new disk will be locked out",
        file.display()
    ))
}

/// `lead` is how far this machine is ahead of `whose` clock.
pub fn clock(whose: &str, lead: TimeDelta, environment: &Environment) -> Result<Finding> {
    if lead.abs() <= MAX_CLOCK_LEAD {
        return Ok(Finding::Ok(format!("within a second of {whose}")));
    }
    let direction = if lead > TimeDelta::zero() { "ahead of" } else { "behind" };
    let seconds = lead.abs().as_seconds_f64();
    let text = format!("this machine's clock is {seconds:.1} seconds {direction} {whose}; run NTP on both");
    // That far apart, workers take each other's leases for expired.
    let is_fatal = seconds > settings::lease(environment)?.as_secs_f64() / 2.0;
    Ok(if is_fatal { Finding::Failure(text) } else { Finding::Warning(text) })
}

pub fn open_files(environment: &Environment, files_per_stream: u64) -> Result<Finding> {
    let limit = settings::raise_open_file_limit();
    let streams = settings::streams_within(limit, files_per_stream);
    let covers = format!("the limit of {limit} open files covers {streams} streams");
    let cure = "raise it with `ulimit -Hn`, LimitNOFILE or --ulimit nofile";
    Ok(match environment.count("ASKD_CONCURRENCY")?.map(|count| u64::from(count.get())) {
        Some(chosen) if chosen > streams => {
            Finding::Warning(format!("{covers}, not ASKD_CONCURRENCY={chosen}; {cure}"))
        }
        None if streams < FEW_STREAMS => {
            Finding::Warning(format!("{covers}, of a possible {DEFAULT_CONCURRENCY}; {cure}"))
        }
        _ => Finding::Ok(covers),
    })
}
