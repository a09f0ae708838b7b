//! Brings a batch's rows from its file into the store, whatever they hold.

use std::{
    collections::HashMap,
    io::{Read, Seek, Write},
};

use askd_tabular::{Choices, Place, ReadOptions, Table};
use futures_util::{
    Stream, StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use serde_json::{Map, Value};
use tokio::{
    sync::{Semaphore, SemaphorePermit, mpsc},
    task::spawn_blocking,
};

use super::{Batches, template::QUESTION_NAMES};
use crate::{
    BatchId, Error, Result,
    model::{Batch, BatchSpec, File, MAX_FILE_BYTES, Tenant},
    secrets,
    store::{BatchRow, Idempotency},
};

const ROWS_PER_INSERT: usize = 256;
/// A workbook can hold hundreds of MiB while it is read, so few are read at once.
static WORKBOOKS: Semaphore = Semaphore::const_new(2);

/// Hold this for as long as the table is being read.
pub(super) type Turn = Option<SemaphorePermit<'static>>;

/// A row's `custom_id`, and its cells.
type NewRow = (Option<String>, Map<String, Value>);

impl Batches {
    /// `named` are the columns that the request names.
    pub(super) async fn open_file(
        &self,
        tenant: &Tenant,
        file: File,
        named: Vec<String>,
        choices: Choices,
    ) -> Result<(Table, Turn)> {
        let copy = self.files.download(tenant.id, &file).try_fold(
            tempfile::tempfile()?,
            |mut copy, chunk| async move {
                copy.write_all(&chunk)?;
                Ok(copy)
            },
        );
        let mut copy = copy.await?;
        copy.rewind()?;
        let mut start = [0; 4];
        let is_packed = copy.read_exact(&mut start).is_ok() && askd_tabular::is_packed(&start);
        let turn = if is_packed { WORKBOOKS.acquire().await.ok() } else { None };
        copy.rewind()?;
        blocking(move || {
            let named: Vec<_> = named.iter().map(String::as_str).collect();
            let options = ReadOptions {
                expected_columns: if named.is_empty() { QUESTION_NAMES } else { &named },
                choices,
                max_unzipped_bytes: MAX_FILE_BYTES,
                parse_json: askd_llm::text::parse_json,
            };
            Ok((Table::open(copy, &file.filename, &options)?, turn))
        })
        .await
    }

    /// Stores the rows and starts the batch. Returns `None` if another has taken the idempotency key in the meantime.
    pub(super) async fn store_batch(
        &self,
        tenant: &Tenant,
        id: BatchId,
        spec: &BatchSpec,
        total: i64,
        rows: BoxStream<'_, Result<NewRow>>,
        idempotency: Option<&Idempotency>,
    ) -> Result<Option<Batch>> {
        let store = self.store.tenant(tenant.id);
        store.begin_batch(id, spec, total).await?;
        let storing = async {
            let mut lots = rows.try_chunks(ROWS_PER_INSERT);
            let mut numbers = 0..;
            while let Some(lot) = lots.try_next().await.map_err(|error| error.1)? {
                let numbered = lot.into_iter().zip(&mut numbers);
                let lot: Vec<_> = numbered
                    .map(|((custom_id, input), number)| BatchRow { number, custom_id, input })
                    .collect();
                store.add_batch_rows(id, &lot).await?;
            }
            Ok(())
        };
        if let Err(error) = storing.await {
            // If this fails too, the sweeper removes it.
            let _ = store.delete_batch(id).await;
            return Err(error);
        }
        // After an error here it may have started all the same, so it is left to show itself or to be swept away.
        if !store.start_batch(id, idempotency).await? {
            store.delete_batch(id).await?;
            return Ok(None);
        }
        self.batch_started(id).await;
        store.batch(id).await.map(Some)
    }
}

/// Names the row's place in an error that is the row's fault.
pub(super) fn at_place(place: Place, error: Error) -> Error {
    if let Error::Invalid(why) = error { place.error(why).into() } else { error }
}

/// The `custom_id`s so far. They are kept as fingerprints, so that a million ids take little room.
#[derive(Default)]
pub(super) struct SeenIds(HashMap<[u8; 16], Place>);

impl SeenIds {
    pub fn add(&mut self, id: &str, place: Place) -> Result<()> {
        let fingerprint = secrets::hash(id.as_bytes()).first_chunk().copied().unwrap_or_default();
        let first = self.0.insert(fingerprint, place);
        first.map_or(Ok(()), |first| Err(Error::Invalid(format!("custom_id `{id:.100}` is also on {first}"))))
    }
}

/// Reads the rows of a table that has been checked, on a thread of their own.
pub(super) fn read_rows(mut table: Table) -> impl Stream<Item = Result<(Place, Map<String, Value>)>> {
    let (sender, mut rows) = mpsc::channel(ROWS_PER_INSERT);
    let reading = spawn_blocking(move || {
        table.for_each(|place, row| sender.blocking_send(Ok((place, row))).map_err(Error::internal))
    });
    let failure = stream::once(reading)
        .filter_map(|read| std::future::ready(read.map_err(Error::internal).flatten().err().map(Err)));
    stream::poll_fn(move |context| rows.poll_recv(context)).chain(failure)
}

pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    spawn_blocking(work).await.map_err(|_| Error::invalid("the file could not be read"))?
}
