//! The datasources that this process has in use, and which of them a tenant may reach.

use std::{sync::Arc, time::Duration};

use askd_sql::{Database, Target};
use futures_util::future::BoxFuture;
use moka::sync::Cache;

use super::{
    Source,
    source::{self, Edition},
};
use crate::{
    Error, Result, Store, TenantId,
    model::{ChatSettings, DatasourceSpec, Definition, Tenant},
    outbound::{Outbound, Reach},
};

const MAX_SOURCES: u64 = 1000;
/// A schema that nobody has asked for this long is forgotten.
const IDLE_TIME: Duration = Duration::from_secs(3600);
const RENEWAL_INTERVAL: Duration = Duration::from_secs(3600);

pub(crate) struct OpenSources {
    store: Store,
    outbound: Arc<Outbound>,
    open: Cache<(TenantId, String), Arc<Source>>,
    /// These datasources' vectors have lately been made anew because of a question.
    pub(super) renewed: Cache<(TenantId, String), ()>,
}

impl OpenSources {
    pub fn new(store: Store, outbound: Arc<Outbound>) -> Self {
        Self {
            store,
            outbound,
            open: Cache::builder().max_capacity(MAX_SOURCES).time_to_idle(IDLE_TIME).build(),
            renewed: Cache::builder().time_to_live(RENEWAL_INTERVAL).build(),
        }
    }

    /// Returns the datasource that a chat's settings name, if they name one. A missing one is their fault.
    pub async fn in_settings(&self, tenant: &Tenant, settings: &ChatSettings) -> Result<Option<Arc<Source>>> {
        let Some(name) = &settings.datasource else { return Ok(None) };
        let source = self.get(tenant, name).await;
        source.map(Some).map_err(|error| error.in_field("datasource", name))
    }

    pub(super) fn get<'a>(&'a self, tenant: &'a Tenant, name: &'a str) -> BoxFuture<'a, Result<Arc<Source>>> {
        Box::pin(async move {
            let store = self.store.tenant(tenant.id);
            let named = store
                .definition::<DatasourceSpec>(name)
                .await?
                .ok_or(Error::NotFound(DatasourceSpec::NOUN))?;
            let edition = Edition {
                saved_at: named.updated_at,
                refreshed_at: store.datasource_refreshed_at(name).await?,
                reach: Reach::of(tenant),
            };
            let key = (tenant.id, name.to_owned());
            let databases = match self.open.get(&key) {
                Some(source) if source.edition == edition => return Ok(source),
                // The connections are kept, so that their number has the same limit however often a setting changes.
                Some(source)
                    if source.edition.reach == edition.reach
                        && source.spec.targets()? == named.spec.targets()? =>
                {
                    source.databases.clone()
                }
                _ => self.databases(tenant, &named.spec)?.into(),
            };
            let fresh = Source::new(self.store.clone(), tenant.id, databases, named, edition);
            let entry =
                self.open.entry(key).or_insert_with_if(|| fresh.into(), |kept| kept.edition != edition);
            // The cache would otherwise hold the earlier source, and its connections, until its next upkeep.
            self.open.run_pending_tasks();
            Ok(entry.into_value())
        })
    }

    pub(super) fn forget(&self, tenant: TenantId, name: &str) {
        self.open.invalidate(&(tenant, name.to_owned()));
        self.open.run_pending_tasks();
    }

    /// Returns the primary and then any replica, if the tenant may reach them.
    pub(super) fn databases(&self, tenant: &Tenant, spec: &DatasourceSpec) -> Result<Vec<Database>> {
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
