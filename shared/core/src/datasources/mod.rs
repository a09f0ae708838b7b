//! A tenant's datasources: which may be reached, their schemas, and the one way to run SQL on them.

mod execute;
mod indexing;
mod source;
mod vectors;

use std::{sync::Arc, time::Duration};

use askd_sql::{Database, Target};
use moka::sync::Cache;
pub use source::Source;

use crate::{
    Core, Error, Result, TenantId,
    model::{ChatSpec, DatasourceSpec, Definition, Tenant},
    outbound::Reach,
    store::FileAccess,
    word,
};

const MAX_SOURCES: u64 = 1000;
/// A schema that nobody has asked for this long is forgotten.
const IDLE_TIME: Duration = Duration::from_secs(3600);
const RENEWAL_INTERVAL: Duration = Duration::from_secs(3600);

/// Those that this process has in use.
pub(crate) struct Sources {
    open: Cache<(TenantId, String), Arc<Source>>,
    /// Those whose vectors a question has lately had made anew.
    renewed: Cache<(TenantId, String), ()>,
}

impl Default for Sources {
    fn default() -> Self {
        Self {
            open: Cache::builder().max_capacity(MAX_SOURCES).time_to_idle(IDLE_TIME).build(),
            renewed: Cache::builder().time_to_live(RENEWAL_INTERVAL).build(),
        }
    }
}

impl Core {
    /// The datasource as it is defined right now. This makes no connection.
    pub async fn source(&self, tenant: &Tenant, name: &str) -> Result<Arc<Source>> {
        let store = self.store.tenant(tenant.id);
        let named =
            store.definition::<DatasourceSpec>(name).await?.ok_or(Error::NotFound(DatasourceSpec::NOUN))?;
        let edition = (named.updated_at, store.datasource_refreshed_at(name).await?, Reach::of(tenant));
        let key = (tenant.id, name.to_owned());
        if let Some(source) = self.sources.open.get(&key).filter(|source| source.edition == edition) {
            return Ok(source);
        }
        let fresh = Source::new(tenant.id, self.databases(tenant, &named.spec)?, named, edition);
        let entry =
            self.sources.open.entry(key).or_insert_with_if(|| fresh.into(), |kept| kept.edition != edition);
        Ok(entry.into_value())
    }

    /// For a name in a chat's settings.
    pub(crate) async fn named_source(&self, tenant: &Tenant, name: &str) -> Result<Arc<Source>> {
        self.source(tenant, name).await.map_err(|error| error.in_field("datasource", name))
    }

    pub async fn chat_source(&self, tenant: &Tenant, chat: &ChatSpec) -> Result<Option<Arc<Source>>> {
        let Some(name) = self.settings(tenant, chat).await?.0.datasource else { return Ok(None) };
        self.named_source(tenant, &name).await.map(Some)
    }

    /// Has every process read the schema again.
    pub async fn refresh_source(&self, tenant: &Tenant, name: &str) -> Result<Arc<Source>> {
        self.source(tenant, name).await?;
        self.store.tenant(tenant.id).mark_datasource_refreshed(name).await?;
        self.source(tenant, name).await
    }

    pub async fn delete_datasource(&self, tenant: TenantId, name: &str) -> Result<()> {
        let store = self.store.tenant(tenant);
        store.delete_definition::<DatasourceSpec>(name).await?;
        self.sources.open.invalidate(&(tenant, name.to_owned()));
        store.delete_datasource_state(name).await
    }

    /// Checks a definition before it is stored. A server need not be up for that.
    pub async fn check_datasource(&self, tenant: &Tenant, spec: &DatasourceSpec) -> Result<()> {
        spec.check()?;
        spec.check_code_paths(tenant)?;
        for &id in &spec.code_files {
            let file = self
                .store
                .tenant(tenant.id)
                .file(id, FileAccess::All)
                .await
                .map_err(|error| error.in_field("code_files", id))?;
            if !file.is_text() && file.content_type != "application/zip" {
                return Err(Error::Invalid(format!(
                    "code_files: {} is neither text nor a zip archive",
                    file.filename
                )));
            }
        }
        for ((field, target), database) in spec.targets()?.into_iter().zip(self.databases(tenant, spec)?) {
            let is_file = matches!(target, Target::File(_));
            if is_file || target.database_name() == self.store.postgres_database() {
                match source::catalog(&database).await {
                    Err(error) if is_file || error.kind == askd_sql::ErrorKind::Misconfigured => {
                        return Err(Error::Invalid(format!("{field}: {error}")));
                    }
                    _ => {}
                }
            }
        }
        for (purpose, choice) in spec.models.all() {
            self.choose(tenant, choice, false).await.map_err(|error| match error {
                Error::Invalid(why) => Error::Invalid(format!("models.{}: {why}", word(&purpose))),
                other => other,
            })?;
        }
        Ok(())
    }

    /// Refuses a chat that a user's token must not ask in.
    pub async fn check_open_to_users(&self, tenant: &Tenant, chat: &ChatSpec) -> Result<()> {
        if self.chat_source(tenant, chat).await?.is_none_or(|source| source.spec.end_users) {
            return Ok(());
        }
        Err(Error::Forbidden(
            "this chat's datasource is closed to tokens; its owner can set end_users".into(),
        ))
    }

    /// The primary and then any replica, if the tenant may reach them.
    fn databases(&self, tenant: &Tenant, spec: &DatasourceSpec) -> Result<Vec<Database>> {
        let rule = self.outbound.address_rule(Reach::of(tenant));
        let open = |(field, target): (&str, Target)| {
            let refusal = match (&rule, target.needs_trust()) {
                (Some(_), Some(what)) => Some(format!("only a trusted tenant may name {what}")),
                (Some(rule), None) => target.plain_address().and_then(|address| rule(address).err()),
                (None, _) => self.is_own_file(&target).then(|| source::OWN_DATABASE.into()),
            };
            match refusal {
                Some(why) => Err(Error::Invalid(format!("{field}: {why}"))),
                None => Ok(Database::new(target, rule.clone())),
            }
        };
        spec.targets()?.into_iter().map(open).collect()
    }

    /// Merely opening and closing one of the store's side files would drop this process's locks on it.
    fn is_own_file(&self, target: &Target) -> bool {
        let real = |path: &std::path::Path| path.canonicalize().ok().map(|path| path.display().to_string());
        let Target::File(path) = target else { return false };
        let both = real(path).zip(self.store.sqlite_path().and_then(real));
        both.is_some_and(|(path, own)| path.starts_with(&own))
    }
}
