//! Reads the request for a response.

use askd_core::{ChatId, Result, model::Completion};
use serde_json::{Value, json};

use crate::{
    auth::Caller,
    compat::openai::{
        fields::Fields,
        items,
        options::{self, Layout},
    },
};

pub struct ParsedRequest {
    pub model: String,
    pub completion: Completion,
    /// The fields of the request that the response object repeats.
    pub settings: Value,
    pub previous: Option<String>,
    pub conversation: Option<ChatId>,
}

pub async fn read(caller: &Caller, mut body: Fields) -> Result<ParsedRequest> {
    let mut settings = settings_of(&body);
    settings["metadata"] = options::metadata(&mut body)?.into();
    body.ignore(options::WITHOUT_EFFECT);
    // `max_tool_calls` is about OpenAI's built-in tools, which are refused.
    body.ignore(&["stream_options", "max_tool_calls"]);
    if body.take::<Vec<String>>("include")?.iter().flatten().any(|extra| extra.ends_with("logprobs")) {
        return Err(body.error("include", "askd does not support logprobs"));
    }

    let mut overrides = options::overrides(&mut body, Layout::Flat)?;
    overrides.instructions = body.take::<String>("instructions")?.filter(|text| !text.trim().is_empty());
    overrides.is_streamed = body.take("stream")? == Some(true);
    overrides.settings.params.max_tokens = body.take("max_output_tokens")?;
    overrides.may_trim = match body.take::<String>("truncation")?.as_deref() {
        None | Some("disabled") => false,
        Some("auto") => true,
        Some(_) => return Err(body.error("truncation", "it must be auto or disabled")),
    };
    if let Some(mut reasoning) = body.object("reasoning")? {
        overrides.settings.params.reasoning_effort = reasoning.take("effort")?;
        overrides.settings.params.reasoning_summary =
            reasoning.take("summary")?.or(reasoning.take("generate_summary")?);
        // This steers only which of OpenAI's stored reasoning is used.
        reasoning.ignore(&["context"]);
        reasoning.finish()?;
    }
    let mut schema = None;
    if let Some(mut text) = body.object("text")? {
        schema = options::schema(text.object("format")?, Layout::Flat)?;
        overrides.settings.params.verbosity = text.take("verbosity")?;
        text.finish()?;
    }
    let is_stored = body.take("store")? != Some(false);
    let is_background = body.take("background")? == Some(true);
    if is_background && !is_stored {
        return Err(body.error("store", "a background response must be stored"));
    }

    let conversation = match body.peek("conversation") {
        Value::Object(_) => Some(body.require_object("conversation")?.require("id")?),
        _ => body.take("conversation")?,
    };
    let previous = body.take("previous_response_id")?;
    if conversation.is_some() && previous.is_some() {
        return Err(body.error("previous_response_id", "give it or conversation, not both"));
    }
    settings["conversation"] = conversation.map(|id: ChatId| json!({"id": id})).into();
    overrides.memo = is_stored.then(|| settings.clone());
    let user = body.take("user")?.or(body.take("safety_identifier")?);
    let messages = items::read(caller, &mut body, "input").await?;
    let completion = Completion { user, terms: overrides, schema, messages };
    let model = body.require("model")?;
    body.finish()?;
    Ok(ParsedRequest { model, completion, settings, previous, conversation })
}

/// Returns the settings that the response object repeats. They include every field that the Open Responses
/// specification requires, at its default where the request has none.
fn settings_of(body: &Fields) -> Value {
    let mut settings = json!({
        "model": null, "instructions": null, "previous_response_id": null, "user": null,
        "store": true, "background": false, "truncation": "disabled",
        "temperature": 1.0, "top_p": 1.0, "presence_penalty": 0.0, "frequency_penalty": 0.0, "top_logprobs": 0,
        "max_output_tokens": null, "max_tool_calls": null, "tool_choice": "auto", "parallel_tool_calls": true,
        "safety_identifier": null, "prompt_cache_key": null,
    });
    for (name, setting) in settings.as_object_mut().into_iter().flatten() {
        let given = body.peek(name);
        if !given.is_null() {
            *setting = given.clone();
        }
    }
    let with_defaults = |given: &Value, mut defaults: Value| {
        for (name, value) in given.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
            defaults[name] = value.clone();
        }
        defaults
    };
    let tools = body.peek("tools").as_array().into_iter().flatten();
    let blank_tool = json!({"type": "function", "description": null, "parameters": null, "strict": false});
    settings["tools"] = tools.map(|tool| with_defaults(tool, blank_tool.clone())).collect();
    settings["reasoning"] = with_defaults(body.peek("reasoning"), json!({"effort": null, "summary": null}));
    let format = &body.peek("text")["format"];
    let blank_format = match format["type"].as_str() {
        Some("json_schema") => json!({"name": "answer", "description": null, "strict": false}),
        _ => json!({"type": "text"}),
    };
    let verbosity = body.peek("text")["verbosity"].as_str().unwrap_or("medium");
    settings["text"] = json!({"format": with_defaults(format, blank_format), "verbosity": verbosity});
    settings["service_tier"] = "default".into();
    settings
}
