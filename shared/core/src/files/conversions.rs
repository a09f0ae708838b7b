//! An attachment as a model gets it: a text or an Office file as text, and a photo at a size that the provider takes.

use std::{sync::Arc, time::Duration};

use askd_documents::ImageLimits;
use askd_llm::{Attachment, Media};
use bytes::Bytes;
use moka::sync::Cache;
use tokio::{sync::Semaphore, task::spawn_blocking};

use super::Files;
use crate::{Error, FileId, Plan, Result, TenantId, model::File};

/// A conversion can hold hundreds of MiB, so few run at once.
static CONVERTING: Semaphore = Semaphore::const_new(2);
const CACHED_BYTES: u64 = 64 << 20;
const CACHED_FOR: Duration = Duration::from_secs(600);

pub enum Attached {
    /// `notes` say what was guessed or lost of its encoding.
    Text {
        text: String,
        notes: Vec<String>,
    },
    Media(Attachment),
}

/// Every turn of a chat sends its files again, so what they were converted to is kept for a while.
pub(super) struct Conversions(Cache<(FileId, Option<ImageLimits>), Bytes>);

impl Default for Conversions {
    fn default() -> Self {
        let cache = Cache::builder().max_capacity(CACHED_BYTES).time_to_idle(CACHED_FOR);
        Self(cache.weigher(|_, bytes: &Bytes| bytes.len() as u32 + 200).build())
    }
}

impl Conversions {
    /// With no `limits` the file is a document, and becomes text.
    async fn convert(&self, id: FileId, limits: Option<ImageLimits>, bytes: Vec<u8>) -> Result<Bytes> {
        let key = (id, limits);
        if let Some(converted) = self.0.get(&key) {
            return Ok(converted);
        }
        let turn = CONVERTING.acquire().await;
        let cache = self.0.clone();
        let converting = spawn_blocking(move || {
            let _turn = turn;
            // Another ask may have converted it while this one waited.
            if let Some(converted) = cache.get(&key) {
                return Ok(converted);
            }
            let converted = Bytes::from(match limits {
                Some(limits) => askd_documents::fit_image(&bytes, limits)?,
                None => askd_documents::office_text(&bytes)?.into_bytes(),
            });
            cache.insert(key, converted.clone());
            Ok(converted)
        });
        converting.await.map_err(|_| Error::invalid("it could not be read"))?
    }
}

impl Files {
    /// If the file's content is at fault, the error is [`Error::Invalid`] or [`Error::TooLarge`].
    pub async fn attached(self: &Arc<Self>, tenant: TenantId, file: &File, plan: &Plan) -> Result<Attached> {
        let bytes = self.read(tenant, file).await?;
        if file.is_document() {
            let text = self.conversions.convert(file.id, None, bytes).await?;
            return Ok(Attached::Text { text: String::from_utf8_lossy(&text).into(), notes: Vec::new() });
        }
        let Some(media) = file.media() else {
            let read = askd_tabular::read_text(&bytes, None)?;
            return Ok(Attached::Text { text: read.text.into(), notes: read.notes });
        };
        let (max_bytes, side) = plan.endpoint.kind.image_limits();
        let limits = ImageLimits { bytes: max_bytes, side };
        let (media_type, bytes) = if media == Media::Image && !askd_documents::image_fits(&bytes, limits) {
            ("image/jpeg".into(), self.conversions.convert(file.id, Some(limits), bytes).await?)
        } else {
            (file.content_type.clone(), bytes.into())
        };
        Ok(Attached::Media(Attachment { filename: file.filename.clone(), media, media_type, bytes }))
    }

    /// Refuses a file that the model could not be given, so that nobody pays for an answer without it.
    pub(crate) async fn check_attachable(
        self: &Arc<Self>,
        tenant: TenantId,
        file: &File,
        plan: &Plan,
    ) -> Result<()> {
        plan.check_takes(file)?;
        if !file.is_document() {
            return Ok(());
        }
        let why = match self.attached(tenant, file, plan).await {
            Ok(Attached::Text { text, .. }) if text.is_empty() => {
                "it has no text; to send its pictures, save it as PDF".into()
            }
            Err(Error::Invalid(why) | Error::TooLarge(why)) => why,
            // While the files' storage is away, the ask is accepted and waits for it.
            _ => return Ok(()),
        };
        Err(Error::Invalid(format!("attachments: {}: {why}", file.filename)))
    }
}
