//! Decides what a reply that arrived whole means for its ask.

use askd_core::{
    model::{AskError, AskErrorCode, EndsWith, RetryAdjustments},
    schema,
    store::{Claimed, Outcome},
};
use askd_llm::{FinishReason, Reply};
use serde_json::Value;

use crate::tools::Toolbox;

const MAX_TOOL_ROUNDS: u32 = 20;

/// Also returns the parsed answer, if a schema was asked for.
pub fn of_reply(reply: &Reply, claimed: &Claimed, toolbox: &Toolbox) -> (Outcome, Option<Value>) {
    let outcome = match (claimed.policy().ends_with, reply.finish_reason) {
        (EndsWith::Answer, Some(FinishReason::ToolCalls)) => start_tool_round(reply, claimed, toolbox),
        (EndsWith::FirstReply, Some(FinishReason::ToolCalls)) => leave_calls_to_caller(reply, claimed),
        (EndsWith::FirstReply, Some(FinishReason::Length | FinishReason::ContentFilter)) => {
            Outcome::Completed
        }
        _ => return of_text(reply, claimed),
    };
    (outcome, None)
}

fn start_tool_round(reply: &Reply, claimed: &Claimed, toolbox: &Toolbox) -> Outcome {
    if claimed.progress().tool_rounds >= MAX_TOOL_ROUNDS {
        let why = format!("the model still called tools after the limit of {MAX_TOOL_ROUNDS} rounds");
        return Outcome::Failed(AskError::new(AskErrorCode::ToolLimit, why));
    }
    Outcome::CallsTools(reply.tool_calls.iter().map(|call| toolbox.start(call)).collect())
}

/// The calls are the ask's answer. Those to a strict tool must match its parameters.
fn leave_calls_to_caller(reply: &Reply, claimed: &Claimed) -> Outcome {
    let Some(overrides) = claimed.overrides() else { return Outcome::Completed };
    for call in reply.tool_calls.iter().filter(|call| overrides.tool_use.strict.contains(&call.name)) {
        let Some(tool) = overrides.tools.iter().find(|tool| tool.name == call.name) else { continue };
        if let Err(problem) = schema::validate(&tool.parameters, &call.arguments) {
            return Outcome::Failed(AskError::schema_mismatch(&format!(
                "in the call to {}, {problem}",
                call.name
            )));
        }
    }
    Outcome::Completed
}

fn of_text(reply: &Reply, claimed: &Claimed) -> (Outcome, Option<Value>) {
    let has_text = !reply.text.trim().is_empty();
    let schema = claimed.schema();
    // Part of a plain answer is still worth keeping. Part of a JSON value is not.
    if has_text && schema.is_none() {
        return (Outcome::Completed, None);
    }
    if let Some(error) = why_unfinished(reply) {
        return (Outcome::Failed(error), None);
    }
    match schema {
        Some(schema) if has_text => of_json(reply, claimed, schema),
        None if claimed.policy().ends_with == EndsWith::FirstReply => (Outcome::Completed, None),
        _ => (
            Outcome::Failed(AskError::new(AskErrorCode::EmptyAnswer, "the model answered with no text")),
            None,
        ),
    }
}

fn why_unfinished(reply: &Reply) -> Option<AskError> {
    if !reply.refusal.is_empty() {
        return Some(AskError::new(AskErrorCode::Refused, format!("{:.1000}", reply.refusal)));
    }
    match reply.finish_reason? {
        FinishReason::ContentFilter => {
            Some(AskError::new(AskErrorCode::Refused, "the provider's filter blocked the answer"))
        }
        FinishReason::Length => Some(AskError::new(
            AskErrorCode::Truncated,
            "the model ran out of tokens before it had an answer; see params.max_tokens",
        )),
        _ => None,
    }
}

/// An answer that does not match its schema goes back to the model once, with what is wrong with it.
fn of_json(reply: &Reply, claimed: &Claimed, schema: &Value) -> (Outcome, Option<Value>) {
    let adjustments = &claimed.progress().approach;
    match parse(&reply.text, schema) {
        Ok(output) => (Outcome::Completed, Some(output)),
        Err(problem) if adjustments.correction.is_some() => {
            (Outcome::Failed(AskError::schema_mismatch(&problem)), None)
        }
        Err(problem) => {
            let correction = Some((reply.text.clone(), problem));
            (Outcome::Again(RetryAdjustments { correction, ..adjustments.clone() }), None)
        }
    }
}

fn parse(text: &str, schema: &Value) -> Result<Value, String> {
    let value = schema::parse_answer(text)?;
    schema::validate(schema, &value)?;
    Ok(value)
}
