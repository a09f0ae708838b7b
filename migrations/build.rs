//! Lists each engine's migration files for `src/lib.rs` to include.
//!
//! `sqlx::migrate!` does the same, but its macro crate compiles sqlx and SQLite a second time.

use std::{env, fs, io, path::Path};

fn main() -> io::Result<()> {
    let out_dir = env::var("OUT_DIR").map_err(io::Error::other)?;
    for engine in ["postgres", "sqlite"] {
        println!("cargo:rerun-if-changed={engine}");
        let list = list_migrations(&Path::new(engine).canonicalize()?)?;
        fs::write(Path::new(&out_dir).join(format!("{engine}.rs")), list)?;
    }
    Ok(())
}

/// Returns Rust source for a slice that holds the version, the description and the SQL of each file.
fn list_migrations(folder: &Path) -> io::Result<String> {
    let mut entries = Vec::new();
    for file in fs::read_dir(folder)? {
        let path = file?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let Some(stem) = name.strip_suffix(".sql") else { continue };
        let misnamed = || io::Error::other(format!("{name} must be named like 0001_chats.sql"));
        let (version, description) = stem.split_once('_').ok_or_else(misnamed)?;
        let version: i64 = version.parse().map_err(|_| misnamed())?;
        let description = description.replace('_', " ");
        entries.push(format!("({version}, {description:?}, include_str!({path:?}))"));
    }
    entries.sort();
    Ok(format!("&[{}]", entries.join(", ")))
}
