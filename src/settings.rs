//! The settings of a server, checked before anything starts. `docs/settings.md` lists them.

use std::{net::IpAddr, num::NonZeroU32, path::Path};

use anyhow::{Context, Result, bail};
use askd_core::{
    Database, Membership, Store,
    secrets::{Keyring, MIN_SECRET_CHARS},
};
use askd_worker::WorkerScope;
use ipnet::IpNet;
use secrecy::SecretString;

use crate::{
    data_dir::{self, DataDir},
    environment::Environment,
};

const DEFAULT_CONCURRENCY: u64 = 10_000;
/// This many open files are reserved for what is not a stream: the database, Redis, listeners, and requests
/// passing through.
const OTHER_OPEN_FILES: u64 = 200;
const MIN_ADMIN_KEY_CHARS: usize = 16;

/// The settings that every command needs in order to open the database.
pub struct Storage {
    pub data_dir: DataDir,
    pub database: Database,
    pub redis_url: Option<String>,
    connections: usize,
}

impl Storage {
    pub fn read(environment: &Environment) -> Result<Self> {
        let data_dir = DataDir::locate(environment)?;
        let database = match environment.text("DATABASE_URL").map(|url| (url, url.split_once(':'))) {
            None => Database::Sqlite(data_dir.path(data_dir::DATABASE)),
            Some((url, Some(("postgres" | "postgresql", _)))) => Database::Postgres(url.into()),
            Some((_, Some(("sqlite", rest)))) if !rest.contains(":memory:") => {
                let path = rest.strip_prefix("//").unwrap_or(rest);
                let path = path.split_once('?').map_or(path, |(path, _query)| path);
                Database::Sqlite(path.into())
            }
            Some(_) => {
                bail!("DATABASE_URL must start with postgres://, or be sqlite: and the path of a file")
            }
        };
        let redis_url = environment.text("REDIS_URL").map(String::from);
        if redis_url.is_some() && !matches!(database, Database::Postgres(_)) {
            bail!("REDIS_URL is set, so DATABASE_URL must name a PostgreSQL database");
        }
        let connections = environment.count("ASKD_DATABASE_CONNECTIONS")?.map_or(8, NonZeroU32::get) as usize;
        Ok(Self { data_dir, database, redis_url, connections })
    }

    pub fn is_embedded(&self) -> bool {
        self.redis_url.is_none()
    }

    pub fn membership(&self) -> Membership {
        if self.is_embedded() { Membership::Sole } else { Membership::Fleet }
    }

    pub async fn open(&self, environment: &Environment) -> Result<Store> {
        let fallback = environment.text("ASKD_FALLBACK_SECRET_KEY").map(SecretString::from);
        let is_in_use = |path: &Path| {
            path == self.data_dir.path(data_dir::DATABASE) && path.metadata().is_ok_and(|file| file.len() > 0)
        };
        let key_file = self.data_dir.path(data_dir::SECRET_KEY);
        // A newly generated secret could decrypt nothing, and might be mistaken for the one to keep.
        if matches!(&self.database, Database::Sqlite(path) if is_in_use(path))
            && !key_file.exists()
            && fallback.is_none()
            && environment.text("ASKD_SECRET_KEY").is_none()
        {
            bail!(
                "{} is missing, and the database beside it is encrypted with it; put it back, or set ASKD_SECRET_KEY",
                key_file.display()
            );
        }
        let root = self.secret(environment, "ASKD_SECRET_KEY", MIN_SECRET_CHARS, data_dir::SECRET_KEY)?;
        self.open_with(Keyring::new(&root, fallback.as_ref())).await
    }

    pub async fn open_with(&self, keyring: Keyring) -> Result<Store> {
        let place = match &self.database {
            Database::Sqlite(path) => {
                self.data_dir.create()?;
                path.display().to_string()
            }
            Database::Postgres(_) => "DATABASE_URL".into(),
        };
        let store = Store::open(&self.database, self.connections, keyring).await;
        store.with_context(|| format!("cannot open {place}"))
    }

    pub fn admin_key(&self, environment: &Environment) -> Result<SecretString> {
        self.secret(environment, "ASKD_ADMIN_KEY", MIN_ADMIN_KEY_CHARS, data_dir::ADMIN_KEY)
    }

    fn secret(
        &self,
        environment: &Environment,
        name: &str,
        min_chars: usize,
        file: &str,
    ) -> Result<SecretString> {
        match environment.text(name) {
            Some(secret) if secret.chars().count() >= min_chars => Ok(secret.into()),
            Some(_) => bail!("{name} must be at least {min_chars} characters long"),
            None if self.is_embedded() => self.data_dir.secret(file, file.trim_end_matches(".key")),
            None => bail!("{name} must be set when REDIS_URL is; `openssl rand -hex 32` makes one"),
        }
    }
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
    let open_files = raise_open_file_limit();
    let coverable = (open_files.saturating_sub(OTHER_OPEN_FILES) / files_per_stream).max(1);
    let chosen = environment.count("ASKD_CONCURRENCY")?.map(|count| u64::from(count.get()));
    let concurrency = chosen.unwrap_or(DEFAULT_CONCURRENCY.min(coverable));
    if concurrency > coverable {
        tracing::warn!(
            "the limit of {open_files} open files covers {coverable} streams, not ASKD_CONCURRENCY={concurrency}"
        );
    }
    Ok(askd_worker::Settings {
        concurrency: concurrency as usize,
        lease: environment.seconds("ASKD_LEASE_SECONDS", 1.0, 15.0)?,
        drain: environment.seconds("ASKD_DRAIN_SECONDS", 0.0, 25.0)?,
        max_attempts: environment.count("ASKD_MAX_ATTEMPTS")?.map_or(3, NonZeroU32::get),
        duty,
        takes_chats: true,
        takes_batches: true,
    })
}

/// Raises the limit as far as the system allows, and returns the limit that then holds.
pub fn raise_open_file_limit() -> u64 {
    rlimit::increase_nofile_limit(u64::MAX).unwrap_or(1024)
}
