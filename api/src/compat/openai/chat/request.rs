//! Reads the request for a chat completion.

use askd_core::{
    Result,
    model::{Completion, Given, MAX_MESSAGES, MAX_TOOLS, Role},
};
use serde_json::json;

use crate::compat::openai::{
    content,
    fields::Fields,
    options::{self, Layout},
};

/// Returns the model's name and the completion that the body asks for.
pub fn read(mut body: Fields) -> Result<(String, Completion)> {
    body.only("n", 1)?;
    body.only("logprobs", false)?;
    body.only("logit_bias", json!({}))?;
    body.only("modalities", json!(["text"]))?;

    body.only("stream", false)?;
    body.ignore(options::WITHOUT_EFFECT);
    body.ignore(&["store", "metadata", "prediction"]);

    let mut overrides = options::overrides(&mut body, Layout::Nested)?;
    let params = &mut overrides.settings.params;
    params.max_tokens = body.take("max_completion_tokens")?.or(body.take("max_tokens")?);
    params.verbosity = body.take("verbosity")?;
    params.seed = body.take("seed")?;
    params.reasoning_effort = body.take("reasoning_effort")?;
    params.stop =
        if body.peek("stop").is_string() { Some(vec![body.require("stop")?]) } else { body.take("stop")? };
    let messages: Vec<_> =
        body.objects("messages", MAX_MESSAGES)?.into_iter().map(message).collect::<Result<_>>()?;
    if messages.is_empty() {
        return Err(body.error("messages", "it must hold at least one"));
    }
    let schema = options::schema(body.object("response_format")?, Layout::Nested)?;
    let model = body.require("model")?;
    let user = body.take("user")?.or(body.take("safety_identifier")?);
    body.finish()?;
    Ok((model, Completion { user, terms: overrides, schema, messages }))
}

fn message(mut message: Fields) -> Result<Given> {
    let role = content::role(&mut message)?;
    let mut given = content::read(&mut message, "content", role)?;
    let name = message.take::<String>("name")?;
    match role {
        Role::Tool => given.tool_call_id = Some(message.require("tool_call_id")?),
        Role::Assistant => {
            given.content += &message.take::<String>("refusal")?.unwrap_or_default();
            message.ignore(&["annotations", "parsed", "reasoning_content", "reasoning"]);
            for mut call in message.objects("tool_calls", MAX_TOOLS)? {
                call.only("type", "function")?;
                call.ignore(&["index"]);
                let mut function = call.require_object("function")?;
                given.tool_calls.push(content::tool_call(call.require("id")?, &mut function)?);
                function.finish()?;
                call.finish()?;
            }
        }
        // Few providers have a place for a speaker's name but the text itself.
        Role::User | Role::System => {
            if let Some(name) = name {
                given.content.insert_str(0, &format!("{name}: "));
            }
        }
    }
    message.finish()?;
    Ok(given)
}
