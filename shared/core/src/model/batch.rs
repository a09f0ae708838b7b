//! Batches: many questions, each answered by itself.

use askd_tabular::{Choices, Header, cell_text};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::{AskError, ChatSettings, ChatSpec, Timestamp};
use crate::{BatchId, Error, FileId, Result, TenantId, store::UsageSum};

pub const MAX_BATCH_ROWS: i64 = 1_000_000;

crate::with_chat_settings! {
    #[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
    #[serde(default, deny_unknown_fields)]
    pub struct NewBatch {
        pub assistant: Option<String>,
        pub instructions: Option<String>,
        /// For the usage ledger, and for tools.
        pub user: Option<String>,
        pub kind: BatchKind,
        /// Each has `content`, or the fields that `prompts` name, and perhaps a `custom_id`. Give this or `file_id`.
        #[schema(value_type = Option<Vec<Object>>)]
        pub items: Option<Vec<Value>>,
        /// A CSV, TSV, xlsx, xls, ods, JSON, JSON Lines or plain text file, which may be gzipped or zipped.
        pub file_id: Option<FileId>,
        /// The column with the questions, if its name does not say so.
        pub column: Option<String>,
        /// Named templates over a row's columns, such as `Summarise: {{text}}`. Each gives an output.
        #[schema(value_type = Option<std::collections::HashMap<String, String>>)]
        pub prompts: Option<Map<String, Value>>,
        /// A JSON schema that each answer must match.
        #[schema(value_type = Option<Object>)]
        pub schema: Option<Value>,
        /// The most calls at once, across all workers.
        #[schema(minimum = 1, maximum = 10000, default = 100)]
        pub concurrency: Option<u32>,
        /// For `embed`: the length of each vector.
        pub dimensions: Option<u32>,
        // The fields below are left out unless given, so that an idempotency key's request hashes as it always has.
        /// The file's encoding, such as `windows-1250`. Like the options below, it is worked out if it is not given.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub encoding: Option<String>,
        /// A workbook's sheet, a list inside a JSON object, or a file in a zip archive, by name or number.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub sheet: Option<String>,
        /// The line that holds the columns' names.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(minimum = 1)]
        pub header_line: Option<u32>,
        /// The first line is a row. The columns are then called `column 1`, `column 2` and so on.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        pub no_header: bool,
        /// One character, `tab`, or `none` for a file of one column.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub delimiter: Option<String>,
        /// How a quote is written inside a quoted cell: `double`, `backslash`, or `none` if no cell is quoted.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub quoting: Option<String>,
    }
}

impl NewBatch {
    /// Returns what the request says about how to read its file.
    pub(crate) fn choices(&self) -> Result<Choices> {
        let header = match (self.header_line, self.no_header) {
            (Some(_), true) => return Err(Error::invalid("give header_line or no_header, not both")),
            (Some(0), _) => return Err(Error::invalid("header_line must be at least 1")),
            (Some(line), _) => Some(Header::Line(line.into())),
            (None, no_header) => no_header.then_some(Header::Absent),
        };
        Ok(Choices {
            encoding: self.encoding.clone(),
            sheet: self.sheet.clone(),
            header,
            delimiter: self.delimiter.as_deref().map(str::parse).transpose()?,
            quoting: self.quoting.as_deref().map(str::parse).transpose()?,
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum BatchKind {
    #[default]
    Ask,
    Embed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum BatchStatus {
    Running,
    /// Every row would fail in the same way. Mend the cause in `error`, then retry.
    Paused,
    /// Every row has been answered, or has failed.
    Completed,
    Cancelled,
}

/// Everything that is fixed when a batch is created.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct BatchSpec {
    pub kind: BatchKind,
    pub assistant: Option<String>,
    pub user: Option<String>,
    pub settings: ChatSettings,
    pub instructions: Option<String>,
    pub columns: Vec<String>,
    /// A batch that was given no `prompts` has one here, with no name, that is just the question's column.
    pub prompts: Vec<Prompt>,
    pub schema: Option<Value>,
    pub concurrency: u32,
    pub dimensions: Option<u32>,
    /// This is set if each row is a whole request. It holds whatever the API wants to find again with the batch.
    #[serde(default)]
    pub requests_memo: Option<Value>,
    #[serde(default)]
    pub filename: Option<String>,
    #[serde(default)]
    pub notes: Vec<String>,
    /// The provider and the model that the settings led to at the start. They are kept only to be shown.
    #[serde(default)]
    pub provider: Option<String>,
    #[serde(default)]
    pub model: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Prompt {
    pub name: Option<String>,
    /// Each piece is some literal text, and the column whose value follows it.
    pub pieces: Vec<(String, Option<String>)>,
}

#[derive(Clone, Debug)]
pub struct Batch {
    pub id: BatchId,
    pub tenant: TenantId,
    pub status: BatchStatus,
    pub error: Option<AskError>,
    pub spec: BatchSpec,
    pub total: i64,
    pub completed: i64,
    pub failed: i64,
    pub cut_off: i64,
    pub(crate) next_row: i64,
    pub(crate) open_tasks: i64,
    pub(crate) is_rerun: bool,
    /// This is set once the batch's results have been written to files.
    pub result_files: Option<ResultFiles>,
    pub created_at: Timestamp,
    pub finished_at: Option<Timestamp>,
}

/// The files that hold a batch's results. Each exists only if it has at least one line.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ResultFiles {
    pub answers: Option<FileId>,
    pub errors: Option<FileId>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Batch)]
pub struct BatchReport {
    pub id: BatchId,
    pub kind: BatchKind,
    pub status: BatchStatus,
    /// Why it is paused.
    pub error: Option<AskError>,
    pub counts: Counts,
    pub usage: UsageSum,
    /// The name of the file that the rows came from.
    pub filename: Option<String>,
    /// The provider and the model that the batch started with.
    pub provider: Option<String>,
    pub model: Option<String>,
    /// What was guessed about the file or left out of it, and how to choose otherwise.
    #[serde(default)]
    pub notes: Vec<String>,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub finished_at: Option<Timestamp>,
}

/// Of rows. One with several prompts has failed if any of them has.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub struct Counts {
    pub total: i64,
    pub completed: i64,
    pub failed: i64,
    pub cancelled: i64,
    /// The completed rows with an answer that stops early, at the limit on its tokens or at a content filter.
    #[serde(default)]
    pub cut_off: i64,
}

/// What marks an ask as a task: one that no reader follows, in a chat that no list shows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Task {
    pub batch: Option<BatchId>,
    /// The batch's rows that the task is for. `prompt` says which of the batch's prompts it uses.
    pub rows: Vec<i64>,
    pub prompt: u32,
    /// Whether the task's question is a JSON list of texts, and its answer the list of their vectors.
    pub embeds: bool,
    pub dimensions: Option<u32>,
    /// Whether other tasks have the same instructions.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub shares_instructions: bool,
}

impl Batch {
    /// Returns how many more tasks the batch may have open. Some wait beyond those that may run, so that no slot
    /// is idle.
    pub(crate) fn room(&self) -> i64 {
        let waiting = if self.spec.kind == BatchKind::Embed { 8 } else { 512 };
        i64::from(self.spec.concurrency) + waiting - self.open_tasks
    }

    /// Whether the batch's results are final, unless it is retried.
    pub fn has_settled(&self) -> bool {
        self.status != BatchStatus::Running && self.open_tasks == 0
    }

    /// Whether it has rows that could be handed out now.
    pub fn has_room(&self) -> bool {
        self.next_row < self.total && self.room() > 0
    }
}

impl BatchReport {
    pub(crate) fn of(batch: Batch, usage: UsageSum) -> Self {
        let Batch { id, status, error, total, completed, failed, cut_off, created_at, finished_at, .. } =
            batch;
        let BatchSpec { kind, filename, provider, model, notes, settings, .. } = batch.spec;
        let cancelled = if status == BatchStatus::Cancelled { total - completed - failed } else { 0 };
        Self {
            id,
            kind,
            status,
            error,
            counts: Counts { total, completed, failed, cancelled, cut_off },
            usage,
            filename,
            provider: provider.or(settings.provider),
            model: model.or(settings.model),
            notes,
            created_at,
            finished_at,
        }
    }
}

impl BatchSpec {
    pub(crate) fn chat(&self) -> ChatSpec {
        ChatSpec {
            user: self.user.clone(),
            assistant: self.assistant.clone(),
            settings: self.settings.clone(),
            ..ChatSpec::default()
        }
    }
}

impl Prompt {
    /// Says why the row has nothing to ask with this prompt.
    pub(crate) fn lack(&self, row: &Map<String, Value>) -> Option<String> {
        let mut columns = self.pieces.iter().filter_map(|(_, column)| column.as_ref());
        if let Some(missing) = columns.clone().find(|column| !row.contains_key(*column)) {
            return Some(format!("it has no `{missing}`"));
        }
        let is_blank =
            |cell: &Value| cell.is_null() || cell.as_str().is_some_and(|text| text.trim().is_empty());
        columns.all(|column| row.get(column).is_some_and(is_blank)).then(|| "its question is empty".into())
    }

    /// Fills in the row's values. It takes one pass, so that braces in a cell stay text.
    pub(crate) fn fill(&self, row: &Map<String, Value>) -> String {
        let cell = |column: &Option<String>| {
            column.as_ref().and_then(|column| row.get(column)).map(cell_text).unwrap_or_default()
        };
        self.pieces.iter().flat_map(|(text, column)| [text.clone(), cell(column)]).collect()
    }
}
