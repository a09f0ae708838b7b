//! Uploaded files.

use askd_llm::Media;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{BatchId, Error, FileId, Result};

pub const MAX_FILE_BYTES: u64 = 200 << 20;
/// This limits the total size of the files in one message, and of those in one call to a model.
pub const MAX_ATTACHED_BYTES: u64 = 20 << 20;
pub const MAX_ATTACHMENTS: usize = 20;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct File {
    pub id: FileId,
    pub filename: String,
    pub content_type: String,
    pub size: u64,
    /// What its uploader says that it is for.
    #[serde(skip)]
    pub purpose: Option<String>,
}

/// Where a file comes from, which decides who may read it and how long it stays.
#[derive(Clone, Copy)]
pub enum FileOrigin<'a> {
    /// The file was uploaded. The value is the user whose token uploaded it, if any.
    Upload(Option<&'a str>),
    /// The file came inside a message. It is deleted with its batch, or else with the last chat that has it.
    Inline(Option<BatchId>),
    /// askd wrote it, so it may have any size.
    BatchOutput,
}

impl FileOrigin<'_> {
    pub(crate) fn purpose(self) -> Option<&'static str> {
        match self {
            Self::Upload(_) => None,
            Self::Inline(_) => Some("inline"),
            Self::BatchOutput => Some("batch_output"),
        }
    }
}

/// The Office files whose text is read: their extensions, and their type.
pub(crate) const DOCUMENT_TYPES: &[(&[&str], &str)] = &[
    (&["docx", "docm", "dotx"], "application/vnd.openxmlformats-officedocument.wordprocessingml.document"),
    (&["pptx", "pptm", "ppsx"], "application/vnd.openxmlformats-officedocument.presentationml.presentation"),
    (&["xlsx", "xlsm", "xltx"], "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
    (&["xls"], "application/vnd.ms-excel"),
    (&["ods"], "application/vnd.oasis.opendocument.spreadsheet"),
];

impl File {
    pub fn is_text(&self) -> bool {
        self.content_type.starts_with("text/")
            || ["json", "jsonl", "xml", "yaml"]
                .iter()
                .any(|form| self.content_type.strip_prefix("application/") == Some(form))
    }

    /// Whether it is an Office file, which a model gets as text.
    pub fn is_document(&self) -> bool {
        DOCUMENT_TYPES.iter().any(|(_, content_type)| *content_type == self.content_type)
    }

    pub fn media(&self) -> Option<Media> {
        // No provider takes a bitmap, so it is sent as a JPEG.
        Media::of(&self.content_type).or((self.content_type == "image/bmp").then_some(Media::Image))
    }

    /// For a type that no model takes, names one that the same program can save.
    pub(crate) fn better_format(&self) -> Option<&'static str> {
        match &*self.content_type {
            image if image.starts_with("image/") && self.media().is_none() => Some("JPEG or PNG"),
            "application/msword" | "application/rtf" | "application/vnd.oasis.opendocument.text" => {
                Some("docx or PDF")
            }
            "application/vnd.ms-powerpoint" | "application/vnd.oasis.opendocument.presentation" => {
                Some("pptx or PDF")
            }
            _ => None,
        }
    }
}

pub(crate) fn check_attached_size(files: &[File]) -> Result<()> {
    if files.iter().map(|file| file.size).sum::<u64>() <= MAX_ATTACHED_BYTES {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "attachments: together they are past the limit of {} MiB",
        MAX_ATTACHED_BYTES >> 20
    )))
}
