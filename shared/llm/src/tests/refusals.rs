//! What providers' refusals mean. `refusals.jsonl` has real ones from public bug reports, each with its source.
//! What each should lead to is model-labelled.

use reqwest::header::HeaderMap;
use serde_json::{Value, json};

use super::{
    fitting::{request, with_tool},
    prepare,
};
use crate::{CachePlan, Error, ErrorKind, Feature, Kind, Message, Refusal, Request, Scope, Sent, ToolChoice};

fn refused(status: u16, message: &str) -> Error {
    Error::from_response(
        status,
        &HeaderMap::new(),
        json!({"error": {"message": message}}).to_string().as_bytes(),
    )
}

/// Returns the record of a request that had everything that can be refused.
fn sent_with_everything(kind: Kind) -> Sent {
    let params = json!({
        "temperature": 0.5, "top_p": 0.5, "stop": ["x"], "seed": 1, "presence_penalty": 1, "frequency_penalty": 1,
        "reasoning_effort": "low", "max_tokens": 65_536,
    });
    let mut request = with_tool(request("m", params), ToolChoice::Required);
    request.tool_use.is_single = true;
    request.tool_use.strict = vec!["look".into()];
    request.instructions = vec!["S".into()];
    request.schema = Some(json!({}));
    request.cache = CachePlan { key: Some("k".into()), ..CachePlan::default() };
    let thought =
        Message::Assistant { text: "A".into(), reasoning: "Hm".into(), tool_calls: vec![], echo: vec![] };
    request.messages.push(thought);
    prepare(kind, None, &request).2
}

fn meaning(error: &Error, sent: &Sent) -> Value {
    match sent.refusal_in(error) {
        Some(refusal) => json!(refusal.feature),
        None if error.is_about_unknown_model() => "unknown_model".into(),
        None if error.kind == ErrorKind::Rejected && error.is_about_files() => "file".into(),
        None => format!("{:?}", error.kind).into(),
    }
}

#[test]
fn real_refusals_are_understood() {
    let mut wrong = Vec::new();
    for line in include_str!("refusals.jsonl").lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let body = if case["body"].is_string() {
            json!({"error": {"message": case["body"]}})
        } else {
            case["body"].clone()
        };
        let status = case["status"].as_u64().unwrap() as u16;
        let error = Error::from_response(status, &HeaderMap::new(), body.to_string().as_bytes());
        let kind = if case["means"] == "max_tokens" { Kind::OpenaiCompatible } else { Kind::Openai };
        let found = meaning(&error, &sent_with_everything(kind));
        if found != case["means"] {
            wrong.push(format!("{found} is not {} in {error}", case["means"]));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_refused_value_does_not_bar_other_values() {
    let warm = request("m", json!({"temperature": 1.9}));
    let sent = prepare(Kind::OpenaiCompatible, None, &warm).2;
    let after = |message, request: &Request| {
        let refusals = vec![sent.refusal_in(&refused(400, message)).unwrap()];
        prepare(Kind::OpenaiCompatible, None, &Request { refusals, ..request.clone() }).1["temperature"]
            .clone()
    };
    let cool = request("m", json!({"temperature": 0.2}));
    assert_eq!(after("temperature must be at most 1", &warm), Value::Null);
    assert_eq!(after("temperature must be at most 1", &cool), 0.2);
    assert_eq!(after("Unsupported parameter: 'temperature'", &cool), Value::Null);
    assert_eq!(sent.refusal_in(&refused(400, "Unsupported parameter: 'top_k'")), None);
}

#[test]
fn a_limit_that_is_too_high_is_lowered_to_what_the_refusal_allows() {
    let sent =
        |max_tokens: u32| prepare(Kind::Groq, None, &request("m", json!({"max_tokens": max_tokens}))).2;
    let too_high = refused(400, "max_tokens: 9000 > 8192, which is the most for claude-3-5-sonnet-20241022");
    assert_eq!(sent(9000).refusal_in(&too_high).unwrap().limit, Some(8192));
    for (message, room) in [
        ("input length and `max_tokens` exceed context limit: 190000 + 16384 > 200000", Some(10_000)),
        (
            "maximum context length is 20,000 tokens. However, you requested 21384 tokens (5000 in the messages, 16384 in the completion).",
            Some(15_000),
        ),
        (
            "maximum context length is 20000 tokens. However, you requested 46384 tokens (30000 in the messages, 16384 in the completion).",
            None,
        ),
        (
            "maximum context length is 20000 tokens. You requested 16384 output tokens and your prompt contains at least 3617",
            None,
        ),
    ] {
        let error = refused(400, message);
        assert_eq!(
            (error.kind, sent(16_384).room_in(&error).and_then(|room| room.limit)),
            (ErrorKind::ContextTooLong, room),
            "{message}"
        );
    }
}

#[test]
fn a_strict_template_gets_one_user_message_in_place_of_several() {
    let mut request = Request { instructions: vec!["S".into()], ..request("m", json!({"max_tokens": 9})) };
    request.messages.push(Message::user("Q2".into()));
    let refusal = |feature| Refusal { feature, scope: Scope::Model, limit: None };
    request.refusals = [Feature::SystemRole, Feature::RepeatedRoles, Feature::MaxTokens].map(refusal).into();
    let (_, body, _) = prepare(Kind::OpenaiCompatible, None, &request);
    assert_eq!(body["messages"], json!([{"role": "user", "content": "S\n\nQ\n\nQ2"}]));
    assert_eq!(json!([body["max_tokens"], body["max_completion_tokens"]]), json!([null, 9]));
}

#[test]
fn a_word_in_passing_is_not_taken_for_a_refusal_of_its_own() {
    let sent = sent_with_everything(Kind::OpenaiCompatible);
    for (status, message, expected) in [
        (400, "This model is not supported for image input.", "file"),
        (400, "Invalid image: file not found. Received Model Group=gpt", "file"),
        (400, "unrecognized data stream contents when reading image file", "file"),
        (400, "`temperature` is no longer supported for this model.", "temperature"),
        (400, "The output limit was reached. Please try again with higher max_tokens.", "Rejected"),
        (400, "max_tokens must be at least 1, got -186.", "ContextTooLong"),
        (403, "Your input was flagged", "Rejected"),
        (500, "Cannot use tools with stream", "streaming"),
    ] {
        assert_eq!(meaning(&refused(status, message).without(["x"]), &sent), expected, "{message}");
    }
    let one_schema = refused(400, "The provided JSON schema contains features not supported by xgrammar.");
    assert!(matches!(sent.refusal_in(&one_schema).unwrap().scope, Scope::Settings(_)));
}
