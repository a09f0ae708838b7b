//! Batches whose rows are whole requests, each with its own messages, tools and settings.

use std::sync::Arc;

use askd_tabular::Place;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{
    Batches,
    intake::DEFAULT_CONCURRENCY,
    rows::{SeenIds, at_place, blocking, read_rows},
};
use crate::{
    BatchId, ChatId, Error, FileId, Plan, Result,
    model::{
        Answered, AskError, Batch, BatchKind, BatchSpec, ChatSettings, Completion, File, MAX_BATCH_ROWS,
        Prompt, Request, Task, Tenant, check_tool_rounds,
    },
    store::{BatchRow, TaskInput},
};

const ROWS_PER_READ: i64 = 50;

/// One line of the file, in our terms.
pub struct Line {
    pub custom_id: String,
    /// This is a name that [`crate::Planner::settings_for_model`] reads.
    pub model: String,
    pub request: Request,
    /// Whatever the API wants to find again with the result.
    pub memo: Value,
}

/// A line that has been answered, or has failed.
pub struct Settled {
    pub number: i64,
    pub custom_id: Option<String>,
    pub memo: Value,
    pub outcome: Result<Answered, AskError>,
}

/// A row's `input`.
#[derive(Serialize, Deserialize)]
struct StoredLine {
    request: Request<File>,
    memo: Value,
}

impl Batches {
    /// `read` turns a row of the file into a request of that `kind`. Every row is checked before any is run.
    pub async fn create_from_requests(
        &self,
        tenant: &Tenant,
        file: FileId,
        kind: BatchKind,
        memo: Value,
        read: impl Fn(Map<String, Value>) -> Result<Line> + Clone + Send + Sync + 'static,
    ) -> Result<Batch> {
        self.planner.check_budget(tenant).await?;
        let mut file = self.store.tenant(tenant.id).file(file, crate::store::FileAccess::All).await?;
        // Whatever the file is called, a lone request in it must not be searched for a list of rows.
        file.filename = "requests.jsonl".into();
        let (mut table, _turn) = self.open_file(tenant, file, Vec::new(), Default::default()).await?;
        let check = read.clone();
        let (table, model, total) = blocking(move || {
            let mut lines = Lines::default();
            table.for_each(|place, row| {
                check(row).and_then(|line| lines.add(place, line)).map_err(|why| at_place(place, why))
            })?;
            let model = lines.model.ok_or_else(|| Error::invalid("the file has no requests"))?;
            Ok((table, model, lines.count))
        })
        .await?;
        let spec = BatchSpec {
            kind,
            settings: self.planner.settings_for_model(tenant, &model).await?,
            columns: vec!["request".into()],
            prompts: vec![Prompt { name: None, pieces: Vec::new() }],
            concurrency: DEFAULT_CONCURRENCY,
            requests_memo: Some(memo),
            ..BatchSpec::default()
        };
        let plan = &self.planner.plan(tenant, &spec.chat()).await?;

        let id = BatchId::generate();
        let settings = &spec.settings;
        let lines = read_rows(table).map(|row| row.and_then(|(place, row)| Ok((place, read(row)?))));
        let rows = lines.and_then(|(place, Line { custom_id, request, memo, .. })| async move {
            let request = self
                .store_request(tenant, plan, settings, id, request)
                .await
                .map_err(|why| at_place(place, why))?;
            let input = serde_json::from_value(serde_json::json!(StoredLine { request, memo }))
                .map_err(Error::internal)?;
            Ok((Some(custom_id), input))
        });
        self.store_batch(tenant, id, &spec, total, rows.boxed(), None).await?.ok_or(Error::NotFound("batch"))
    }

    async fn store_request(
        &self,
        tenant: &Tenant,
        plan: &Plan,
        model: &ChatSettings,
        batch: BatchId,
        request: Request,
    ) -> Result<Request<File>> {
        match request {
            Request::Embedding { texts, .. } if texts.len() > plan.texts_per_call()? => {
                Err(Error::Invalid(format!(
                    "input: in a batch, one request to this model takes at most {} texts",
                    plan.texts_per_call()?
                )))
            }
            Request::Embedding { texts, dimensions } => Ok(Request::Embedding { texts, dimensions }),
            Request::Completion(completion) => {
                let Completion { user, mut terms, schema, messages } = *completion;
                terms.use_model(model.clone());

                let (messages, _) = self.files.store_given(tenant, Some(plan), messages, Some(batch)).await?;
                check_tool_rounds(
                    &messages.iter().map(|given| given.clone().into_message(ChatId::MIN)).collect::<Vec<_>>(),
                )?;
                Ok(Request::Completion(Completion { user, terms, schema, messages }.into()))
            }
        }
    }

    /// Returns the lines that have ended, in the order of the file, a few at a time.
    pub fn settled_requests(&self, batch: &Batch) -> impl Stream<Item = Result<Vec<Settled>>> + use<> {
        let store = self.store.clone();
        let batch = Arc::new(batch.clone());
        stream::iter((0..batch.total).step_by(ROWS_PER_READ as usize)).then(move |start| {
            let store = store.clone();
            let batch = batch.clone();
            async move {
                let (mut rows, results) =
                    store.tenant(batch.tenant).batch_rows(&batch, start..start + ROWS_PER_READ).await?;
                let settle = |result: crate::store::BatchResult| {
                    let row =
                        rows.get_mut((result.number - start) as usize).ok_or(Error::NotFound("batch"))?;
                    let outcome = match result.outcome {
                        Ok(answer) => Ok(serde_json::from_str(&answer).map_err(Error::internal)?),
                        Err(error) => Err(error),
                    };
                    let memo = row.input.remove("memo").unwrap_or_default();
                    Ok(Settled { number: result.number, custom_id: row.custom_id.take(), memo, outcome })
                };
                results.into_iter().map(settle).collect()
            }
        })
    }
}

/// Returns the task that answers a row of such a batch.
pub(super) fn task_for(batch: BatchId, row: &BatchRow) -> Result<(Task, TaskInput)> {
    let task = Task { batch: Some(batch), rows: vec![row.number], ..Task::default() };
    Ok(match StoredLine::deserialize(&row.input).map_err(Error::internal)?.request {
        Request::Completion(completion) => (task, TaskInput::Completion(completion)),
        Request::Embedding { texts, dimensions } => {
            (Task { embeds: true, dimensions, ..task }, TaskInput::Text(crate::to_json(&texts)))
        }
    })
}

/// What must hold across the lines.
#[derive(Default)]
struct Lines {
    model: Option<String>,
    ids: SeenIds,
    count: i64,
}

impl Lines {
    fn add(&mut self, place: Place, Line { custom_id, model, request, .. }: Line) -> Result<()> {
        match &request {
            Request::Completion(completion) => completion.check()?,
            Request::Embedding { texts, .. } => crate::embeddings::check_texts(texts)?,
        }
        let first_model = self.model.get_or_insert_with(|| model.clone());
        self.count += 1;
        if *first_model != model {
            return Err(Error::Invalid(format!("a batch takes one model, and this one's is {first_model}")));
        }
        if self.count > MAX_BATCH_ROWS {
            return Err(Error::Invalid(format!("the batch is past the limit of {MAX_BATCH_ROWS} rows")));
        }
        self.ids.add(&custom_id, place)
    }
}
