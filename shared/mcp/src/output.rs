//! Puts a tool's result in the two forms that a model takes: text and files.

use base64::{Engine, prelude::BASE64_STANDARD};
use rmcp::model::{CallToolResult, ContentBlock, ResourceContents};
use serde_json::{Value, json};

#[derive(Default)]
pub struct Output {
    pub text: String,
    /// The bytes of each image, recording or other binary part.
    pub files: Vec<Vec<u8>>,
    pub is_error: bool,
}

impl From<CallToolResult> for Output {
    fn from(result: CallToolResult) -> Self {
        let mut files = Vec::new();
        let mut take_file = |base64: String| match BASE64_STANDARD.decode(base64) {
            Ok(bytes) if !bytes.is_empty() => {
                files.push(bytes);
                None
            }
            _ => Some("[A file could not be read, and was left out.]".to_owned()),
        };
        let mut texts = Vec::new();
        for block in result.content {
            texts.extend(match block {
                ContentBlock::Text(block) => Some(block.text),
                ContentBlock::Image(block) => take_file(block.data),
                ContentBlock::Audio(block) => take_file(block.data),
                ContentBlock::Resource(block) => match block.resource {
                    ResourceContents::TextResourceContents { uri, text, .. } => {
                        Some(format!("{uri}:\n{text}"))
                    }
                    ResourceContents::BlobResourceContents { blob, .. } => take_file(blob),
                    other => Some(json!(other).to_string()),
                },
                other => Some(json!(other).to_string()),
            });
        }
        let structured = result.structured_content.filter(|value| !is_said_in(&texts, value));
        texts.extend(structured.map(|value| value.to_string()));
        Self { text: texts.join("\n"), files, is_error: result.is_error == Some(true) }
    }
}

/// Most servers give a structured result as text too. The Python SDK wraps one that is no object in `result`.
fn is_said_in(texts: &[String], value: &Value) -> bool {
    let wrapped =
        value.as_object().filter(|fields| fields.len() == 1).and_then(|fields| fields.get("result"));
    let says = |text: &String, value: &Value| {
        value.as_str() == Some(text)
            || serde_json::from_str::<Value>(text).is_ok_and(|parsed| parsed == *value)
    };
    let is_list_of_texts = |items: &Vec<Value>| {
        items.len() == texts.len() && texts.iter().zip(items).all(|(text, item)| says(text, item))
    };
    wrapped.and_then(Value::as_array).is_some_and(|items| !items.is_empty() && is_list_of_texts(items))
        || texts.iter().any(|text| says(text, value) || wrapped.is_some_and(|inner| says(text, inner)))
}
