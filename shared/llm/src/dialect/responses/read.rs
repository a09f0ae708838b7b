//! Reads the events of the Responses API.
//!
//! Every item comes up to three times: in deltas, whole when it is done, and in the last event's response.
//! Servers that imitate the API leave out any of these, so each adds only what has not come yet.

use serde_json::{Value, json};

use super::NOT_KEPT;
use crate::{
    Error, FinishReason, Reply,
    dialect::{
        Decoder,
        decoder::{MAX_BLOCKS, add_source},
        items,
        openai::read_usage,
        without_nulls,
    },
    error::is_set,
};

pub fn read(decoder: &mut Decoder, event: &Value, reply: &mut Reply) -> Result<(), Error> {
    let index = index_of(decoder, event);
    let delta = event["delta"].as_str().unwrap_or_default();
    let Some(kind) = event["type"].as_str() else {
        // A reply that is not streamed is the response itself.
        return if event["output"].is_array() { read_end(decoder, event, reply) } else { Ok(()) };
    };
    if index.is_some() || !delta.is_empty() {
        decoder.item_starts.entry(index.unwrap_or(0)).or_insert((reply.text.len(), reply.reasoning.len()));
        decoder.signs_of_work += 1;
    }
    let index = index.unwrap_or(0);
    match kind.trim_start_matches("response.") {
        "output_text.delta" => reply.text += delta,
        "refusal.delta" => reply.refusal += delta,
        "reasoning_summary_text.delta" | "reasoning_text.delta" | "reasoning.delta" => {
            reply.reasoning += delta
        }
        "function_call_arguments.delta" => decoder.extend_call(index, None, None, delta),
        "output_text.annotation.added" => add_source(reply, &event["annotation"]),
        "output_item.added" if event["item"]["type"] == "function_call" => {
            decoder.extend_call(index, event["item"]["call_id"].as_str(), event["item"]["name"].as_str(), "");
        }
        "output_item.done" => read_item(decoder, index, &event["item"], reply),
        "created" => reply.name_model(event["response"]["model"].as_str()),
        "completed" | "done" | "incomplete" | "failed" => {
            let mut response = event["response"].clone();
            if response.is_object() && response["status"].is_null() {
                response["status"] = kind.trim_start_matches("response.").into();
            }
            read_end(decoder, &response, reply)?;
            decoder.is_over = true;
        }
        _ => {}
    }
    Ok(())
}

/// Returns the place of the item that an event is about. llama.cpp gives only ids, and a call has two.
fn index_of(decoder: &mut Decoder, event: &Value) -> Option<u64> {
    if let Some(index) = event["output_index"].as_u64() {
        return Some(index);
    }
    let ids = [&event["item_id"], &event["item"]["id"], &event["item"]["call_id"]];
    let ids: Vec<_> = ids.into_iter().filter_map(Value::as_str).collect();
    let known = ids.iter().find_map(|id| decoder.item_indexes.get(*id)).copied();
    let index = known.unwrap_or(decoder.item_starts.len() as u64);
    for id in &ids {
        if decoder.item_indexes.insert((*id).into(), index).is_none() {
            decoder.held_bytes += id.len() + 1;
        }
    }
    (!ids.is_empty()).then_some(index)
}

fn read_end(decoder: &mut Decoder, response: &Value, reply: &mut Reply) -> Result<(), Error> {
    reply.name_model(response["model"].as_str());
    read_usage(&response["usage"], reply);
    if is_set(&response["error"]) {
        return Err(Error::in_stream(json!({"error": response["error"]}).to_string().as_bytes()));
    }
    read_output(decoder, &response["output"], reply);
    match response["status"].as_str() {
        Some("incomplete") => match response["incomplete_details"]["reason"].as_str() {
            None => reply.finish_reason = Some(FinishReason::Length),
            reason => reply.finish_with(reason)?,
        },
        Some("queued" | "in_progress") => return Err(Error::cut()),
        status => reply.finish_with(status.or(Some("completed")))?,
    }
    decoder.is_whole = true;
    Ok(())
}

/// Reads those of a response's items that have not come before. The list may lack items that were streamed, so
/// its places say nothing: a call is known by its id, and text by there being some already.
fn read_output(decoder: &mut Decoder, output: &Value, reply: &mut Reply) {
    let has_text = !reply.text.is_empty();
    let has_reasoning = !reply.reasoning.is_empty() || !decoder.blocks.is_empty();
    for item in items(output).take(MAX_BLOCKS + 1) {
        let streamed_call =
            decoder.calls.iter().find(|(_, call)| item["call_id"] == *call.id).map(|(&index, _)| index);
        match (item["type"].as_str(), streamed_call) {
            (_, Some(index)) => read_item(decoder, index, item, reply),
            (Some("message"), _) if has_text => read_sources(item, reply),
            (Some("reasoning"), _) if has_reasoning => {}
            _ => {
                let next =
                    decoder.item_starts.last_key_value().map_or(0, |(&last, _)| last.saturating_add(1));
                read_item(decoder, next, item, reply);
            }
        }
    }
}

fn read_sources(message: &Value, reply: &mut Reply) {
    for cited in items(&message["content"]).flat_map(|part| items(&part["annotations"])) {
        add_source(reply, cited);
    }
}

fn read_item(decoder: &mut Decoder, index: u64, item: &Value, reply: &mut Reply) {
    let here = (reply.text.len(), reply.reasoning.len());
    let (text_start, reasoning_start) = *decoder.item_starts.entry(index).or_insert(here);
    let texts = |list, field| items(&item[list]).filter_map(move |part: &Value| part[field].as_str());
    let kept = match item["type"].as_str().unwrap_or_default() {
        "message" => {
            if reply.text.len() == text_start {
                reply.text.extend(texts("content", "text"));
            }
            if reply.refusal.is_empty() {
                reply.refusal.extend(texts("content", "refusal"));
            }
            read_sources(item, reply);
            json!({"type": "message", "id": item["id"], "phase": item["phase"], "bytes": reply.text.len() - text_start})
        }
        "reasoning" => {
            if reply.reasoning.len() == reasoning_start {
                reply.reasoning.extend(texts("summary", "text").chain(texts("content", "text")));
            }
            json!({
                "type": "reasoning",
                "id": item["id"],
                "summary": items(&item["summary"]).cloned().collect::<Value>(),
                "content": is_set(&item["content"]).then_some(&item["content"]),
                "encrypted_content": item["encrypted_content"],
            })
        }
        "function_call" => {
            let has_arguments = decoder.calls.get(&index).is_some_and(|call| !call.arguments.is_empty());
            let arguments = if has_arguments { None } else { item["arguments"].as_str() };
            decoder.extend_call(
                index,
                item["call_id"].as_str(),
                item["name"].as_str(),
                arguments.unwrap_or_default(),
            );
            json!({"type": "function_call", "id": item["id"]})
        }
        // A search needs no warning, because what it found is in the sources.
        other => {
            if !matches!(other, "" | "web_search_call" | "file_search_call") {
                reply.leave_out(other);
            }
            json!({"type": NOT_KEPT})
        }
    };
    decoder.keep_block(index, without_nulls(kept));
}
