//! An answer's sources and warnings, in OpenAI's formats.

use askd_core::model::MessageDetails;
use serde_json::{Value, json};

/// Returns the annotations of a response's text. The SDKs need every field, so a source that names no place in
/// the text gets an empty one.
pub fn annotations(details: &MessageDetails) -> Vec<Value> {
    citations(details)
        .map(|mut citation| {
            citation["type"] = "url_citation".into();
            citation
        })
        .collect()
}

/// Returns the annotations of a chat completion's message, which have one more level.
pub fn chat_annotations(details: &MessageDetails) -> Vec<Value> {
    citations(details).map(|citation| json!({"type": "url_citation", "url_citation": citation})).collect()
}

fn citations(details: &MessageDetails) -> impl Iterator<Item = Value> {
    details.sources.iter().filter_map(|source| {
        let url = source.url.as_ref()?;
        Some(json!({
            "url": url,
            "title": source.title.as_ref().unwrap_or(url),
            "start_index": source.start_index.unwrap_or(0),
            "end_index": source.end_index.unwrap_or(0),
        }))
    })
}

/// OpenAI has no such field, so it is there only when there is something to say.
pub fn with_warnings(mut object: Value, details: &MessageDetails) -> Value {
    if !details.warnings.is_empty() {
        object["warnings"] = json!(details.warnings);
    }
    object
}
