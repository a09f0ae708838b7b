//! Reads the content of a message, which is a text or a list of parts. Chat completions and Responses name
//! the parts differently.

use askd_core::{
    Result,
    model::{FileSource, Given, Role},
};
use askd_llm::ToolCall;

use serde_json::Value;

use super::fields::Fields;

const MAX_PARTS: usize = 1000;

pub fn role(message: &mut Fields) -> Result<Role> {
    match &*message.require::<String>("role")? {
        "system" | "developer" => Ok(Role::System),
        "user" => Ok(Role::User),
        "assistant" => Ok(Role::Assistant),
        "tool" => Ok(Role::Tool),
        other => Err(message.error("role", format!("askd does not support `{other:.50}`"))),
    }
}

pub fn read(message: &mut Fields, name: &str, role: Role) -> Result<Given> {
    if role != Role::Assistant && message.peek(name).is_null() {
        return Err(message.error(name, "it is required"));
    }
    if !message.peek(name).is_array() {
        return Ok(Given::text(role, message.take(name)?.unwrap_or_default()));
    }
    let mut texts: Vec<String> = Vec::new();
    let mut files = Vec::new();
    for mut part in message.objects(name, MAX_PARTS)? {
        match &*part.require::<String>("type")? {
            "text" | "input_text" | "output_text" => texts.push(part.require("text")?),
            "refusal" => texts.push(part.require("refusal")?),
            "image_url" => files.push(inner_file(&mut part, "image_url", "url")?),
            "file" => files.push(inner_file(&mut part, "file", "file_data")?),
            "input_audio" => files.push(inner_file(&mut part, "input_audio", "data")?),
            "input_image" => files.push(file(&mut part, "image_url")?),
            "input_file" if part.peek("file_url").is_string() => files.push(file(&mut part, "file_url")?),
            "input_file" => files.push(file(&mut part, "file_data")?),
            other => return Err(part.error("type", format!("askd does not support `{other:.50}`"))),
        }
        // What an SDK adds to an answer comes back when the answer is passed in again.
        part.ignore(&["annotations", "logprobs", "parsed", "cache_control", "prompt_cache_breakpoint"]);
        part.finish()?;
    }
    Ok(Given { files, ..Given::text(role, texts.join("\n")) })
}

fn inner_file(part: &mut Fields, name: &str, data_field: &str) -> Result<FileSource> {
    let mut inner = part.require_object(name)?;
    let source = file(&mut inner, data_field)?;
    inner.finish()?;
    Ok(source)
}

/// Reads a file part, whose `data_field` holds a URL, a data URL or base64.
fn file(part: &mut Fields, data_field: &str) -> Result<FileSource> {
    // The model always gets the whole image, and a file's type is told from its bytes.
    part.ignore(&["detail", "format"]);
    let filename = part.take("filename")?.unwrap_or_else(|| "file".into());
    if let Some(id) = part.take("file_id")? {
        return Ok(FileSource::Stored(id));
    }
    let data: String = part.require(data_field)?;
    crate::compat::file_source(filename, data)
        .ok_or_else(|| part.error(data_field, "it is neither a URL nor base64"))
}

/// Reads a tool call from the fields `name` and `arguments`.
pub fn tool_call(id: String, function: &mut Fields) -> Result<ToolCall> {
    let text: String = function.require("arguments")?;
    function.ignore(&["parsed_arguments"]);
    Ok(ToolCall {
        id,
        name: function.require("name")?,
        arguments: askd_llm::text::parse_json(&text).unwrap_or(text.into()),
    })
}

pub fn arguments_text(call: &ToolCall) -> String {
    match &call.arguments {
        Value::String(not_json) => not_json.clone(),
        arguments => arguments.to_string(),
    }
}
