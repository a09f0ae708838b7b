//! OpenAI's chat completions, and the many servers that imitate it.

use std::borrow::Cow;

use secrecy::ExposeSecret;
use serde::{Deserialize, de::IgnoredAny};
use serde_json::{Value, json, value::RawValue};

use crate::{Endpoint, Error, ErrorKind, FinishReason, Kind, Message, Params, Reply, Request, Usage};

pub(crate) fn chat_request(
    client: &reqwest::Client,
    endpoint: &Endpoint,
    request: &Request,
) -> reqwest::RequestBuilder {
    let url = format!("{}/chat/completions", endpoint.base_url.trim_end_matches('/'));
    let http_request = client.post(url).json(&body(endpoint.kind, request));
    match &endpoint.api_key {
        Some(key) => http_request.bearer_auth(key.expose_secret()),
        None => http_request,
    }
}

fn body(kind: Kind, request: &Request) -> Value {
    let instructions = request.instructions.iter().map(|text| json!({"role": "system", "content": text}));
    let turns = request.messages.iter().map(|message| match message {
        Message::User { text } => json!({"role": "user", "content": text}),
        Message::Assistant { text } => json!({"role": "assistant", "content": text}),
    });
    let mut body = json!(Params { max_tokens: None, extra: None, ..request.params.clone() });
    body["messages"] = instructions.chain(turns).collect();
    body["stream"] = true.into();
    if let Some(model) = &request.model {
        body["model"] = model.as_str().into();
    }
    // Mistral counts tokens unasked, and refuses fields that it does not know.
    if kind != Kind::Mistral {
        body["stream_options"] = json!({"include_usage": true});
    }
    if let Some(max_tokens) = request.params.max_tokens {
        // OpenAI's reasoning models refuse the name that everyone else uses.
        body[if kind == Kind::Openai { "max_completion_tokens" } else { "max_tokens" }] = max_tokens.into();
    }
    for (name, value) in request.params.extra.iter().flatten() {
        if body.get(name).is_none() {
            body[name] = value.clone();
        }
    }
    body
}

#[derive(Deserialize)]
struct Chunk<'a> {
    #[serde(borrow)]
    model: Option<Text<'a>>,
    choices: Option<Vec<Choice<'a>>>,
    usage: Option<Counts>,
    x_groq: Option<Groq>,
    error: Option<IgnoredAny>,
}

/// serde borrows a `Cow` only when it is a field of its own, not inside an `Option`.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

#[derive(Deserialize)]
struct Choice<'a> {
    index: Option<u32>,
    #[serde(borrow)]
    delta: Option<Delta<'a>>,
    /// In a reply that is not streamed. Some servers also repeat the text so far here.
    message: Option<Delta<'a>>,
    finish_reason: Option<Text<'a>>,
}

#[derive(Deserialize)]
struct Delta<'a> {
    /// A string, or with Mistral a list of parts.
    #[serde(borrow)]
    content: Option<&'a RawValue>,
    #[serde(borrow)]
    reasoning_content: Option<Text<'a>>,
    reasoning: Option<Text<'a>>,
    refusal: Option<Text<'a>>,
}

#[derive(Deserialize)]
struct Groq {
    usage: Option<Counts>,
}

#[derive(Deserialize)]
struct Counts {
    prompt_tokens: Option<u32>,
    completion_tokens: Option<u32>,
    prompt_tokens_details: Option<Details>,
    completion_tokens_details: Option<Details>,
}

#[derive(Deserialize)]
struct Details {
    cached_tokens: Option<u32>,
    reasoning_tokens: Option<u32>,
}

pub(super) fn read_chunk(json: &str, reply: &mut Reply) -> Result<(), Error> {
    let chunk: Chunk = serde_json::from_str(json).map_err(|error| {
        Error::new(ErrorKind::Unavailable, format!("the provider sent an unreadable chunk: {error}"))
    })?;
    if chunk.error.is_some() {
        return Err(Error::in_stream(json.as_bytes()));
    }
    if reply.model.is_none() {
        reply.model = chunk.model.map(|model| model.0.into_owned()).filter(|model| !model.is_empty());
    }
    if let Some(counts) = chunk.usage.or(chunk.x_groq.and_then(|groq| groq.usage)) {
        reply.usage = usage(counts).or(reply.usage);
    }
    for choice in chunk.choices.into_iter().flatten().filter(|choice| choice.index.unwrap_or(0) == 0) {
        if let Some(delta) = choice.delta.or(choice.message) {
            read_delta(delta, reply);
        }
        reply.finish_reason = match choice.finish_reason.as_ref().map(|reason| &*reason.0) {
            None | Some("") => reply.finish_reason,
            Some("error") => return Err(Error::in_stream(b"the answer ended with finish reason \"error\"")),
            Some("length" | "model_length") => Some(FinishReason::Length),
            Some("tool_calls") => Some(FinishReason::ToolCalls),
            Some("content_filter") => Some(FinishReason::ContentFilter),
            Some(_) => Some(FinishReason::Stop),
        };
    }
    Ok(())
}

fn read_delta(delta: Delta, reply: &mut Reply) {
    // Some servers send the same reasoning under both names.
    if let Some(reasoning) = delta.reasoning_content.filter(|text| !text.0.is_empty()).or(delta.reasoning) {
        reply.reasoning.push_str(&reasoning.0);
    }
    if let Some(refusal) = delta.refusal {
        reply.refusal.push_str(&refusal.0);
    }
    let Some(content) = delta.content.map(RawValue::get) else { return };
    if let Ok(Text(text)) = serde_json::from_str(content) {
        return reply.text.push_str(&text);
    }
    for part in serde_json::from_str::<Vec<Value>>(content).unwrap_or_default() {
        reply.text.extend(part["text"].as_str());
        let thoughts = part["thinking"].as_array().into_iter().flatten();
        reply.reasoning.extend(thoughts.filter_map(|thought| thought["text"].as_str()));
    }
}

fn usage(counts: Counts) -> Option<Usage> {
    Some(Usage {
        input_tokens: counts.prompt_tokens?,
        output_tokens: counts.completion_tokens.unwrap_or(0),
        cached_tokens: counts.prompt_tokens_details.and_then(|details| details.cached_tokens).unwrap_or(0),
        reasoning_tokens: counts
            .completion_tokens_details
            .and_then(|details| details.reasoning_tokens)
            .unwrap_or(0),
        estimated: false,
    })
}
