//! Files: a row in the database, and content in one of the places that `place.rs` lists.

mod backup;
mod bucket;
mod content_type;
mod conversions;
mod place;
mod sources;

use std::{collections::HashMap, path::PathBuf, sync::Arc, time::Duration};

pub use backup::BackupGuard;
pub use bucket::Bucket;
use bytes::Bytes;
use futures_util::{FutureExt, Stream, StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use place::{CHUNK_BYTES, Place, Writer, unless_missing};

pub use self::conversions::Attached;
use crate::{
    Error, FileId, Result, Store, TenantId,
    model::{File, FileOrigin, MAX_FILE_BYTES, now},
    outbound::Outbound,
    store::FileAccess,
};

const MAX_FILENAME_BYTES: usize = 255;
/// An upload that has not ended by then never will.
pub const UPLOAD_TIME: Duration = Duration::from_secs(3600);
const REMOVALS_AT_ONCE: usize = 8;
const BACKUP_POLL: Duration = Duration::from_millis(200);

pub struct Files {
    store: Store,
    outbound: Arc<Outbound>,
    /// Where new content goes, if not on disk or in the database.
    bucket: Option<Bucket>,
    /// Every bucket that has been used, by its URL. A file stays where it was put when the setting changes.
    buckets: Mutex<HashMap<String, Bucket>>,
    conversions: conversions::Conversions,
}

impl Files {
    pub(crate) fn new(store: Store, outbound: Arc<Outbound>, bucket: Option<Bucket>) -> Self {
        let buckets = bucket.iter().map(|bucket| (bucket.url().into(), bucket.clone())).collect();
        Self { store, outbound, bucket, buckets: Mutex::new(buckets), conversions: Default::default() }
    }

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
        let location = self.bucket.as_ref().map(Bucket::url);
        let place = self.place_at(tenant, location)?;
        store.begin_file(id, origin, location).await?;
        let stored = async {
            let mut writer = place.create(tenant, id).await?;
            let written = write_content(&mut writer, id, origin, plain_name(filename), content).await;
            writer.abandon().await;
            let file = written?;
            store.finish_file(&file).await?;
            Ok(file)
        };
        let stored = stored.await;
        if stored.is_err() {
            // If this fails too, the sweeper removes it.
            let _ = self.remove_from(&place, tenant, id).await;
        }
        stored
    }

    pub fn download(
        self: &Arc<Self>,
        tenant: TenantId,
        file: &File,
    ) -> impl Stream<Item = Result<Vec<u8>>> + use<> {
        let File { id, size, .. } = *file;
        stream::try_unfold((self.clone(), None, 0), move |(files, place, offset)| {
            async move {
                if offset >= size {
                    return Ok(None);
                }
                let place = match place {
                    Some(place) => place,
                    None => files.place_of(tenant, id).await?,
                };
                let piece = match place.read(tenant, id, size, offset).await {
                    Err(Error::NotFound(_)) => return Err(files.explain_absence(tenant, id).await),
                    outcome => outcome?,
                };
                let end = offset + piece.len() as u64;
                Ok(Some((piece, (files, Some(place), end))))
            }
            .boxed()
        })
    }

    pub async fn read(self: &Arc<Self>, tenant: TenantId, file: &File) -> Result<Vec<u8>> {
        self.download(tenant, file).try_concat().await
    }

    /// If the content cannot be removed now, the file is hidden all the same, and the sweeper goes on with it.
    pub async fn delete(&self, tenant: TenantId, id: FileId) -> Result<()> {
        self.store.tenant(tenant).hide_file(id).await?;
        self.remove_file(tenant, id).await
    }

    /// Whatever this fails to remove, the sweeper does.
    pub(crate) async fn remove_hidden(&self, tenant: TenantId, files: &[FileId]) {
        for &id in files {
            if self.remove_file(tenant, id).await.is_err() {
                return;
            }
        }
    }

    pub async fn remove_unfinished(&self) -> Result<()> {
        // A place that fails is left alone until the next round, and holds up no other.
        let mut failures = HashMap::new();
        for (tenant, id, location) in self.store.unfinished_files(now() - UPLOAD_TIME * 2).await? {
            if !failures.contains_key(&location)
                && let Err(error) = self.remove_file(tenant, id).await
            {
                failures.insert(location, error);
            }
        }
        failures.into_values().next().map_or(Ok(()), Err)
    }

    /// Removes all the content that a closed tenant has outside the database.
    pub(crate) async fn remove_all_of(&self, tenant: TenantId) -> Result<()> {
        loop {
            let in_buckets = self.store.tenant(tenant).files_in_buckets().await?;
            if in_buckets.is_empty() {
                break;
            }
            let removals = stream::iter(in_buckets).map(Ok);
            removals.try_for_each_concurrent(REMOVALS_AT_ONCE, |id| self.remove_file(tenant, id)).await?;
        }
        let Some(folder) = self.folder(tenant) else { return Ok(()) };
        while self.is_backing_up() {
            tokio::time::sleep(BACKUP_POLL).await;
        }
        unless_missing(tokio::fs::remove_dir_all(folder).await)
    }

    async fn remove_file(&self, tenant: TenantId, id: FileId) -> Result<()> {
        match self.place_of(tenant, id).await {
            Ok(place) => self.remove_from(&place, tenant, id).await,
            Err(Error::NotFound(_)) => Ok(()),
            Err(error) => Err(error),
        }
    }

    async fn remove_from(&self, place: &Place, tenant: TenantId, id: FileId) -> Result<()> {
        // The hidden row stays too, so the sweeper comes back for it after the backup.
        if matches!(place, Place::Disk(_)) && self.is_backing_up() {
            return Ok(());
        }
        place.remove(tenant, id).await?;
        self.store.tenant(tenant).delete_file_row(id).await
    }

    /// A file that is deleted while it is read has lost nothing.
    async fn explain_absence(&self, tenant: TenantId, id: FileId) -> Error {
        self.store.tenant(tenant).file(id, FileAccess::All).await.err().unwrap_or_else(|| {
            tracing::error!(%tenant, file = %id, "a file's content is missing or cut short");
            Error::FileLost(id)
        })
    }

    async fn place_of(&self, tenant: TenantId, id: FileId) -> Result<Place> {
        self.place_at(tenant, self.store.tenant(tenant).file_location(id).await?.as_deref())
    }

    fn place_at(&self, tenant: TenantId, location: Option<&str>) -> Result<Place> {
        let Some(url) = location else {
            return Ok(self.folder(tenant).map_or_else(|| Place::Database(self.store.clone()), Place::Disk));
        };
        let mut buckets = self.buckets.lock();
        if let Some(bucket) = buckets.get(url) {
            return Ok(Place::Bucket(bucket.clone()));
        }
        let unusable =
            |error| Error::Unavailable { service: "the file bucket", cause: format!("{url}: {error}") };
        let bucket = Bucket::open(url).map_err(unusable)?;
        buckets.insert(url.into(), bucket.clone());
        Ok(Place::Bucket(bucket))
    }

    fn folder(&self, tenant: TenantId) -> Option<PathBuf> {
        Some(self.store.sqlite_path()?.with_file_name("files").join(tenant.to_string()))
    }

    fn is_backing_up(&self) -> bool {
        self.store.sqlite_path().is_some_and(BackupGuard::is_held)
    }
}

async fn write_content(
    writer: &mut Writer<'_>,
    id: FileId,
    origin: FileOrigin<'_>,
    filename: String,
    mut content: impl Stream<Item = Result<Bytes>> + Unpin,
) -> Result<File> {
    let mut file = File {
        id,
        filename,
        content_type: String::new(),
        size: 0,
        purpose: origin.purpose().map(Into::into),
    };
    let mut unwritten = Vec::new();
    let mut has_ended = false;
    loop {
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
        if file.size == 0 {
            file.content_type = content_type::detect(&chunk[..chunk.len().min(8192)], &file.filename).into();
        }
        file.size += chunk.len() as u64;
        if file.size > MAX_FILE_BYTES && !matches!(origin, FileOrigin::BatchOutput) {
            return Err(Error::TooLarge(format!(
                "the file is past the limit of {} MiB",
                MAX_FILE_BYTES >> 20
            )));
        }
        writer.write(&chunk).await?;
    }
    if file.size == 0 {
        return Err(Error::invalid("file: it is empty"));
    }
    writer.finish().await?;
    Ok(file)
}

/// Returns the last part of a path, without control characters.
fn plain_name(filename: &str) -> String {
    let mut name = filename.rsplit(['/', '\\']).next().unwrap_or_default().replace(char::is_control, "");
    // The name is cut from the front, to keep the extension.
    name.drain(..name.ceil_char_boundary(name.len().saturating_sub(MAX_FILENAME_BYTES)));
    if name.trim().is_empty() { "file".into() } else { name }
}
