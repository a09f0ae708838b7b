//! The three places that a file's content can be in.

use std::{
    io::{self, ErrorKind, SeekFrom},
    path::PathBuf,
};

use tokio::{
    fs,
    io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt},
};

use super::bucket::{Bucket, ObjectWriter};
use crate::{Error, FileId, Result, Store, TenantId};

/// This is part of the stored format: in the database, every chunk but a file's last has this size.
pub(super) const CHUNK_BYTES: usize = 256 << 10;
/// A request to a bucket takes long and is paid for, so it asks for more than a chunk.
const BUCKET_READ_BYTES: u64 = 2 << 20;

pub(super) enum Place {
    /// The tenant's folder, beside the SQLite file.
    Disk(PathBuf),
    /// In PostgreSQL, content reaches every worker with no shared disk.
    Database(Store),
    Bucket(Bucket),
}

pub(super) enum Writer<'a> {
    Disk { content: fs::File, folder: &'a PathBuf },
    Database { store: &'a Store, tenant: TenantId, id: FileId, chunks: u32 },
    Bucket(ObjectWriter),
}

impl Place {
    pub async fn create(&self, tenant: TenantId, id: FileId) -> Result<Writer<'_>> {
        Ok(match self {
            Self::Disk(folder) => {
                fs::create_dir_all(folder).await?;
                Writer::Disk { content: fs::File::create(folder.join(id.to_string())).await?, folder }
            }
            Self::Database(store) => Writer::Database { store, tenant, id, chunks: 0 },
            Self::Bucket(bucket) => Writer::Bucket(bucket.writer(tenant, id)),
        })
    }

    /// Returns the piece that starts at `offset`, which is 0 or the end of an earlier piece. It is never empty.
    pub async fn read(&self, tenant: TenantId, id: FileId, size: u64, offset: u64) -> Result<Vec<u8>> {
        let piece = match self {
            Self::Disk(folder) => {
                let mut content = fs::File::open(folder.join(id.to_string())).await?;
                let mut chunk = Vec::new();
                if content.metadata().await?.len() == size {
                    content.seek(SeekFrom::Start(offset)).await?;
                    content.take(CHUNK_BYTES as u64).read_to_end(&mut chunk).await?;
                }
                chunk
            }
            Self::Database(store) => {
                store.tenant(tenant).chunk(id, offset.div_ceil(CHUNK_BYTES as u64) as u32).await?
            }
            Self::Bucket(bucket) => {
                bucket.read(tenant, id, offset..size.min(offset + BUCKET_READ_BYTES)).await?
            }
        };
        if piece.is_empty() { Err(Error::NotFound("file")) } else { Ok(piece) }
    }

    pub async fn remove(&self, tenant: TenantId, id: FileId) -> Result<()> {
        match self {
            Self::Disk(folder) => unless_missing(fs::remove_file(folder.join(id.to_string())).await),
            // The chunks go with the file's row.
            Self::Database(_) => Ok(()),
            Self::Bucket(bucket) => bucket.remove(tenant, id).await,
        }
    }
}

impl Writer<'_> {
    pub async fn write(&mut self, chunk: &[u8]) -> Result<()> {
        match self {
            Self::Disk { content, .. } => Ok(content.write_all(chunk).await?),
            Self::Database { store, tenant, id, chunks } => {
                store.tenant(*tenant).add_chunk(*id, *chunks, chunk).await?;
                *chunks += 1;
                Ok(())
            }
            Self::Bucket(object) => object.write(chunk).await,
        }
    }

    /// Returns once the content is durable.
    pub async fn finish(&mut self) -> Result<()> {
        match self {
            Self::Disk { content, folder } => {
                content.flush().await?;
                content.sync_all().await?;
                // Not every system lets a folder be opened.
                if let Ok(folder) = fs::File::open(folder).await {
                    folder.sync_all().await?;
                }
                Ok(())
            }
            Self::Database { .. } => Ok(()),
            Self::Bucket(object) => object.finish().await,
        }
    }

    /// Drops what a bucket holds of unfinished content. After `finish`, there is none.
    pub async fn abandon(self) {
        if let Self::Bucket(object) = self {
            object.abandon().await;
        }
    }
}

pub(super) fn unless_missing(outcome: io::Result<()>) -> Result<()> {
    match outcome.map_err(Error::from) {
        Err(Error::NotFound(_)) => Ok(()),
        outcome => outcome,
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::NotFound => Self::NotFound("file"),
            ErrorKind::StorageFull => Self::Unavailable { service: "the disk", cause: error.to_string() },
            _ => Self::internal(error),
        }
    }
}
