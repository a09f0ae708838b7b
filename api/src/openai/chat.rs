//! Chat completions.

use askd_core::{
    Error, Result, Venue,
    model::{Answered, Ask, AskStatus, ChatKind, Completion, Given, MessageDetails, Role},
};
use askd_llm::{FinishReason, Usage};
use axum::{
    Json,
    response::{IntoResponse, Response},
};
use futures_util::stream;
use serde_json::{Value, json};

use super::{
    LargeBody,
    answer::{self, Following, HEARTBEAT, Pending, Step},
    content, error,
    fields::Fields,
    options::{self, Layout},
};
use crate::{
    auth::Owner,
    error::{ApiError, ApiResult},
    extract::Body,
    routes::event_stream,
};

pub async fn create(Owner(caller): Owner, Body(body): LargeBody) -> ApiResult<Response> {
    let mut body = Fields::new(body);
    let is_streamed = body.take("stream")? == Some(true);
    let shows_usage =
        body.take::<Value>("stream_options")?.is_some_and(|options| options["include_usage"] == true);
    let (model, mut completion) = read(body)?;
    completion.terms.is_streamed = is_streamed;
    let has_schema = completion.schema.is_some();

    let venue = Venue::New { kind: ChatKind::Passing, earlier: Vec::new() };
    let pending = Pending::post(&caller, &model, completion, venue).await?;
    let head = Head {
        id: pending.ask.id.to_string().replace("ask_", "chatcmpl-"),
        created: pending.ask.id.made_at(),
        model,
    };
    if !is_streamed {
        return Ok(Json(head.whole(&answer_of(pending.wait(&caller).await?)?)).into_response());
    }
    let chunks =
        Chunks { head, shows_usage, sent: None, following: pending.follow(&caller, has_schema).await };
    Ok(event_stream(stream::unfold(Some(chunks), |chunks| async { Some(chunks?.next().await) })))
}

/// Gives the model's name too.
pub fn read(mut body: Fields) -> Result<(String, Completion)> {
    body.only("n", 1)?;
    body.only("logprobs", false)?;
    body.only("logit_bias", json!({}))?;
    body.only("modalities", json!(["text"]))?;
    body.only("verbosity", "medium")?;
    body.only("stream", false)?;
    body.ignore(options::WITHOUT_EFFECT);
    body.ignore(&["store", "metadata", "prediction"]);

    let mut terms = options::terms(&mut body, Layout::Nested)?;
    let params = &mut terms.settings.params;
    params.max_tokens = body.take("max_completion_tokens")?.or(body.take("max_tokens")?);
    (params.seed, params.reasoning_effort) = (body.take("seed")?, body.take("reasoning_effort")?);
    params.stop =
        if body.peek("stop").is_string() { Some(vec![body.require("stop")?]) } else { body.take("stop")? };
    let messages: Vec<_> = body.objects("messages")?.into_iter().map(message).collect::<Result<_>>()?;
    if messages.is_empty() {
        return Err(body.error("messages", "it must hold at least one"));
    }
    let schema = options::schema(body.object("response_format")?, Layout::Nested)?;
    let (model, user) = (body.require("model")?, body.take("user")?);
    body.finish().map(|()| (model, Completion { user, terms, schema, messages }))
}

fn message(mut message: Fields) -> Result<Given> {
    let role = content::role(&mut message)?;
    let mut given = content::read(&mut message, "content", role)?;
    let name = message.take::<String>("name")?;
    match role {
        Role::Tool => given.tool_call_id = Some(message.require("tool_call_id")?),
        Role::Assistant => {
            given.content += &message.take::<String>("refusal")?.unwrap_or_default();
            message.ignore(&["annotations", "parsed", "reasoning_content"]);
            for mut call in message.objects("tool_calls")? {
                call.only("type", "function")?;
                call.ignore(&["index"]);
                let mut function = call.require_object("function")?;
                given.tool_calls.push(content::tool_call(call.require("id")?, &mut function)?);
                function.finish().and(call.finish())?;
            }
        }
        // Few providers have a place for a speaker's name but the text itself.
        Role::User | Role::System => {
            name.iter().for_each(|name| given.content.insert_str(0, &format!("{name}: ")))
        }
    }
    message.finish().map(|()| given)
}

fn answer_of(ask: Ask) -> ApiResult<Answered> {
    match (ask.status, ask.answer, ask.error) {
        (AskStatus::Completed, Some(answer), _) => {
            Ok(Answered { content: answer.content, details: answer.details })
        }
        (AskStatus::Failed, _, Some(error)) => Err(ApiError::CallFailed(error)),
        _ => Err(Error::Conflict("the ask was cancelled".into()).into()),
    }
}

/// What every form of a completion begins with.
pub struct Head {
    pub id: String,
    pub created: u64,
    pub model: String,
}

impl Head {
    pub fn whole(&self, Answered { content, details }: &Answered) -> Value {
        let text = Some(answer::text_of(content, details))
            .filter(|text| !text.is_empty() || details.tool_calls.is_empty());
        let mut message = json!({"role": "assistant", "content": text, "refusal": null, "annotations": []});
        if !details.tool_calls.is_empty() {
            message["tool_calls"] = tool_calls(details).into();
        }
        let choice = json!({"index": 0, "message": message, "logprobs": null, "finish_reason": finish_reason(details)});
        self.with("chat.completion", json!([choice]), usage(details))
    }

    fn with(&self, object: &str, choices: Value, usage: Value) -> Value {
        json!({"id": self.id, "object": object, "created": self.created, "model": self.model, "choices": choices, "usage": usage})
    }

    fn chunk(&self, delta: Value, finish_reason: Option<FinishReason>) -> String {
        let choice = json!({"index": 0, "delta": delta, "logprobs": null, "finish_reason": finish_reason});
        frame(&self.with("chat.completion.chunk", json!([choice]), Value::Null))
    }
}

struct Chunks {
    head: Head,
    shows_usage: bool,
    /// The bytes of text that have gone out. `None` before the first chunk, which gives the role.
    sent: Option<usize>,
    following: Following,
}

impl Chunks {
    /// Some frames, and what gives the rest.
    async fn next(mut self) -> (String, Option<Self>) {
        let Some(sent) = self.sent else {
            return (
                self.head.chunk(json!({"role": "assistant", "content": ""}), None),
                Some(Self { sent: Some(0), ..self }),
            );
        };
        let ended = match self.following.next().await {
            Ok(Step::Heartbeat) => return (HEARTBEAT.into(), Some(self)),
            Ok(Step::Grew(draft)) => {
                self.sent = Some(sent.max(draft.content.len()));
                return (text_after(&self.head, &draft.content, sent), Some(self));
            }
            Ok(Step::Ended(ask)) => answer_of(*ask),
            Err(error) => Err(error.into()),
        };
        let Answered { content, details } = match ended {
            Ok(answer) => answer,
            Err(why) => return (frame(&json!({"error": error::translate(why.describe()).1})), None),
        };
        let mut frames = text_after(&self.head, &answer::text_of(&content, &details), sent);
        for (index, mut call) in tool_calls(&details).into_iter().enumerate() {
            call["index"] = index.into();
            frames += &self.head.chunk(json!({"tool_calls": [call]}), None);
        }
        frames += &self.head.chunk(json!({}), Some(finish_reason(&details)));
        if self.shows_usage {
            frames += &frame(&self.head.with("chat.completion.chunk", json!([]), usage(&details)));
        }
        (frames + "data: [DONE]\n\n", None)
    }
}

fn text_after(head: &Head, text: &str, sent: usize) -> String {
    text.get(sent..)
        .filter(|more| !more.is_empty())
        .map(|more| head.chunk(json!({"content": more}), None))
        .unwrap_or_default()
}

fn frame(data: &Value) -> String {
    format!("data: {data}\n\n")
}

fn tool_calls(details: &MessageDetails) -> Vec<Value> {
    let shown = |call: &askd_llm::ToolCall| json!({"id": call.id, "type": "function", "function": {"name": call.name, "arguments": content::arguments_text(call)}});
    details.tool_calls.iter().map(shown).collect()
}

fn finish_reason(details: &MessageDetails) -> FinishReason {
    details.finish_reason.unwrap_or(FinishReason::Stop)
}

fn usage(details: &MessageDetails) -> Value {
    let usage: Usage = details.usage.unwrap_or_default();
    json!({
        "prompt_tokens": usage.input_tokens,
        "completion_tokens": usage.output_tokens,
        "total_tokens": usage.total(),
        "prompt_tokens_details": {"cached_tokens": usage.cached_tokens},
        "completion_tokens_details": {"reasoning_tokens": usage.reasoning_tokens},
    })
}
