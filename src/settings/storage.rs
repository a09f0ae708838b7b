//! Where the data is, and the secrets that open it.

use std::{num::NonZeroU32, path::Path};

use anyhow::{Context, Result, bail};
use askd_core::{
    Bucket, Database, Membership, Services, Store,
    secrets::{Keyring, MIN_SECRET_CHARS},
};
use secrecy::SecretString;

use crate::{
    data_dir::{self, DataDir},
    environment::Environment,
};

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
