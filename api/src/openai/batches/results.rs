//! A batch's output file and error file.

use askd_core::{
    Core, Error, FileId, Result, Settled,
    model::{Batch, BatchKind, FileOrigin, ResultFiles},
};
use bytes::Bytes;
use futures_util::StreamExt;
use serde_json::json;

use crate::openai::{chat, embeddings, error};

/// Whoever first sees that a batch has ended does this. If two do, the later one's files are dropped.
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
            core.delete_file(batch.tenant, file).await?;
        }
    }
    written
}

async fn write_file(core: &Core, batch: &Batch, of_answers: bool) -> Result<Option<FileId>> {
    let (count, name) = if of_answers { (batch.completed, "output") } else { (batch.failed, "error") };
    if count == 0 {
        return Ok(None);
    }
    let lines = core.settled_requests(batch).map(|some| {
        let wanted = some?.into_iter().filter(|settled| settled.outcome.is_ok() == of_answers);
        wanted
            .map(|settled| line(batch, settled))
            .collect::<Result<String, _>>()
            .map(Bytes::from)
            .map_err(Error::internal)
    });
    let filename = format!("{}_{name}.jsonl", batch.id);
    Ok(Some(core.upload(batch.tenant, FileOrigin::BatchOutput, &filename, lines.boxed()).await?.id))
}

fn line(batch: &Batch, Settled { number, custom_id, memo, outcome }: Settled) -> serde_json::Result<String> {
    let id = |prefix: &str| format!("{}_{number}", batch.id.to_string().replace("batch_", prefix));
    let model = memo["model"].as_str().unwrap_or_default().to_owned();
    let (status, body) = match outcome {
        Err(why) => {
            let (status, error) = error::of_call(&why);
            (status.as_u16(), json!({"error": error}).to_string())
        }
        Ok(answer) if batch.spec.kind == BatchKind::Ask => (
            200,
            chat::Head { id: id("chatcmpl-"), created: batch.id.made_at(), model }.whole(&answer).to_string(),
        ),
        Ok(answer) => {
            let (vectors, tokens) = (
                serde_json::from_str(&answer.content)?,
                answer.details.usage.unwrap_or_default().input_tokens,
            );
            let encoding = serde_json::from_value(memo["encoding"].clone())?;
            (200, serde_json::to_string(&embeddings::show(model, vectors, encoding, tokens))?)
        }
    };
    // As text, because a `Value` would widen an embedding's 0.1 to 0.10000000149011612.
    let response = format!(r#"{{"status_code":{status},"request_id":"{}","body":{body}}}"#, id("req_"));
    Ok(format!(
        r#"{{"id":"{}","custom_id":{},"response":{response},"error":null}}"#,
        id("batch_req_"),
        json!(custom_id)
    ) + "\n")
}
