//! The settings of a server, checked before anything starts. `docs/settings.md` lists them.

mod serving;
mod storage;

use std::{net::IpAddr, num::NonZeroU32, time::Duration};

use anyhow::{Context, Result};
use askd_worker::WorkerScope;
use ipnet::IpNet;
pub use serving::Serving;
pub use storage::Storage;

use crate::environment::Environment;

pub const DEFAULT_CONCURRENCY: u64 = 10_000;
/// This many open files are reserved for what is not a stream: the database, Redis, listeners, and requests
/// passing through.
const OTHER_OPEN_FILES: u64 = 200;

pub fn lease(environment: &Environment) -> Result<Duration> {
    environment.seconds("ASKD_LEASE_SECONDS", 1.0, 15.0)
}

fn drain_time(environment: &Environment) -> Result<Duration> {
    environment.seconds("ASKD_DRAIN_SECONDS", 0.0, 25.0)
}

pub fn allowed_networks(environment: &Environment) -> Result<Vec<IpNet>> {
    let ranges = environment.text("ASKD_ALLOWED_NETWORKS").unwrap_or_default().split([',', ' ']);
    let parse = |range: &str| {
        let network = range.parse().or_else(|_| range.parse::<IpAddr>().map(IpNet::from));
        network
            .ok()
            .with_context(|| format!("ASKD_ALLOWED_NETWORKS: `{range}` is not a range such as 10.0.0.0/8"))
    };
    ranges.filter(|range| !range.is_empty()).map(parse).collect()
}

/// `files_per_stream` is 2 in a process that holds both a stream's provider and its reader.
pub fn worker(
    environment: &Environment,
    duty: WorkerScope,
    files_per_stream: u64,
) -> Result<askd_worker::Settings> {
    let coverable = streams_within(raise_open_file_limit(), files_per_stream);
    let chosen = environment.count("ASKD_CONCURRENCY")?.map(|count| u64::from(count.get()));
    Ok(askd_worker::Settings {
        concurrency: chosen.unwrap_or(DEFAULT_CONCURRENCY.min(coverable)) as usize,
        lease: lease(environment)?,
        drain: drain_time(environment)?,
        max_attempts: environment.count("ASKD_MAX_ATTEMPTS")?.map_or(3, NonZeroU32::get),
        duty,
        takes_chats: true,
        takes_batches: true,
    })
}

/// Returns how many streams a limit of `open_files` covers.
pub fn streams_within(open_files: u64, files_per_stream: u64) -> u64 {
    (open_files.saturating_sub(OTHER_OPEN_FILES) / files_per_stream).max(1)
}

/// Raises the limit as far as the system allows, and returns the limit that then holds.
pub fn raise_open_file_limit() -> u64 {
    rlimit::increase_nofile_limit(u64::MAX).unwrap_or(1024)
}
