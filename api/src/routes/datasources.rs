//! A tenant's datasources, and their schemas.

use askd_core::{
    Error, Source,
    model::{DatasourceSpec, Named, Page},
};
use askd_sql::{Dialect, SourceKind, Table};
use axum::{Json, http::StatusCode};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use super::collections;
use crate::{
    Api,
    auth::{Caller, Owner},
    error::ApiResult,
    extract::{Body, Paging, Patch, Path, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(list_datasources))
        .routes(routes!(put_datasource, get_datasource, update_datasource, delete_datasource))
        .routes(routes!(get_schema))
        .routes(routes!(refresh_schema))
}

#[derive(Serialize, ToSchema)]
struct SavedDatasource {
    #[serde(flatten)]
    datasource: Named<DatasourceSpec>,
    /// Each hidden column or filter that this save has dropped or changed. It is left out if there is none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

async fn finish_saving(
    caller: &Caller,
    earlier: Option<DatasourceSpec>,
    datasource: Named<DatasourceSpec>,
) -> ApiResult<Json<SavedDatasource>> {
    let Named { name, spec, .. } = &datasource;
    let warnings = earlier.map(|earlier| spec.protections_dropped_since(&earlier)).unwrap_or_default();
    if !warnings.is_empty() {
        let dropped = warnings.join(" ");
        tracing::warn!(tenant = %caller.tenant.id, datasource = name, dropped, "a datasource was saved with fewer protections");
    }
    caller.core.datasources.request_index(caller.tenant.id, name, &SourceKind::ALL).await?;
    Ok(Json(SavedDatasource { datasource, warnings }))
}

/// Create or replace a datasource. Its server need not be up; `/status` tries it.
#[utoipa::path(
    put, path = "/v1/datasources/{name}", tag = "datasources", security(("key" = [])),
    request_body = DatasourceSpec, responses((status = 200, body = SavedDatasource)),
)]
async fn put_datasource(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(spec): Body<DatasourceSpec>,
) -> ApiResult<Json<SavedDatasource>> {
    caller.core.datasources.check(&caller.tenant, &spec).await?;
    // A datasource whose secrets can no longer be opened must still be replaceable.
    let earlier = caller.store().definition_without_secrets::<DatasourceSpec>(&name).await?;
    let saved = caller.store().put_definition(&name, spec).await?;
    finish_saving(&caller, earlier, saved).await
}

/// Change a datasource.
///
/// Takes any of the fields that `PUT` does. A new `url` takes `replica_url` again, or null.
#[utoipa::path(
    patch, path = "/v1/datasources/{name}", tag = "datasources", security(("key" = [])),
    request_body = Object, responses((status = 200, body = SavedDatasource)),
)]
async fn update_datasource(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(patch): Body<Patch>,
) -> ApiResult<Json<SavedDatasource>> {
    let change = |spec: DatasourceSpec| {
        if patch.has("url") && !patch.has("replica_url") && spec.replica_url.is_some() {
            return Err(Error::invalid("replica_url must be given again, or null, when url changes"));
        }
        collections::patched(spec, &patch)
    };
    let changed = change(collections::get(&caller, &name).await?.spec)?;
    caller.core.datasources.check(&caller.tenant, &changed).await?;
    let mut earlier = None;
    let saved = caller
        .store()
        .update_definition(&name, |spec: DatasourceSpec| change(earlier.insert(spec).clone()))
        .await?;
    finish_saving(&caller, earlier, saved).await
}

/// List the tenant's datasources, by name.
#[utoipa::path(
    get, path = "/v1/datasources", tag = "datasources", security(("key" = [])),
    params(Paging), responses((status = 200, body = Page<Named<DatasourceSpec>>)),
)]
async fn list_datasources(
    Owner(caller): Owner,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<Named<DatasourceSpec>>>> {
    Ok(Json(caller.store().definitions(paging.request()?).await?))
}

/// Read a datasource, without its URLs.
#[utoipa::path(
    get, path = "/v1/datasources/{name}", tag = "datasources", security(("key" = [])),
    responses((status = 200, body = Named<DatasourceSpec>)),
)]
async fn get_datasource(
    Owner(caller): Owner,
    Path(name): Path<String>,
) -> ApiResult<Json<Named<DatasourceSpec>>> {
    collections::get(&caller, &name).await.map(Json)
}

/// Delete a datasource. Its audit stays, and chats that name it can ask no more.
#[utoipa::path(delete, path = "/v1/datasources/{name}", tag = "datasources", security(("key" = [])), responses((status = 204)))]
async fn delete_datasource(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<StatusCode> {
    caller.core.datasources.delete(caller.tenant.id, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Serialize, ToSchema)]
struct DatabaseSchema {
    dialect: Dialect,
    version: String,
    /// Without whatever is hidden.
    tables: Vec<Table>,
    warnings: Vec<String>,
}

impl DatabaseSchema {
    async fn of(source: &Source) -> ApiResult<Json<Self>> {
        let schema = source.schema().await.map_err(Error::from)?;
        Ok(Json(Self {
            dialect: schema.dialect,
            version: schema.version.clone(),
            tables: schema.tables.clone(),
            warnings: schema.warnings.clone(),
        }))
    }
}

/// Read the schema, as a model may see it.
#[utoipa::path(
    get, path = "/v1/datasources/{name}/schema", tag = "datasources", security(("key" = [])),
    responses((status = 200, body = DatabaseSchema)),
)]
async fn get_schema(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<Json<DatabaseSchema>> {
    let source = caller.core.datasources.get(&caller.tenant, &name).await?;
    DatabaseSchema::of(&source).await
}

/// Read the schema from the database again, in every process.
#[utoipa::path(
    post, path = "/v1/datasources/{name}/refresh", tag = "datasources", security(("key" = [])),
    responses((status = 200, body = DatabaseSchema)),
)]
async fn refresh_schema(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<Json<DatabaseSchema>> {
    let schema = DatabaseSchema::of(&*caller.core.datasources.refresh(&caller.tenant, &name).await?).await?;
    caller.core.datasources.request_index(caller.tenant.id, &name, &[SourceKind::Schema]).await?;
    Ok(schema)
}
