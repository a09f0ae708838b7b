//! Requests fitted to what each model takes.

use serde_json::{Value, json};

use super::prepare;
use crate::{
    Api, Attachment, CachePlan, Kind, Media, Message, Request, Tool, ToolCall, ToolChoice, WarningCode,
    fit::prefix_mark,
};

pub(super) fn request(model: &str, params: Value) -> Request {
    Request {
        model: Some(model.into()),
        streams: true,
        messages: vec![Message::user("Q".into())],
        params: serde_json::from_value(params).unwrap(),
        ..Request::default()
    }
}

pub(super) fn with_tool(mut request: Request, choice: ToolChoice) -> Request {
    request.tools =
        vec![Tool { name: "look".into(), description: String::new(), parameters: json!({"type": "object"}) }];
    request.tool_use.choice = choice;
    request
}

/// Checks the body at each pointer of `expected`, and that the warnings name just the parameters in `warned`.
fn assert_sent(kind: Kind, request: &Request, expected: Value, warned: &[&str]) {
    let (_, body, sent) = prepare(kind, None, request);
    for (pointer, value) in expected.as_object().unwrap() {
        assert_eq!(
            body.pointer(pointer).unwrap_or_default(),
            value,
            "{pointer} for {:?} in {body}",
            request.model
        );
    }
    let named: Vec<_> =
        sent.warnings.iter().map(|warning| warning.message.split('`').nth(1).unwrap()).collect();
    assert_eq!(named, warned, "{:?}", request.model);
}

#[test]
fn sampling_goes_only_where_it_is_taken() {
    let both = || json!({"temperature": 0.5, "top_p": 0.9});
    for (kind, model, expected, warned) in [
        (Kind::Anthropic, "claude-3-5-haiku-latest", json!({"/temperature": 0.5, "/top_p": 0.9}), &[][..]),
        (Kind::Anthropic, "claude-sonnet-4-5", json!({"/temperature": 0.5, "/top_p": null}), &["top_p"]),
        (
            Kind::Anthropic,
            "claude-opus-4-7",
            json!({"/temperature": null, "/top_p": null}),
            &["temperature", "top_p"],
        ),
        (
            Kind::Bedrock,
            "us.anthropic.claude-sonnet-5",
            json!({"/inferenceConfig/temperature": null}),
            &["temperature", "top_p"],
        ),
        (Kind::Openai, "gpt-5.2", json!({"/temperature": 0.5}), &[]),
        (Kind::Openai, "gpt-6-luna", json!({"/temperature": null}), &["temperature", "top_p"]),
        (Kind::OpenaiCompatible, "gpt-6-luna", json!({"/temperature": 0.5}), &[]),
    ] {
        assert_sent(kind, &request(model, both()), expected, warned);
    }
    let deployment = Request { base_model: Some("o3".into()), ..request("prod", both()) };
    assert_sent(
        Kind::Azure,
        &deployment,
        json!({"/model": "prod", "/temperature": null}),
        &["temperature", "top_p"],
    );
}

#[test]
fn other_parameters_get_the_vendors_name_or_a_warning() {
    let params = || json!({"seed": 1, "presence_penalty": 0.5, "frequency_penalty": 0, "stop": ["x"]});
    for (kind, model, expected, warned) in [
        (
            Kind::Mistral,
            "mistral-small",
            json!({"/seed": null, "/random_seed": 1, "/stream_options": null}),
            &[][..],
        ),
        (
            Kind::Gemini,
            "gemini-2.5-flash",
            json!({"/generationConfig": {"stopSequences": ["x"], "seed": 1}}),
            &["presence_penalty"],
        ),
        (
            Kind::Anthropic,
            "claude-haiku-4-5",
            json!({"/stop_sequences": ["x"]}),
            &["presence_penalty", "seed"],
        ),
        (Kind::Xai, "grok-4.3", json!({"/seed": 1, "/stop": null}), &["presence_penalty", "stop"]),
    ] {
        assert_sent(kind, &request(model, params()), expected, warned);
    }
}

#[test]
fn an_effort_is_sent_in_the_form_that_the_model_takes() {
    const GEMINI: &str = "/generationConfig/thinkingConfig";
    for (kind, model, effort, expected, is_warned) in [
        (
            Kind::Anthropic,
            "claude-sonnet-5",
            "xhigh",
            json!({"/output_config/effort": "xhigh", "/thinking/type": "adaptive"}),
            false,
        ),
        (
            Kind::Anthropic,
            "claude-opus-4-7",
            "none",
            json!({"/output_config": null, "/thinking": null}),
            false,
        ),
        (Kind::Anthropic, "claude-opus-5-5", "none", json!({"/output_config/effort": "low"}), true),
        (
            Kind::Anthropic,
            "claude-haiku-4-5",
            "low",
            json!({"/output_config": null, "/thinking/budget_tokens": 1024}),
            false,
        ),
        (
            Kind::Bedrock,
            "global.anthropic.claude-opus-4-8",
            "low",
            json!({"/additionalModelRequestFields/output_config/effort": "low"}),
            false,
        ),
        (Kind::Bedrock, "amazon.nova-pro-v1:0", "low", json!({"/additionalModelRequestFields": null}), true),
        (
            Kind::Gemini,
            "gemini-2.5-flash",
            "none",
            json!({GEMINI: {"includeThoughts": false, "thinkingBudget": 0}}),
            false,
        ),
        (
            Kind::Gemini,
            "gemini-2.5-pro",
            "none",
            json!({GEMINI: {"includeThoughts": true, "thinkingBudget": 1024}}),
            true,
        ),
        (
            Kind::Vertex,
            "gemini-3.1-pro-preview",
            "none",
            json!({GEMINI: {"includeThoughts": true, "thinkingLevel": "LOW"}}),
            true,
        ),
        (Kind::Groq, "openai/gpt-oss-120b", "max", json!({"/reasoning_effort": "high"}), true),
        (Kind::Groq, "qwen/qwen3-32b", "low", json!({"/reasoning_effort": "default"}), true),
        (Kind::Groq, "llama-3.3-70b-versatile", "low", json!({"/reasoning_effort": null}), true),
        (Kind::Openai, "gpt-4o", "low", json!({"/reasoning_effort": null}), true),
        (Kind::Openai, "gpt-5.5", "ludicrous", json!({"/reasoning_effort": null}), true),
    ] {
        let warned = if is_warned { &["reasoning_effort"][..] } else { &[] };
        assert_sent(kind, &request(model, json!({"reasoning_effort": effort})), expected, warned);
    }
}

#[test]
fn a_forced_tool_becomes_a_request_that_the_model_takes() {
    let forced = |model, params| with_tool(request(model, params), ToolChoice::Named("look".into()));
    let thinking = forced("claude-sonnet-4-5", json!({"reasoning_effort": "low"}));
    assert_sent(
        Kind::Anthropic,
        &thinking,
        json!({"/tool_choice/name": "look", "/thinking": null}),
        &["reasoning_effort"],
    );
    let in_words = json!({"/tool_choice": null, "/system/0/text": "Answer by calling the tool `look`."});
    assert_sent(Kind::Anthropic, &forced("claude-opus-5-5", json!({})), in_words, &["tool_choice"]);
    assert_sent(
        Kind::Deepseek,
        &forced("deepseek-flash", json!({})),
        json!({"/tool_choice": null}),
        &["tool_choice"],
    );
}

#[test]
fn claude_and_bedrock_get_the_models_own_limit_and_no_empty_description() {
    let known =
        Request { max_output_tokens: Some(64_000), context_window: Some(200_000), ..request("m", json!({})) };
    let known = with_tool(known, ToolChoice::Auto);
    let tool = json!({"name": "look", "inputSchema": {"json": {"type": "object"}}});
    assert_sent(
        Kind::Bedrock,
        &known,
        json!({"/inferenceConfig/maxTokens": 64_000, "/toolConfig/tools/0/toolSpec": tool}),
        &[],
    );
    assert_sent(Kind::Anthropic, &known, json!({"/max_tokens": 64_000, "/tools/0/description": null}), &[]);
    let nearly_full = Request { instructions: vec!["x".repeat(570_000)], ..known };
    assert!(
        (4096..10_000)
            .contains(&prepare(Kind::Anthropic, None, &nearly_full).1["max_tokens"].as_u64().unwrap())
    );
}

#[test]
fn a_schema_for_claude_has_only_its_keywords_and_formats() {
    let choices = json!([{"type": "string", "format": "date"}, {"type": "string", "format": "regex"}]);
    let schema = json!({"$schema": "x", "type": "object", "properties": {"oneOf": {"oneOf": choices}}});
    let fitted = json!({"anyOf": [choices[0], {"type": "string", "description": "(format: \"regex\")"}]});
    let expected = json!({"type": "object", "properties": {"oneOf": fitted}, "additionalProperties": false});
    let request = Request { schema: Some(schema), ..request("claude-sonnet-5", json!({})) };
    assert_sent(Kind::Anthropic, &request, json!({"/output_config/format/schema": expected}), &[]);
}

#[test]
fn signed_thinking_goes_back_only_after_the_prompt_that_it_followed() {
    for (model, is_bound) in [("claude-opus-5-5", true), ("claude-opus-5", false)] {
        let mut request = Request { instructions: vec!["S".into()], ..request(model, json!({})) };
        let prefix = crate::fit::Fitted::new(Kind::Anthropic, None, request.clone()).prefix;
        let thought = json!({"type": "thinking", "thinking": "", "signature": "s"});
        request.messages.push(Message::Assistant {
            text: String::new(),
            reasoning: String::new(),
            tool_calls: vec![ToolCall { id: "c".into(), name: "look".into(), arguments: json!({}) }],
            echo: [thought.clone()].into_iter().chain(prefix.map(prefix_mark)).collect(),
        });
        let (_, body, _) = prepare(Kind::Anthropic, None, &request);
        assert_eq!(
            json!([body["messages"][1]["content"][0], body["messages"][1]["content"][1]["type"]]),
            json!([thought, "tool_use"])
        );

        request.instructions.push("More".into());
        let (_, body, sent) = prepare(Kind::Anthropic, None, &request);
        assert_eq!(body["messages"][1]["content"][0] != thought, is_bound, "{model}");
        assert_eq!(sent.warnings.iter().any(|warning| warning.code == WarningCode::HistoryLeftOut), is_bound);
    }
}

#[test]
fn the_responses_api_is_chosen_where_a_model_needs_it() {
    for (kind, api, model, has_tool, route) in [
        (Kind::Openai, None, "gpt-5.6", false, "/chat/completions"),
        (Kind::Openai, None, "gpt-5.6", true, "/responses"),
        (Kind::Azure, None, "gpt-5.4-mini", true, "/responses"),
        (Kind::Openai, None, "gpt-5.2", true, "/chat/completions"),
        (Kind::Openai, None, "gpt-5.2-pro", false, "/responses"),
        (Kind::Openai, None, "o3-deep-research", false, "/responses"),
        (Kind::Openrouter, None, "openai/gpt-5.6", true, "/chat/completions"),
        (Kind::Openai, Some(Api::ChatCompletions), "gpt-5.6", true, "/chat/completions"),
        (Kind::Xai, Some(Api::Responses), "grok-4.3", false, "/responses"),
    ] {
        let plain = request(model, json!({}));
        let request = if has_tool { with_tool(plain, ToolChoice::Auto) } else { plain };
        assert_eq!(prepare(kind, api, &request).0, route, "{model}");
    }
}

#[test]
fn a_response_request_has_its_files_schema_and_settings() {
    let file = |media, media_type: &str| Attachment {
        filename: "f".into(),
        media,
        media_type: media_type.into(),
        bytes: "x".into(),
    };
    let params = json!({"reasoning_effort": "high", "max_tokens": 99, "seed": 1});
    let mut request = with_tool(request("gpt-5.5", params), ToolChoice::Named("look".into()));
    request.instructions = vec!["A".into(), "B".into()];
    request.schema = Some(json!({"type": "object"}));
    let attachments = vec![file(Media::Image, "image/png"), file(Media::Pdf, "application/pdf")];
    request.messages = vec![Message::User { text: "Q".into(), attachments }];
    let expected = json!({
        "/store": false,
        "/instructions": "A\n\nB",
        "/max_output_tokens": 99,
        "/reasoning": {"effort": "high", "summary": "auto"},
        "/tools/0": {"type": "function", "name": "look", "parameters": {"type": "object"}, "strict": false},
        "/tool_choice": {"type": "function", "name": "look"},
        "/text/format": {"type": "json_schema", "name": "answer", "schema": {"type": "object"}, "strict": false},
        "/input/0/content/1/image_url": "data:image/png;base64,eA==",
        "/input/0/content/2": {"type": "input_file", "filename": "f", "file_data": "data:application/pdf;base64,eA=="},
    });
    assert_sent(Kind::Openai, &request, expected, &["seed"]);
}

#[test]
fn each_provider_is_told_what_to_cache_in_its_own_way() {
    let chat = |model, cache| {
        let mut request = Request {
            instructions: vec!["x".repeat(5000), "Today".into()],
            cache,
            ..request(model, json!({}))
        };
        for _ in 0..2 {
            request.messages.extend([Message::assistant("A".into()), Message::user("Q".into())]);
        }
        request
    };
    let plan = || CachePlan { instructions: 1, conversation: true, key: Some("k".into()) };
    let mark = json!({"type": "ephemeral"});
    let claude = json!({
        "/system/0/cache_control": mark, "/system/1/cache_control": null, "/messages/0/content/0/cache_control": null,
        "/messages/2/content/0/cache_control": mark, "/messages/4/content/0/cache_control": mark,
    });
    for (kind, model, expected) in [
        (Kind::Anthropic, "claude-sonnet-5", claude.clone()),
        (Kind::Vertex, "claude-sonnet-5", claude),
        (
            Kind::Bedrock,
            "us.anthropic.claude-sonnet-5",
            json!({"/system/1/cachePoint/type": "default", "/messages/4/content/1/cachePoint/type": "default"}),
        ),
        (Kind::Bedrock, "meta.llama3", json!({"/system/1/text": "Today", "/messages/4/content/1": null})),
        (
            Kind::Openrouter,
            "anthropic/claude-sonnet-5",
            json!({"/messages/0/content/0/cache_control": mark, "/messages/5/content/0/cache_control": mark}),
        ),
        (
            Kind::Openrouter,
            "mistralai/mistral-small",
            json!({"/messages/5/content": "Q", "/prompt_cache_key": null}),
        ),
        (Kind::Openai, "gpt-5.2", json!({"/prompt_cache_key": "k", "/messages/5/content": "Q"})),
        (Kind::Openai, "gpt-6-luna", json!({"/prompt_cache_key": "k", "/prompt_cache_options": null})),
    ] {
        assert_sent(kind, &chat(model, plan()), expected, &[]);
        let unplanned = prepare(kind, None, &chat(model, CachePlan::default())).1.to_string();
        assert!(
            !["cache_control", "cachePoint", "cache_key", "breakpoint"]
                .iter()
                .any(|mark| unplanned.contains(mark)),
            "{model}"
        );
    }
    let batch = chat("gpt-6-luna", CachePlan { conversation: false, ..plan() });
    let explicit = json!({"mode": "explicit"});
    let expected =
        json!({"/prompt_cache_options": explicit, "/messages/0/content/0/prompt_cache_breakpoint": explicit});
    assert_sent(Kind::Openai, &batch, expected, &[]);
}
