//! A tenant's datasources: which may be reached, their schemas, and the one way to run SQL on them.

mod examples;
mod execute;
mod indexing;
mod open;
mod source;
mod vectors;

use std::sync::Arc;

use askd_sql::Target;
pub(crate) use open::OpenSources;
pub use source::Source;

use crate::{
    Directory, Embeddings, Error, Files, Notices, Planner, Providers, Result, Store, TenantId,
    model::{ChatSpec, DatasourceSpec, Definition, Tenant},
    store::FileAccess,
    wire_name,
};

pub struct Datasources {
    pub(crate) store: Store,
    pub(crate) directory: Directory,
    pub(crate) sources: Arc<OpenSources>,
    pub(crate) planner: Arc<Planner>,
    pub(crate) providers: Arc<Providers>,
    pub(crate) embeddings: Arc<Embeddings>,
    pub(crate) files: Arc<Files>,
    pub(crate) notices: Arc<Notices>,
}

impl Datasources {
    /// Returns the datasource as it is defined right now. This makes no connection.
    pub async fn get(&self, tenant: &Tenant, name: &str) -> Result<Arc<Source>> {
        self.sources.get(tenant, name).await
    }

    /// Returns the datasource that a chat or its assistant names, if either does.
    pub async fn of_chat(&self, tenant: &Tenant, chat: &ChatSpec) -> Result<Option<Arc<Source>>> {
        let (settings, _) = self.planner.settings(tenant, chat).await?;
        self.sources.in_settings(tenant, &settings).await
    }

    /// Has every process read the schema again.
    pub async fn refresh(&self, tenant: &Tenant, name: &str) -> Result<Arc<Source>> {
        self.get(tenant, name).await?;
        self.store.tenant(tenant.id).mark_datasource_refreshed(name).await?;
        self.get(tenant, name).await
    }

    pub async fn delete(&self, tenant: TenantId, name: &str) -> Result<()> {
        let store = self.store.tenant(tenant);
        store.delete_definition::<DatasourceSpec>(name).await?;
        self.sources.forget(tenant, name);
        store.delete_datasource_state(name).await
    }

    /// Checks a definition before it is stored. A server need not be up for that.
    pub async fn check(&self, tenant: &Tenant, spec: &DatasourceSpec) -> Result<()> {
        spec.check()?;
        spec.check_code_paths(tenant)?;
        for &id in &spec.code_files {
            let file = self.store.tenant(tenant.id).file(id, FileAccess::All).await;
            let file = file.map_err(|error| error.in_field("code_files", id))?;
            if !file.is_text() && file.content_type != "application/zip" {
                return Err(Error::Invalid(format!(
                    "code_files: {} is neither text nor a zip archive",
                    file.filename
                )));
            }
        }
        for ((field, target), database) in
            spec.targets()?.into_iter().zip(self.sources.databases(tenant, spec)?)
        {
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
            self.providers.choose(tenant, choice, false).await.map_err(|error| match error {
                Error::Invalid(why) => Error::Invalid(format!("models.{}: {why}", wire_name(&purpose))),
                other => other,
            })?;
        }
        Ok(())
    }

    /// Refuses a chat that a user's token must not ask in.
    pub async fn check_open_to_users(&self, tenant: &Tenant, chat: &ChatSpec) -> Result<()> {
        if self.of_chat(tenant, chat).await?.is_none_or(|source| source.spec.end_users) {
            return Ok(());
        }
        Err(Error::Forbidden(
            "this chat's datasource is closed to tokens; its owner can set end_users".into(),
        ))
    }
}
