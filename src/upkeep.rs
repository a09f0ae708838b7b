//! `askd migrate` and `askd rotate-secret`.

use anyhow::{Context, Result, ensure};
use askd_core::secrets::Keyring;

use crate::{
    data_dir::{NEXT_SECRET_KEY, SECRET_KEY},
    environment::Environment,
    settings::Storage,
};

pub async fn migrate(environment: &Environment) -> Result<()> {
    let storage = Storage::read(environment)?;
    let store = storage.open(environment).await?;
    if store.keyring().is_rotating() {
        let lock = store.lock_server(storage.membership()).await?;
        store.reseal_credentials(&lock).await?;
        lock.release().await;
        println!("Every credential is now encrypted with the current root secret.");
    }
    println!("The database is up to date.");
    Ok(())
}

/// Replaces the root secret. Both secrets stay in the data folder until the database needs only the new one,
/// so the command can be run again after any failure.
pub async fn rotate_secret(environment: &Environment) -> Result<()> {
    let storage = Storage::read(environment)?;
    ensure!(
        storage.is_embedded() && environment.text("ASKD_SECRET_KEY").is_none(),
        "the root secret is not in the data folder; set a new ASKD_SECRET_KEY, and the old one as ASKD_FALLBACK_SECRET_KEY"
    );
    let folder = &storage.data_dir;
    let file = folder.path(SECRET_KEY);
    let old = folder
        .read(SECRET_KEY)?
        .with_context(|| format!("there is no {} (ASKD_DATA_DIR)", file.display()))?;
    let new = folder.secret(NEXT_SECRET_KEY, "secret")?;
    let store = storage.open_with(Keyring::new(&new, Some(&old.into()))).await?;
    let lock = store.lock_server(storage.membership()).await.context("stop the server first")?;
    store.reseal_credentials(&lock).await?;
    lock.release().await;
    std::fs::rename(folder.path(NEXT_SECRET_KEY), &file)
        .with_context(|| format!("cannot write {}", file.display()))?;
    println!(
        "{} holds a new secret. Back it up. Tokens that the old one signed no longer work.",
        file.display()
    );
    Ok(())
}
