//! A tenant's named collections, with their secrets encrypted.

use std::collections::HashMap;

use secrecy::ExposeSecret;

use super::TenantStore;
use crate::{
    Error, Result, TenantId,
    db::{Executor, FromRow, Json, Row, Sql, sql},
    model::{Definition, Named, Page, PageRequest, now},
};

const MAX_NAME_CHARS: usize = 64;

/// A definition whose secrets have not been opened.
struct Sealed<T> {
    named: Named<T>,
    secrets: Option<Vec<u8>>,
}

impl<T: Definition> FromRow for Sealed<T> {
    fn from_row(row: &Row) -> Result<Self> {
        let named = Named {
            name: row.get("name")?,
            spec: row.get::<Json<_>>("body")?.0,
            created_at: row.get("created_at")?,
            updated_at: row.get("updated_at")?,
        };
        Ok(Self { named, secrets: row.get("secrets")? })
    }
}

pub(super) fn secrets_owner(tenant: TenantId, collection: &str, name: &str) -> String {
    format!("{tenant}/{collection}/{name}")
}

impl TenantStore<'_> {
    /// Returns the definition, with its secrets decrypted.
    pub async fn definition<T: Definition>(&self, name: &str) -> Result<Option<Named<T>>> {
        let sealed = self.select_definition::<T>(name).optional(self.db).await?;
        sealed.map(|sealed| self.unseal(sealed)).transpose()
    }

    pub async fn definition_without_secrets<T: Definition>(&self, name: &str) -> Result<Option<T>> {
        let sealed: Option<Sealed<T>> = self.select_definition::<T>(name).optional(self.db).await?;
        Ok(sealed.map(|sealed| sealed.named.spec))
    }

    /// Returns the definitions among `names` that exist, with their secrets decrypted.
    pub async fn definitions_named<T: Definition>(&self, names: &[String]) -> Result<Vec<Named<T>>> {
        let names: Vec<_> = names.iter().collect::<std::collections::BTreeSet<_>>().into_iter().collect();
        let rows = sql("SELECT * FROM definitions WHERE tenant_id = $1 AND collection = $2 AND name IN")
            .bind(self.tenant)
            .bind(T::NOUN);
        rows.all_in(&names, self.db).await?.into_iter().map(|row| self.unseal(row)).collect()
    }

    /// Lists the definitions in order of name, with their secrets decrypted.
    pub async fn definitions<T: Definition>(&self, page: PageRequest<String>) -> Result<Page<Named<T>>> {
        let rows = sql("SELECT * FROM definitions WHERE tenant_id = $1 AND collection = $2 AND name > $3
                        ORDER BY name LIMIT $4")
        .bind(self.tenant)
        .bind(T::NOUN)
        .bind(page.after.as_deref().unwrap_or(""))
        .bind(page.rows_to_fetch())
        .all(self.db)
        .await?;
        let rows = rows.into_iter().map(|row| self.unseal(row)).collect::<Result<_>>()?;
        Ok(page.page(rows, |row: &Named<T>| row.name.clone()))
    }

    /// Creates the definition, or replaces the one that has its name.
    pub async fn put_definition<T: Definition>(&self, name: &str, spec: T) -> Result<Named<T>> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || T::NAME_PUNCTUATION.contains(c);
        if !(1..=MAX_NAME_CHARS).contains(&name.len()) || !name.chars().all(is_plain) {
            return Err(Error::Invalid(format!(
                "name must be 1 to {MAX_NAME_CHARS} letters, digits or any of {}",
                T::NAME_PUNCTUATION
            )));
        }
        let mut tx = self.db.begin().await?;
        let named = self.save_definition(&mut tx, name, spec).await?;
        tx.commit().await?;
        Ok(named)
    }

    /// `change` sees the definition with its secrets.
    pub async fn update_definition<T: Definition>(
        &self,
        name: &str,
        change: impl FnOnce(T) -> Result<T>,
    ) -> Result<Named<T>> {
        let mut tx = self.db.begin().await?;
        let sealed = self.select_definition::<T>(name).locking().optional(&mut tx).await?;
        let current = self.unseal(sealed.ok_or(Error::NotFound(T::NOUN))?)?;
        let named = self.save_definition(&mut tx, name, change(current.spec)?).await?;
        tx.commit().await?;
        Ok(named)
    }

    pub async fn delete_definition<T: Definition>(&self, name: &str) -> Result<()> {
        let delete = sql(
            "DELETE FROM definitions WHERE tenant_id = $1 AND collection = $2 AND name = $3 RETURNING name",
        );
        let deleted = self.db.write(delete.bind(self.tenant).bind(T::NOUN).bind(name)).await?.pop();
        deleted.ok_or(Error::NotFound(T::NOUN))
    }

    fn select_definition<'a, T: Definition>(&self, name: &'a str) -> Sql<'a> {
        sql("SELECT * FROM definitions WHERE tenant_id = $1 AND collection = $2 AND name = $3")
            .bind(self.tenant)
            .bind(T::NOUN)
            .bind(name)
    }

    async fn save_definition<T: Definition>(
        &self,
        tx: impl Executor,
        name: &str,
        mut spec: T,
    ) -> Result<Named<T>> {
        spec.check()?;
        let secrets: HashMap<_, _> = spec
            .secrets()
            .into_iter()
            .filter_map(|(field, secret)| Some((field, secret.as_ref()?.expose_secret().to_owned())))
            .collect();
        let owner = secrets_owner(self.tenant, T::NOUN, name);
        let sealed =
            (!secrets.is_empty()).then(|| self.keyring.seal(&owner, crate::to_json(&secrets).as_bytes()));
        let (created_at, updated_at) = sql(
            "INSERT INTO definitions (tenant_id, collection, name, body, secrets, created_at, updated_at)
             VALUES ($1, $2, $3, $4, $5, $6, $6)
             ON CONFLICT (tenant_id, collection, name) DO UPDATE SET body = $4, secrets = $5, updated_at = $6
             RETURNING created_at, updated_at",
        )
        .bind(self.tenant)
        .bind(T::NOUN)
        .bind(name)
        .bind(Json(&spec))
        .bind(sealed.transpose()?.as_deref())
        .bind(now())
        .one(tx)
        .await?;
        Ok(Named { name: name.into(), spec, created_at, updated_at })
    }

    fn unseal<T: Definition>(&self, Sealed { mut named, secrets }: Sealed<T>) -> Result<Named<T>> {
        if let Some(sealed) = secrets {
            let plain = self.keyring.open(&secrets_owner(self.tenant, T::NOUN, &named.name), &sealed)?;
            let mut secrets: HashMap<String, String> =
                serde_json::from_slice(&plain).map_err(Error::internal)?;
            for (field, secret) in named.spec.secrets() {
                *secret = secrets.remove(field).map(Into::into);
            }
        }
        Ok(named)
    }
}
