//! Reads the host's credential files.

use std::io;
use std::path::Path;

use tokio::io::AsyncReadExt;

use crate::Error;

const MAX_FILE_BYTES: u64 = 1024 * 1024;

pub(crate) async fn read(path: impl AsRef<Path>) -> io::Result<String> {
    let file = tokio::fs::File::open(path).await?;
    let mut text = String::new();
    let length = file.take(MAX_FILE_BYTES + 1).read_to_string(&mut text).await?;
    if length as u64 > MAX_FILE_BYTES {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    // Some Windows editors put a byte order mark first.
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

/// The message leaves the path out, because people sometimes put the key itself where its path belongs.
pub(crate) fn unreadable(error: io::Error) -> Error {
    Error::permanent(format!("the file cannot be read: {error}"))
}

/// Gives reqsign the same bounded reads.
#[derive(Debug)]
pub(crate) struct HostFiles;

impl reqsign_core::FileRead for HostFiles {
    async fn file_read(&self, path: &str) -> reqsign_core::Result<Vec<u8>> {
        Ok(read(path).await?.into_bytes())
    }
}
