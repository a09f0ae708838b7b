//! A batch's output file and error file.

use askd_core::{
    Core, Error, FileId, Result, Settled,
    model::{Batch, BatchKind, FileOrigin, ResultFiles},
};
use bytes::Bytes;
use futures_util::StreamExt;
use serde_json::json;

use crate::compat::openai::{chat, embeddings, error};

/// Writes the result files. The first request to see that a batch has ended calls this. If two do, the later
/// one's files are deleted.
pub async fn write(core: Core, batch: Batch) -> Result<()> {
    let mut files = ResultFiles::default();
    let writing = async {
        files.answers = write_file(&core, &batch, true).await?;
        files.errors = write_file(&core, &batch, false).await?;
        Ok(())
    };
    let written = writing.await;
    if written.is_err() || !core.store.tenant(batch.tenant).set_result_files(batch.id, files).await? {
        for file in files.answers.into_iter().chain(files.errors) {
            core.files.delete(batch.tenant, file).await?;
        }
    }
    written
}

async fn write_file(core: &Core, batch: &Batch, of_answers: bool) -> Result<Option<FileId>> {
    let (count, name) = if of_answers { (batch.completed, "output") } else { (batch.failed, "error") };
    if count == 0 {
        return Ok(None);
    }
    let lines = core.batches.settled_requests(batch).map(|page| {
        let wanted = page?.into_iter().filter(|settled| settled.outcome.is_ok() == of_answers);
        let text: Result<String, _> = wanted.map(|settled| line(batch, settled)).collect();
        text.map(Bytes::from).map_err(Error::internal)
    });
    let filename = format!("{}_{name}.jsonl", batch.id);
    let file = core.files.upload(batch.tenant, FileOrigin::BatchOutput, &filename, lines.boxed()).await?;
    Ok(Some(file.id))
}

fn line(batch: &Batch, Settled { number, custom_id, memo, outcome }: Settled) -> serde_json::Result<String> {
    let id = |prefix: &str| format!("{}_{number}", batch.id.to_string().replace("batch_", prefix));
    let model = memo["model"].as_str().unwrap_or_default().to_owned();
    let (status, body) = match outcome {
        Err(why) => {
            let (status, error) = error::of_call(&why);
            (status.as_u16(), json!({"error": error}).to_string())
        }
        Ok(answer) if batch.spec.kind == BatchKind::Ask => {
            let head = chat::Head { id: id("chatcmpl-"), created: batch.id.made_at(), model };
            (200, head.whole(&answer).to_string())
        }
        Ok(answer) => {
            let vectors = serde_json::from_str(&answer.content)?;
            let tokens = answer.details.usage.unwrap_or_default().input_tokens;
            let encoding = serde_json::from_value(memo["encoding"].clone())?;
            (200, serde_json::to_string(&embeddings::show(model, vectors, encoding, tokens))?)
        }
    };
    // The line is built as text, because a `Value` would widen an embedding's 0.1 to 0.10000000149011612.
    let response = format!(r#"{{"status_code":{status},"request_id":"{}","body":{body}}}"#, id("req_"));
    Ok(format!(
        r#"{{"id":"{}","custom_id":{},"response":{response},"error":null}}"#,
        id("batch_req_"),
        json!(custom_id)
    ) + "\n")
}
