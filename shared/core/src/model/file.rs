//! Uploaded files.

use askd_llm::Media;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::FileId;

pub const MAX_FILE_BYTES: u64 = 200 << 20;
/// Of all the files in one message, and in one call to a model.
pub const MAX_ATTACHED_BYTES: u64 = 20 << 20;
pub const MAX_ATTACHMENTS: usize = 20;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct File {
    pub id: FileId,
    pub filename: String,
    pub content_type: String,
    pub size: u64,
}

impl File {
    pub fn is_text(&self) -> bool {
        self.content_type.starts_with("text/")
            || ["json", "jsonl", "xml", "yaml"]
                .iter()
                .any(|form| self.content_type.strip_prefix("application/") == Some(form))
    }

    pub fn media(&self) -> Option<Media> {
        Media::of(&self.content_type)
    }
}
