//! Facts about the deployment as a whole: its id, and the root secret that its data is sealed with.

use base64::{Engine, prelude::BASE64_STANDARD};

use super::{Store, definitions::secrets_owner};
use crate::{Error, Result, ServerLock, TenantId, db::sql};

const KEY_CHECK: &str = "key_check";

impl Store {
    /// Returns the deployment's id, which is random and made once. It keeps deployments that share a Redis apart.
    pub async fn deployment_id(&self) -> Result<String> {
        self.meta_or_insert("deployment_id", format!("{:08x}", rand::random::<u32>())).await
    }

    /// Returns true for exactly one caller in the database's life.
    pub async fn is_first_start(&self) -> Result<bool> {
        let mine = format!("{:x}", rand::random::<u128>());
        Ok(self.meta_or_insert("first_start", mine.clone()).await? == mine)
    }

    pub(super) async fn check_keyring(&self) -> Result<()> {
        self.meta_or_insert(KEY_CHECK, self.key_check()?).await?;
        self.check_keyring_if_recorded().await
    }

    pub(super) async fn check_keyring_if_recorded(&self) -> Result<()> {
        let Some(stored) = self.meta(KEY_CHECK).await? else { return Ok(()) };
        let stored = BASE64_STANDARD.decode(stored).map_err(Error::internal)?;
        if self.keyring.open(KEY_CHECK, &stored).is_err() {
            return Err(Error::invalid(
                "the root secret (ASKD_SECRET_KEY, or else secret.key in the data folder) is not the one that this \
                 database's credentials are encrypted with; \
                 to change it, give the old one as ASKD_FALLBACK_SECRET_KEY",
            ));
        }
        Ok(())
    }

    fn key_check(&self) -> Result<String> {
        Ok(BASE64_STANDARD.encode(self.keyring.seal(KEY_CHECK, b"")?))
    }

    /// With a fallback secret, encrypts every credential afresh with the current one. The lock shows that no
    /// lone server is left running on the old secret.
    pub async fn reseal_credentials(&self, _held: &ServerLock) -> Result<()> {
        if !self.keyring.is_rotating() {
            return Ok(());
        }
        let rows: Vec<(TenantId, String, String, Vec<u8>)> =
            sql("SELECT tenant_id, collection, name, secrets FROM definitions WHERE secrets IS NOT NULL")
                .all(&self.db)
                .await?;
        for (tenant, collection, name, sealed) in &rows {
            let owner = secrets_owner(*tenant, collection, name);
            let resealed = self.keyring.seal(&owner, &self.keyring.open(&owner, sealed)?)?;
            // The update is conditional, so that a key which its tenant has just replaced stays replaced.
            let update = sql("UPDATE definitions SET secrets = $5
                              WHERE tenant_id = $1 AND collection = $2 AND name = $3 AND secrets = $4");
            let update =
                update.bind(*tenant).bind(collection).bind(name).bind(&sealed[..]).bind(&resealed[..]);
            self.db.execute(update).await?;
        }
        let update = sql("UPDATE meta SET value = $2 WHERE name = $1");
        self.db.execute(update.bind(KEY_CHECK).bind(self.key_check()?)).await
    }

    async fn meta_or_insert(&self, name: &str, value: String) -> Result<String> {
        let insert = sql("INSERT INTO meta (name, value) VALUES ($1, $2) ON CONFLICT DO NOTHING");
        self.db.execute(insert.bind(name).bind(value)).await?;
        self.meta(name).await?.ok_or_else(|| Error::internal("a fact about the deployment was not stored"))
    }

    pub(super) async fn meta(&self, name: &str) -> Result<Option<String>> {
        let found = sql("SELECT value FROM meta WHERE name = $1").bind(name).optional(&self.db).await?;
        Ok(found.map(|(value,)| value))
    }
}
