//! Files' content, a chunk at a time: on disk beside SQLite, and in the database on PostgreSQL,
//! where it reaches every worker with no shared disk.

mod content_type;
mod sources;

use std::{
    io::{self, ErrorKind, SeekFrom},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use tokio::{
    fs,
    io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt},
};

use crate::{
    Error, FileId, Result, Store, TenantId,
    model::{File, FileOrigin, MAX_FILE_BYTES, now},
    outbound::Outbound,
    store::FileAccess,
};

/// This is part of the stored format: every chunk but a file's last has this size.
const CHUNK_BYTES: usize = 256 << 10;
const MAX_FILENAME_BYTES: usize = 255;
/// An upload that has not ended by then never will.
pub const UPLOAD_TIME: Duration = Duration::from_secs(3600);

pub struct Files {
    pub(crate) store: Store,
    pub(crate) outbound: Arc<Outbound>,
}

impl Files {
    /// Stores `content` as it comes. If that fails, nothing is left behind.
    pub async fn upload(
        &self,
        tenant: TenantId,
        origin: FileOrigin<'_>,
        filename: &str,
        content: impl Stream<Item = Result<Bytes>> + Unpin,
    ) -> Result<File> {
        let id = FileId::generate();
        let store = self.store.tenant(tenant);
        store.begin_file(id, origin).await?;
        let stored = async {
            let file = self.write_content(tenant, id, origin, plain_name(filename), content).await?;
            store.finish_file(&file).await?;
            Ok(file)
        };
        let stored = stored.await;
        if stored.is_err() {
            // If this fails too, the sweeper removes it.
            let _ = self.remove_file(tenant, id).await;
        }
        stored
    }

    pub fn download(
        self: &Arc<Self>,
        tenant: TenantId,
        file: &File,
    ) -> impl Stream<Item = Result<Vec<u8>>> + use<> {
        let files = self.clone();
        let File { id, size, .. } = *file;
        stream::iter(0..file.size.div_ceil(CHUNK_BYTES as u64) as u32).then(move |number| {
            let files = files.clone();
            async move {
                match files.read_chunk(tenant, id, size, number).await {
                    Err(Error::NotFound(_)) => Err(files.explain_absence(tenant, id).await),
                    outcome => outcome,
                }
            }
        })
    }

    pub async fn read(self: &Arc<Self>, tenant: TenantId, file: &File) -> Result<Vec<u8>> {
        self.download(tenant, file).try_concat().await
    }

    pub async fn delete(&self, tenant: TenantId, id: FileId) -> Result<()> {
        self.store.tenant(tenant).hide_file(id).await?;
        self.remove_file(tenant, id).await
    }

    pub async fn remove_unfinished(&self) -> Result<()> {
        for (tenant, id) in self.store.unfinished_files(now() - UPLOAD_TIME * 2).await? {
            self.remove_file(tenant, id).await?;
        }
        Ok(())
    }

    pub(crate) async fn remove_all_of(&self, tenant: TenantId) -> Result<()> {
        let Some(folder) = self.folder(tenant) else { return Ok(()) };
        unless_missing(fs::remove_dir_all(folder).await)
    }

    async fn remove_file(&self, tenant: TenantId, id: FileId) -> Result<()> {
        if let Some(folder) = self.folder(tenant) {
            unless_missing(fs::remove_file(folder.join(id.to_string())).await)?;
        }
        self.store.tenant(tenant).delete_file_row(id).await
    }

    async fn write_content(
        &self,
        tenant: TenantId,
        id: FileId,
        origin: FileOrigin<'_>,
        filename: String,
        mut content: impl Stream<Item = Result<Bytes>> + Unpin,
    ) -> Result<File> {
        let mut on_disk = None;
        if let Some(folder) = self.folder(tenant) {
            fs::create_dir_all(&folder).await?;
            let content = fs::File::create(folder.join(id.to_string())).await?;
            on_disk = Some((content, fs::File::open(folder).await));
        }
        let mut file = File {
            id,
            filename,
            content_type: String::new(),
            size: 0,
            purpose: origin.purpose().map(Into::into),
        };
        let mut unwritten = Vec::new();
        let mut has_ended = false;
        for number in 0.. {
            while unwritten.len() < CHUNK_BYTES && !has_ended {
                match content.try_next().await? {
                    Some(bytes) => unwritten.extend_from_slice(&bytes),
                    None => has_ended = true,
                }
            }
            let chunk: Vec<_> = unwritten.drain(..CHUNK_BYTES.min(unwritten.len())).collect();
            if chunk.is_empty() {
                break;
            }
            if number == 0 {
                file.content_type =
                    content_type::detect(&chunk[..chunk.len().min(8192)], &file.filename).into();
            }
            file.size += chunk.len() as u64;
            if file.size > MAX_FILE_BYTES && !matches!(origin, FileOrigin::BatchOutput) {
                return Err(Error::TooLarge(format!(
                    "the file is past the limit of {} MiB",
                    MAX_FILE_BYTES >> 20
                )));
            }
            match &mut on_disk {
                Some((content, _)) => content.write_all(&chunk).await?,
                None => self.store.tenant(tenant).add_chunk(id, number, &chunk).await?,
            }
        }
        if let Some((mut content, folder)) = on_disk {
            content.flush().await?;
            content.sync_all().await?;
            // Not every system lets a folder be opened.
            if let Ok(folder) = folder {
                folder.sync_all().await?;
            }
        }
        if file.size == 0 { Err(Error::invalid("file: it is empty")) } else { Ok(file) }
    }

    async fn read_chunk(&self, tenant: TenantId, id: FileId, size: u64, number: u32) -> Result<Vec<u8>> {
        let Some(folder) = self.folder(tenant) else {
            return self.store.tenant(tenant).chunk(id, number).await;
        };
        let mut content = fs::File::open(folder.join(id.to_string())).await?;
        let mut chunk = Vec::new();
        if content.metadata().await?.len() != size {
            return Err(Error::NotFound("file"));
        }
        content.seek(SeekFrom::Start(u64::from(number) * CHUNK_BYTES as u64)).await?;
        content.take(CHUNK_BYTES as u64).read_to_end(&mut chunk).await?;
        Ok(chunk)
    }

    /// A file that is deleted while it is read has lost nothing.
    async fn explain_absence(&self, tenant: TenantId, id: FileId) -> Error {
        self.store.tenant(tenant).file(id, FileAccess::All).await.err().unwrap_or_else(|| {
            tracing::error!(%tenant, file = %id, "a file's content is missing or cut short");
            Error::FileLost(id)
        })
    }

    fn folder(&self, tenant: TenantId) -> Option<PathBuf> {
        Some(self.store.sqlite_path()?.with_file_name("files").join(tenant.to_string()))
    }
}

/// Returns the last part of a path, without control characters.
fn plain_name(filename: &str) -> String {
    let mut name = filename.rsplit(['/', '\\']).next().unwrap_or_default().replace(char::is_control, "");
    // The name is cut from the front, to keep the extension.
    name.drain(..name.ceil_char_boundary(name.len().saturating_sub(MAX_FILENAME_BYTES)));
    if name.trim().is_empty() { "file".into() } else { name }
}

fn unless_missing(outcome: io::Result<()>) -> Result<()> {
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
