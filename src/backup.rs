//! `askd backup`: copies an embedded server's data as it was at one moment, while the server goes on.

use std::{
    collections::HashSet,
    fs,
    io::ErrorKind,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use askd_core::{BackupGuard, Database};
use rusqlite::{Connection, OpenFlags};

use crate::{
    data_dir::{ADMIN_KEY, DATABASE, DEFAULT_KEY, NEXT_SECRET_KEY, SECRET_KEY, create_private_folder},
    environment::Environment,
    settings::Storage,
};

const KEYS: [&str; 4] = [SECRET_KEY, NEXT_SECRET_KEY, ADMIN_KEY, DEFAULT_KEY];
const FILES: &str = "files";

#[derive(Default)]
struct FileCounts {
    copied: usize,
    in_buckets: usize,
    missing: usize,
}

/// The copy is a data folder. It gets its name only when it is whole.
pub fn run(target: &Path, environment: &Environment) -> Result<()> {
    let storage = Storage::read(environment)?;
    let Database::Sqlite(database) = &storage.database else {
        bail!("the data is in PostgreSQL; back it up with pg_dump, and keep ASKD_SECRET_KEY with it");
    };
    ensure!(database.exists(), "there is no {} (ASKD_DATA_DIR)", database.display());
    let target = std::path::absolute(target)?;
    let is_free = !target.exists() || fs::read_dir(&target).is_ok_and(|mut entries| entries.next().is_none());
    ensure!(is_free, "{} exists; name a new or empty folder", target.display());
    let cannot_write = || format!("cannot write {}", target.display());
    let staging = staging_folder(&target).with_context(cannot_write)?;
    let copy = staging.path();

    let _guard = BackupGuard::take(database)?;
    snapshot(database, &copy.join(DATABASE)).context("cannot copy the database")?;
    let counts = copy_files(&copy.join(DATABASE), &database.with_file_name(FILES), &copy.join(FILES))?;
    for key in KEYS {
        copy_if_there(&storage.data_dir.path(key), &copy.join(key))?;
    }
    sync_folder(copy);
    move_into_place(copy, &target).with_context(cannot_write)?;
    target.parent().inspect(|parent| sync_folder(parent));

    println!("{} holds the database, the keys and {} files.", target.display(), counts.copied);
    if counts.in_buckets > 0 {
        println!("{} more files are in a bucket, and were left there.", counts.in_buckets);
    }
    if counts.missing > 0 {
        println!("The content of {} files was missing already.", counts.missing);
    }
    if environment.text("ASKD_SECRET_KEY").is_some() || !target.join(SECRET_KEY).exists() {
        println!("It opens only with the server's ASKD_SECRET_KEY, which is not in it.");
    }
    Ok(())
}

/// An existing folder may be a mount point, which cannot be replaced. So it is filled, with the database last.
fn move_into_place(copy: &Path, target: &Path) -> Result<()> {
    if !copy.starts_with(target) {
        return Ok(fs::rename(copy, target)?);
    }
    #[cfg(unix)]
    fs::set_permissions(copy.join(DATABASE), std::os::unix::fs::PermissionsExt::from_mode(0o600))?;
    for name in KEYS.into_iter().chain([FILES, DATABASE]) {
        if copy.join(name).exists() {
            fs::rename(copy.join(name), target.join(name))?;
        }
    }
    sync_folder(target);
    Ok(())
}

/// Makes a folder in or beside `target` that only its owner can read, and that is removed unless it is renamed.
fn staging_folder(target: &Path) -> Result<tempfile::TempDir> {
    let parent = if target.exists() { target } else { target.parent().context("it has no parent folder")? };
    fs::create_dir_all(parent)?;
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    Ok(builder.prefix(".askd-backup-").tempdir_in(parent)?)
}

/// `VACUUM INTO` reads in one transaction, where SQLite's own backup starts over at every write.
fn snapshot(database: &Path, copy: &Path) -> Result<()> {
    let connection = Connection::open_with_flags(database, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    connection.busy_timeout(Duration::from_secs(30))?;
    connection.execute("VACUUM INTO ?1", [copy.to_str().context("its path is not UTF-8")?])?;
    Ok(fs::OpenOptions::new().write(true).open(copy)?.sync_all()?)
}

/// Copies the content of the files that the snapshot has.
fn copy_files(snapshot: &Path, from: &Path, to: &Path) -> Result<FileCounts> {
    let connection = Connection::open_with_flags(snapshot, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let mut select = connection.prepare(
        "SELECT 'ten_' || lower(hex(tenant_id)) AS folder, 'file_' || lower(hex(f.id)) AS stored_as, f.*
         FROM files f JOIN tenants t ON t.id = tenant_id WHERE size IS NOT NULL AND t.name IS NOT NULL",
    )?;
    let mut rows = select.query([])?;
    let mut counts = FileCounts::default();
    let mut folders = HashSet::<PathBuf>::new();
    while let Some(row) = rows.next()? {
        // A backup comes before an upgrade, so it migrates nothing, and 0.1.0 has no such column.
        if row.get::<_, String>("location").is_ok() {
            counts.in_buckets += 1;
            continue;
        }
        let (folder, name): (String, String) = (row.get("folder")?, row.get("stored_as")?);
        if folders.insert(to.join(&folder)) {
            create_private_folder(&to.join(&folder))?;
        }
        if copy_if_there(&from.join(&folder).join(&name), &to.join(&folder).join(&name))? {
            counts.copied += 1;
        } else {
            counts.missing += 1;
        }
    }
    folders.iter().map(PathBuf::as_path).chain([to]).for_each(sync_folder);
    Ok(counts)
}

fn copy_if_there(from: &Path, to: &Path) -> Result<bool> {
    match fs::copy(from, to).and_then(|_| fs::File::open(to)?.sync_all()) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
        outcome => outcome.map(|()| true).with_context(|| format!("cannot copy {}", from.display())),
    }
}

fn sync_folder(folder: &Path) {
    // Not every system lets a folder be opened.
    let _ = fs::File::open(folder).and_then(|folder| folder.sync_all());
}
