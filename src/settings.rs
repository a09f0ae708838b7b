//! The settings of a server, checked before anything starts. `docs/settings.md` lists them.

use std::{net::IpAddr, num::NonZeroU32, path::Path, time::Duration};

use anyhow::{Context, Result, bail};
use askd_api::{ConnectionSettings, KeepAlive};
use askd_core::{
    Bucket, Database, Membership, Services, Store,
    secrets::{Keyring, MIN_SECRET_CHARS},
};
use askd_worker::WorkerScope;
use ipnet::IpNet;
use secrecy::SecretString;

use crate::{
    data_dir::{self, DataDir},
    environment::Environment,
    server::Role,
};

pub const DEFAULT_CONCURRENCY: u64 = 10_000;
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

    pub fn services(&self, environment: &Environment) -> Result<Services> {
        let mut services = Services::default();
        services.redis_url = self.redis_url.clone();
        services.deployment_name = environment.text("ASKD_DEPLOYMENT").map(String::from);
        services.bucket =
            environment.text("ASKD_FILES_URL").map(Bucket::open).transpose().context("ASKD_FILES_URL")?;
        Ok(services)
    }

    pub async fn open(&self, environment: &Environment) -> Result<Store> {
        let keyring = match self.existing_keyring(environment)? {
            Some(keyring) => keyring,
            None => Keyring::new(
                &self.generated_secret(data_dir::SECRET_KEY)?,
                fallback_secret(environment).as_ref(),
            ),
        };
        self.open_with(keyring).await
    }

    /// Returns `None` if the root secret is yet to be generated.
    pub fn existing_keyring(&self, environment: &Environment) -> Result<Option<Keyring>> {
        let fallback = fallback_secret(environment);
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
        let root = match self.given_secret(environment, "ASKD_SECRET_KEY", MIN_SECRET_CHARS)? {
            Some(given) => Some(given),
            None => self.data_dir.read(data_dir::SECRET_KEY)?.map(SecretString::from),
        };
        Ok(root.map(|root| Keyring::new(&root, fallback.as_ref())))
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
        self.given_admin_key(environment)?.map_or_else(|| self.generated_secret(data_dir::ADMIN_KEY), Ok)
    }

    pub fn given_admin_key(&self, environment: &Environment) -> Result<Option<SecretString>> {
        self.given_secret(environment, "ASKD_ADMIN_KEY", MIN_ADMIN_KEY_CHARS)
    }

    fn generated_secret(&self, file: &str) -> Result<SecretString> {
        self.data_dir.secret(file, file.trim_end_matches(".key"))
    }

    /// Only an embedded server may go without.
    fn given_secret(
        &self,
        environment: &Environment,
        name: &str,
        min_chars: usize,
    ) -> Result<Option<SecretString>> {
        match environment.text(name) {
            Some(secret) if secret.chars().count() >= min_chars => Ok(Some(secret.into())),
            Some(_) => bail!("{name} must be at least {min_chars} characters long"),
            None if self.is_embedded() => Ok(None),
            None => bail!("{name} must be set when REDIS_URL is; `openssl rand -hex 32` makes one"),
        }
    }
}

fn fallback_secret(environment: &Environment) -> Option<SecretString> {
    environment.text("ASKD_FALLBACK_SECRET_KEY").map(SecretString::from)
}

/// The settings of a server that have nothing to do with its storage or its worker.
pub struct Serving {
    pub host: String,
    pub port: Option<u16>,
    pub port_variable: &'static str,
    pub connections: ConnectionSettings,
    /// How long the process goes on as usual after SIGTERM, while `/readyz` says that it is stopping.
    pub stop_delay: Duration,
    pub drain: Duration,
    pub checks_providers: bool,
}

impl Serving {
    /// Only the port that `role` listens on is read, so the other's variable may hold anything.
    pub fn read(environment: &Environment, role: Role) -> Result<Self> {
        let (port_variable, default_port) =
            if role == Role::Worker { ("ASKD_METRICS_PORT", None) } else { ("PORT", Some(3000)) };
        // Kubernetes sets NAME_PORT=tcp://… for each Service, and one may well be called `askd-metrics`.
        let is_service_link =
            environment.text(port_variable).is_some_and(|value| value.starts_with("tcp://"));
        let port = if is_service_link { None } else { environment.parse(port_variable, "a port number")? };

        let mut connections = ConnectionSettings::default();
        let default_idle = connections.idle_timeout.as_secs_f64();
        connections.idle_timeout = environment.seconds("ASKD_IDLE_CONNECTION_SECONDS", 1.0, default_idle)?;
        if environment.text("ASKD_KEEP_ALIVE_SECONDS").is_some() {
            let interval = environment.seconds("ASKD_KEEP_ALIVE_SECONDS", 0.0, 0.0)?;
            connections.keep_alive =
                if interval.is_zero() { KeepAlive::Never } else { KeepAlive::Every(interval) };
        }
        let stop_delay = environment.seconds("ASKD_STOP_DELAY_SECONDS", 0.0, 2.0)?;
        Ok(Self {
            host: environment.text("ASKD_HOST").unwrap_or("127.0.0.1").into(),
            port: port.or(default_port),
            port_variable,
            connections,
            // No balancer sends traffic to a worker.
            stop_delay: if role == Role::Worker { Duration::ZERO } else { stop_delay },
            drain: drain_time(environment)?,
            checks_providers: environment.parse("ASKD_CHECK_PROVIDERS", "true or false")?.unwrap_or(true),
        })
    }
}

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
