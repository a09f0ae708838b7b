//! `askd tenant`, and the tenant that an embedded server starts with.

use anyhow::Result;
use askd_core::{
    Core, KeyId, KeyLookup, Store, TenantId,
    model::{PageRequest, TenantSpec},
};
use clap::Subcommand;
use secrecy::{ExposeSecret, SecretString};

use crate::{
    data_dir::{self, DataDir},
    environment::Environment,
    settings::Storage,
};

#[derive(Subcommand)]
pub enum Command {
    /// Create a tenant, and print its key once.
    Create {
        name: String,
        /// Let it name private addresses.
        #[arg(long)]
        trusted: bool,
        /// Let it use the server's own providers.
        #[arg(long)]
        server_providers: bool,
    },
    /// Print each tenant's id and name.
    List,
}

pub async fn run(command: Command, environment: &Environment) -> Result<()> {
    let store = Storage::read(environment)?.open(environment).await?;
    match command {
        Command::Create { name, trusted, server_providers } => {
            let spec = TenantSpec { trusted, server_providers, ..TenantSpec::named(&name) };
            let (tenant, key) = store.create_tenant(spec).await?;
            eprintln!("Created the tenant {name} ({}). Its key is shown only once:", tenant.id);
            println!("{}", key.secret.expose_secret());
        }
        Command::List => {
            let mut after = None;
            loop {
                let page = store.tenants(PageRequest { after, limit: 1000 }).await?;
                for tenant in &page.data {
                    println!("{}\t{}", tenant.id, tenant.spec.name.escape_debug());
                }
                after = page.data.last().map(|tenant| tenant.id);
                if page.next_cursor.is_none() {
                    break;
                }
            }
        }
    }
    Ok(())
}

/// Creates the tenant `default` at a database's first start. Returns its key only if it was created now.
pub async fn create_default(store: &Store, data_dir: &DataDir) -> Result<Option<SecretString>> {
    // The lock makes a command that starts at the same moment wait until the key's file is written.
    let _lock = data_dir.lock("first-start-lock")?;
    if !store.is_first_start().await? {
        return Ok(None);
    }
    let spec = TenantSpec { trusted: true, server_providers: true, ..TenantSpec::named("default") };
    match store.create_tenant(spec).await {
        Err(askd_core::Error::Conflict(_)) => Ok(None),
        created => {
            let secret = created?.1.secret;
            data_dir.write(data_dir::DEFAULT_KEY, secret.expose_secret())?;
            Ok(Some(secret))
        }
    }
}

/// Returns the key in the data folder and its tenant, unless the key has been revoked or is another
/// database's.
pub async fn default_key(core: &Core, data_dir: &DataDir) -> Result<Option<(KeyId, TenantId)>> {
    let Some(key) = data_dir.read(data_dir::DEFAULT_KEY)? else { return Ok(None) };
    Ok(core.directory.key(KeyLookup::secret(&key)).await?)
}
