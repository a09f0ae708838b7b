//! One datasource in one process: its connections, and its copy of the schema.

use std::sync::Arc;

use askd_sql::{Asker, Catalog, Checked, Database, ErrorKind, Knowledge, Result, Schema};
use futures_util::future::BoxFuture;
use tokio::{
    sync::{Mutex, OnceCell},
    time::Instant,
};

use crate::{
    Store, TenantId,
    model::{DatasourceSpec, Fallback, Named, Purpose, Timestamp},
    outbound::Reach,
};

pub(super) const OWN_DATABASE: &str = "that is askd's own database, which no datasource may name";
const OWN_TABLES: [&str; 4] = ["tenants", "definitions", "asks", "deleted_messages"];

/// A [`Source`] is made anew when any of this changes.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Edition {
    pub saved_at: Timestamp,
    /// When its schema was last refreshed.
    pub refreshed_at: Option<Timestamp>,
    /// How far its tenant may reach.
    pub reach: Reach,
}

pub struct Source {
    pub name: String,
    pub spec: DatasourceSpec,
    pub(super) tenant: TenantId,
    pub(super) edition: Edition,
    /// The primary, and then any replica.
    pub(super) databases: Arc<[Database]>,
    store: Store,
    /// The last attempt to read it, and when that ended.
    schema: Mutex<Option<(Result<Arc<Schema>>, Instant)>>,
    primary_is_foreign: OnceCell<()>,
    pub(super) knowledge: OnceCell<Arc<Knowledge>>,
}

/// Reads a catalogue, unless it is askd's own. That is told by its tables, since
/// no look at a URL could see through every alias, proxy and copy.
pub(super) async fn catalog(database: &Database) -> Result<Catalog> {
    let catalog = database.catalog().await?;
    if OWN_TABLES.iter().all(|own| catalog.tables.iter().any(|table| table.name == *own)) {
        return Err(ErrorKind::Misconfigured.because(OWN_DATABASE));
    }
    Ok(catalog)
}

/// Runs work that takes milliseconds or more on another thread, where it holds up no stream.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.unwrap_or_else(|error| Err(ErrorKind::Failed.because(error)))
}

impl Source {
    pub(super) fn new(
        store: Store,
        tenant: TenantId,
        databases: Arc<[Database]>,
        named: Named<DatasourceSpec>,
        edition: Edition,
    ) -> Self {
        let Named { name, spec, .. } = named;
        Self {
            name,
            spec,
            tenant,
            edition,
            databases,
            store,
            schema: Mutex::default(),
            primary_is_foreign: OnceCell::new(),
            knowledge: OnceCell::new(),
        }
    }

    /// Returns when its definition, its schema or its index last changed.
    pub fn changed_at(&self) -> Timestamp {
        self.edition.saved_at.max(self.edition.refreshed_at.unwrap_or_default())
    }

    /// Returns the model that its owner has chosen for `purpose`, in place of the chat's.
    pub(crate) fn model_for(&self, purpose: Purpose) -> Option<&Fallback> {
        self.spec.models.all().find(|(of, _)| *of == purpose).map(|(_, model)| model)
    }

    pub(super) fn reader(&self) -> &Database {
        &self.databases[self.databases.len() - 1]
    }

    pub(super) async fn writer(&self) -> Result<&Database> {
        if self.databases.len() > 1 {
            self.primary_is_foreign
                .get_or_try_init(|| async { catalog(&self.databases[0]).await.map(drop) })
                .await?;
        }
        Ok(&self.databases[0])
    }

    /// Connects to the primary and to any replica.
    pub async fn ping(&self) -> Result<()> {
        futures_util::future::try_join_all(self.databases.iter().map(Database::ping)).await.map(drop)
    }

    pub async fn schema(&self) -> Result<Arc<Schema>> {
        let asked_at = Instant::now();
        let mut last = self.schema.lock().await;
        // Those who queued behind a failure share it, instead of each waiting out a timeout in turn.
        if let Some((outcome, _)) =
            last.as_ref().filter(|(outcome, ended_at)| outcome.is_ok() || *ended_at > asked_at)
        {
            return outcome.clone();
        }
        let outcome = self.read_schema().await;
        last.insert((outcome, Instant::now())).0.clone()
    }

    fn read_schema(&self) -> BoxFuture<'_, Result<Arc<Schema>>> {
        Box::pin(async move {
            let catalog = catalog(self.reader()).await?;
            let policy = self.spec.policy();
            let store = self.store.tenant(self.tenant);
            let unavailable = |error: crate::Error| ErrorKind::Unreachable.because(error.for_tenant());
            let baseline = store.schema_baseline(&self.name).await.map_err(unavailable)?;
            let earlier = baseline.clone();
            let mut schema = blocking(move || Schema::since(&earlier, catalog, &policy)).await?;
            if schema.baseline != baseline {
                store.save_schema_baseline(&self.name, &schema.baseline).await.map_err(unavailable)?;
            }
            schema.read_lookups(self.reader()).await;
            Ok(schema.into())
        })
    }

    /// Puts `sql` through the guard, and runs nothing.
    pub async fn check(&self, sql: &str, Asker { user, may_write }: Asker<'_>) -> Result<Checked> {
        let schema = self.schema().await?;
        let sql = sql.to_owned();
        let user = user.map(String::from);
        blocking(move || schema.check(&sql, Asker { user: user.as_deref(), may_write })).await
    }
}
