//! Keeps files' content on disk while a backup is copying it.
//!
//! A file is hidden in the database first and removed second. One that a backup's snapshot still shows was hidden
//! after the snapshot, and so after the backup took its lock.

use std::{fs::File, path::Path};

use crate::{
    Error, Result,
    db::{lock_file, lock_path},
};

const SUFFIX: &str = "backup-lock";

/// Take this before a snapshot of the SQLite file. Until it is dropped, no server removes any content beside it.
pub struct BackupGuard {
    _locked: File,
}

impl BackupGuard {
    /// Waits for any other backup.
    pub fn take(database: &Path) -> Result<Self> {
        let file = lock_file(database, SUFFIX)?;
        file.lock().map_err(Error::internal)?;
        Ok(Self { _locked: file })
    }

    pub(super) fn is_held(database: &Path) -> bool {
        File::open(lock_path(database, SUFFIX)).is_ok_and(|file| file.try_lock_shared().is_err())
    }
}
