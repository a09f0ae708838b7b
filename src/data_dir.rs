//! The data folder of an embedded server: its SQLite file, its generated secrets and its address.

use std::{
    fs::{self, DirBuilder},
    io::{ErrorKind, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};
use askd_core::secrets;
use secrecy::{ExposeSecret, SecretString};
use tempfile::NamedTempFile;

use crate::environment::Environment;

pub const DATABASE: &str = "askd.db";
pub const ADMIN_KEY: &str = "admin.key";
pub const SECRET_KEY: &str = "secret.key";
/// This file holds the new root secret, and exists only until a rotation has ended.
pub const NEXT_SECRET_KEY: &str = "secret.key.next";
/// This file holds the key of the tenant `default`, for the terminal commands.
pub const DEFAULT_KEY: &str = "default.key";
/// This file holds the URL at which the running server listens.
pub const ADDRESS: &str = "address";
/// The server locks this file for as long as that address is its own. After a crash the port may be another
/// program's, which must not be sent the key.
pub const SERVING: &str = "address-lock";

#[derive(Clone)]
pub struct DataDir(PathBuf);

impl DataDir {
    /// Finds the folder's path. Nothing is created until something is written.
    pub fn locate(environment: &Environment) -> Result<Self> {
        let chosen = environment.text("ASKD_DATA_DIR").map(PathBuf::from);
        let path = chosen.or_else(|| Some(dirs::data_dir()?.join("askd")));
        path.map(Self).context("this user has no data folder; set ASKD_DATA_DIR")
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn create(&self) -> Result<()> {
        create_private_folder(&self.0).with_context(|| self.cannot_write())
    }

    /// Fails unless the folder can be written to, or made. It leaves nothing behind.
    pub fn check_writable(&self) -> Result<()> {
        let existing = self.0.ancestors().find(|folder| folder.exists()).unwrap_or(".".as_ref());
        NamedTempFile::new_in(existing).map(drop).with_context(|| self.cannot_write())
    }

    pub fn read(&self, name: &str) -> Result<Option<String>> {
        match fs::read_to_string(self.path(name)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            text => {
                let text = text.with_context(|| format!("cannot read {}", self.path(name).display()))?;
                Ok(Some(text.trim().into()))
            }
        }
    }

    pub fn write(&self, name: &str, text: &str) -> Result<()> {
        self.staged(text)?.persist(self.path(name)).with_context(|| self.cannot_write())?;
        Ok(())
    }

    /// Returns the secret in that file, and makes one if there is none. Processes that start together get the
    /// same secret.
    pub fn secret(&self, name: &str, prefix: &str) -> Result<SecretString> {
        if !self.path(name).exists() {
            let staged = self.staged(secrets::generate_key(prefix).expose_secret())?;
            // This fails if another process was first, and then its secret is the one that is read below.
            let _ = staged.persist_noclobber(self.path(name));
        }
        Ok(self.read(name)?.with_context(|| self.cannot_write())?.into())
    }

    /// Holds off other processes until the file is dropped.
    pub fn lock(&self, name: &str) -> Result<fs::File> {
        self.create()?;
        let file = fs::File::create(self.path(name)).with_context(|| self.cannot_write())?;
        file.lock()?;
        Ok(file)
    }

    pub fn is_locked(&self, name: &str) -> bool {
        fs::File::open(self.path(name)).is_ok_and(|file| file.try_lock_shared().is_err())
    }

    /// Writes `text` to a temporary file that only its owner can read, ready to be given its name.
    fn staged(&self, text: &str) -> Result<NamedTempFile> {
        self.create()?;
        let mut file = NamedTempFile::new_in(&self.0).with_context(|| self.cannot_write())?;
        writeln!(file, "{text}")
            .and_then(|()| file.as_file().sync_all())
            .with_context(|| self.cannot_write())?;
        Ok(file)
    }

    fn cannot_write(&self) -> String {
        format!("cannot write to the data folder {} (ASKD_DATA_DIR)", self.0.display())
    }
}

/// Makes a folder, and any that are missing above it, that only their owner can read.
pub fn create_private_folder(path: &std::path::Path) -> std::io::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}
