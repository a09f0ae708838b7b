//! Replies that keep to no standard, as public bug reports describe them.

use serde_json::{Value, json};

use super::{prepare, read};
use crate::{
    Error, FinishReason, Kind, Message, Reply, Request, WarningCode,
    dialect::{Format, separate_unopened_reasoning},
    reader::Reader,
};

fn stream(format: Format, events: &[Value]) -> Result<Reply, Error> {
    let body: String = events.iter().map(|event| format!("data: {event}\n\n")).collect();
    read(format, [body.as_bytes(), b"data: [DONE]\n\n"])
}

fn delta(delta: Value) -> Value {
    json!({"choices": [{"index": 0, "delta": delta}]})
}

fn after_text(event: Value) -> Result<Reply, Error> {
    stream(Format::Chat, &[delta(json!({"content": "Hel"})), event])
}

#[test]
fn each_vendors_word_for_an_ending_is_understood() {
    let ended = |word| after_text(json!({"choices": [{"delta": {}, "finish_reason": word}]}));
    for word in [
        "network_error",
        "error",
        "error_finish",
        "abort",
        "insufficient_system_resource",
        "function_call_filter: MALFORMED_FUNCTION_CALL",
    ] {
        assert!(ended(word).unwrap_err().retryable, "{word}");
    }
    for (reason, words) in [
        (
            Some(FinishReason::Length),
            &["max_tokens", "MAX_TOKENS", "model_length", "model_context_window_exceeded"][..],
        ),
        (
            Some(FinishReason::ContentFilter),
            &["sensitive", "SAFETY", "guardrail_intervened", "refusal", "RECITATION"],
        ),
        (Some(FinishReason::Stop), &["eos", "eos_token", "end_turn", "STOP"]),
        (None, &["null", ""]),
    ] {
        for word in words {
            let reply = ended(word).unwrap();
            assert_eq!((reply.finish_reason, reply.warnings.len()), (reason, 0), "{word}");
        }
    }
    assert_eq!(ended("repetition").unwrap().warnings[0].code, WarningCode::UnknownFinish);
    let native =
        json!({"choices": [{"delta": {}, "finish_reason": "stop", "native_finish_reason": "MAX_TOKENS"}]});
    assert_eq!(after_text(native).unwrap().finish_reason, Some(FinishReason::Length));
}

#[test]
fn an_error_after_some_text_fails_in_every_shape() {
    for event in [
        json!({"object": "error", "message": "boom"}),
        json!({"type": "error", "message": "boom"}),
        json!({"error": "boom"}),
        json!({"detail": "boom"}),
        json!({"code": 500, "msg": "boom"}),
        json!({"choices": [{"delta": {}, "error": {"message": "boom"}}]}),
        json!({"choices": [], "x_groq": {"error": "boom"}}),
        json!({"choices": null, "base_resp": {"status_code": 1000, "status_msg": "boom"}}),
        json!("upstream went boom"),
        json!({"statusCode": 500, "message": "boom"}),
        json!({"message": "Internal error: boom"}),
        json!({"error_code": 336100, "error_msg": "boom"}),
        json!({"status": 500, "title": "boom"}),
        json!({"errors": [{"message": "boom"}], "success": false}),
    ] {
        assert!(after_text(event.clone()).unwrap_err().message.ends_with("boom"), "{event}");
    }
    let unframed =
        format!("data: {}\n{}\ndata: [DONE]\n\n", delta(json!({"content": "Hel"})), json!({"error": "boom"}));
    assert!(read(Format::Chat, [unframed.as_bytes()]).unwrap_err().message.ends_with("boom"));
    for harmless in [
        json!({"error": null}),
        json!({"error": ""}),
        json!({"error": {}}),
        json!({"base_resp": {"status_code": 0}}),
    ] {
        assert_eq!(after_text(harmless).unwrap().text, "Hel");
    }
}

#[test]
fn a_keep_alive_neither_fails_a_call_nor_counts_as_progress() {
    let data = [
        r#"{"type":"ping"}"#,
        r#"{"type":"keepalive","sequence_number":3}"#,
        r#"{"choices":[]}"#,
        r#"{"choices":[{"index":0,"delta":{"content":""}}]}"#,
        "{}",
        "[]",
        "null",
        "\"\"",
        "ping",
        ": keep-alive",
        "[PING]",
        "1798156800",
    ];
    let events = data.map(|data| format!("data: {data}\n\n"));
    for format in [Format::Chat, Format::Responses, Format::Anthropic, Format::Gemini] {
        for event in
            events.iter().map(String::as_str).chain(["event: ping\ndata: Thursday at noon\n\n", "data:\n\n"])
        {
            assert_eq!(
                Reader::new(format, Reply::default()).feed(event.as_bytes()),
                Ok(0),
                "{format:?} {event}"
            );
        }
    }
}

#[test]
fn tokens_are_counted_wherever_and_however_they_are_reported() {
    let details = |reasoning| json!({"reasoning_tokens": reasoning});
    for (event, expected) in [
        (
            json!({"usage": {"prompt_tokens": 100, "completion_tokens": 10, "total_tokens": 1110, "completion_tokens_details": details(1000)}}),
            [100, 1010, 0],
        ),
        (
            json!({"usage": {"prompt_tokens": 100, "completion_tokens": 10, "total_tokens": 1110}}),
            [100, 1010, 0],
        ),
        (
            json!({"usage": {"prompt_tokens": 100, "completion_tokens": 10, "completion_tokens_details": details(1000)}}),
            [100, 1010, 0],
        ),
        (
            json!({"usage": {"prompt_tokens": 100, "completion_tokens": 50, "total_tokens": 150, "completion_tokens_details": details(40)}}),
            [100, 50, 0],
        ),
        (
            json!({"choices": [{"delta": {}, "usage": {"prompt_tokens": 9, "completion_tokens": 3, "cached_tokens": 4}}]}),
            [9, 3, 4],
        ),
        (json!({"usage": {"input_tokens": "9", "output_tokens": 3.0}}), [9, 3, 0]),
        (
            json!({"usage": {"prompt_tokens": 5, "completion_tokens": 3, "total_tokens": 98, "cache_read_input_tokens": 90}}),
            [95, 3, 90],
        ),
        (
            json!({"usage": {"prompt_tokens": 95, "completion_tokens": 3, "total_tokens": 98, "cache_read_input_tokens": 90}}),
            [95, 3, 90],
        ),
        (json!({"timings": {"prompt_n": 5, "cache_n": 4, "predicted_n": 3}}), [9, 3, 4]),
    ] {
        let zeros = json!({"usage": {"prompt_tokens": 0, "completion_tokens": 0}});
        let usage = stream(Format::Chat, &[event.clone(), zeros]).unwrap().usage.unwrap();
        assert_eq!([usage.input_tokens, usage.output_tokens, usage.cached_tokens], expected, "{event}");
    }
}

#[test]
fn repeated_arguments_make_one_call() {
    const WHOLE: &str = r#"{"a":1}"#;
    for (pieces, expected) in [
        (&[WHOLE, WHOLE][..], json!([{"a": 1}])),
        (&[r#"{"a""#, ":1}", WHOLE], json!([{"a": 1}])),
        (&["{}", WHOLE], json!([{"a": 1}])),
        (&[WHOLE, "{}"], json!([{"a": 1}])),
        (&[r#"{"a"#, r#"{"a":"#, WHOLE], json!([{"a": 1}])),
        (&[r#""{\"a\":1}""#], json!([{"a": 1}])),
        (&[WHOLE, r#"{"a":2}"#], json!([{"a": 1}, {"a": 2}])),
        (&[r#"{"b":"#, WHOLE], json!([r#"{"b":{"a":1}"#])),
    ] {
        for repeats_name in [false, true] {
            let event = |(place, arguments)| {
                let name = (place == 0 || repeats_name).then_some("look");
                let call = json!({"index": 0, "id": name.map(|_| "c"), "function": {"name": name, "arguments": arguments}});
                delta(json!({"tool_calls": [call]}))
            };
            let reply =
                stream(Format::Chat, &pieces.iter().enumerate().map(event).collect::<Vec<_>>()).unwrap();
            assert_eq!(
                reply.tool_calls.into_iter().map(|call| call.arguments).collect::<Value>(),
                expected,
                "{pieces:?}"
            );
        }
    }
}

#[test]
fn a_calls_extra_content_goes_back_with_it() {
    let extra = json!({"google": {"thought_signature": "s"}});
    let call = |name, extra| json!({"id": name, "function": {"name": name, "arguments": "{}"}, "extra_content": extra});
    let calls = json!({"tool_calls": [call("a", Value::Null), call("b", extra.clone())]});
    let Reply { text, reasoning, tool_calls, echo, .. } = stream(Format::Chat, &[delta(calls)]).unwrap();
    let request = Request {
        messages: vec![Message::Assistant { text, reasoning, tool_calls, echo }],
        ..Request::default()
    };
    let sent = &prepare(Kind::OpenaiCompatible, None, &request).1["messages"][0];
    let extras = [
        &sent["tool_calls"][0]["extra_content"],
        &sent["tool_calls"][1]["extra_content"],
        &sent["reasoning_details"],
    ];
    assert_eq!(json!(extras), json!([null, extra, null]));
}

#[test]
fn an_unopened_think_tag_ends_reasoning_unless_it_is_talked_about() {
    let separated = |text: &str| {
        let mut reply = Reply { text: text.into(), ..Reply::default() };
        separate_unopened_reasoning(&mut reply).then_some((reply.reasoning, reply.text))
    };
    for text in ["Hm.</think>{}", "Hm.\n</think>\n\n{}", "Hm. </think> {}"] {
        assert_eq!(separated(text), Some(("Hm.".into(), "{}".into())), "{text}");
    }
    for text in [
        "It is **Rome**\n</think>\n\nA",
        "Output:\n</think>\n\nA",
        "A city </think>A",
        "One ` only.\n</think>\nA",
    ] {
        assert_eq!(separated(text).unwrap().1, "A", "{text}");
    }
    for text in [
        "Use \"</think>\\n\" to stop.",
        "They are <b></think></b> and more",
        r#"{"log":"done.</think>Hello"}"#,
        "Close it with </think> and go on.",
        "Use `</think>` there.",
        "The tag is:\n</think>\nThat ends it.",
        "```\nHm.\n</think>\n```",
        r#"{"tag":"</think>"}"#,
        "</think> is a closing tag.",
        "Models write <think>this</think>That.",
        "It ends in</think>",
    ] {
        assert_eq!(separated(text), None, "{text}");
    }
}

#[test]
fn sources_are_kept_and_other_parts_are_reported() {
    const URL: &str = "https://a.test/";
    let cited = json!({"url": URL, "title": "T"});
    let annotation = json!({"type": "url_citation", "url_citation": cited});
    let grounded = json!({"groundingChunks": [{"web": {"uri": URL, "title": "T"}}]});
    let image = json!({"parts": [{"inlineData": {}}]});
    for (format, events, left_out) in [
        (
            Format::Chat,
            vec![delta(json!({"annotations": [annotation, annotation], "images": [{"url": "x"}]}))],
            1,
        ),
        (Format::Chat, vec![json!({"citations": [URL], "search_results": [cited]}); 2], 0),
        (
            Format::Gemini,
            vec![
                json!({"candidates": [{"content": image, "groundingMetadata": grounded, "finishReason": "STOP"}]}),
            ],
            1,
        ),
        (
            Format::Anthropic,
            vec![
                json!({"type": "content_block_delta", "delta": {"citation": cited}}),
                json!({"type": "message_stop"}),
            ],
            0,
        ),
    ] {
        let reply = stream(format, &events).unwrap();
        assert_eq!((json!(reply.sources), reply.warnings.len()), (json!([cited]), left_out), "{format:?}");
    }
}

#[test]
fn a_response_reads_the_same_from_any_of_its_three_copies() {
    let message = json!({"type": "message", "content": [{"type": "output_text", "text": "A"}]});
    let call = json!({"type": "function_call", "call_id": "c", "name": "look", "arguments": "{\"a\":1}"});
    let deltas = [
        json!({"type": "response.output_text.delta", "output_index": 0, "delta": "A"}),
        json!({"type": "response.output_item.added", "output_index": 1, "item": call}),
        json!({"type": "response.function_call_arguments.delta", "output_index": 1, "delta": call["arguments"]}),
    ];
    let done =
        |index, item| json!({"type": "response.output_item.done", "output_index": index, "item": item});
    let items = [done(0, &message), done(1, &call)];
    for copies in 1..8 {
        let has = |copy: u8| copies & (1 << copy) != 0;
        let output = if has(2) { json!([message, call]) } else { json!([]) };
        let mut events: Vec<_> =
            deltas.iter().filter(|_| has(0)).chain(items.iter().filter(|_| has(1))).cloned().collect();
        events.push(json!({"type": "response.completed", "response": {"output": output}}));
        let reply = stream(Format::Responses, &events).unwrap();
        assert_eq!(
            json!([reply.text, reply.tool_calls]),
            json!(["A", [{"id": "c", "name": "look", "arguments": {"a": 1}}]]),
            "{copies}"
        );
    }
    let failed = json!({"type": "response.failed", "response": {"error": {"code": "server_error", "message": "boom"}}});
    assert!(stream(Format::Responses, &[failed]).unwrap_err().message.ends_with("boom"));
    assert_eq!(stream(Format::Responses, &deltas), Err(Error::cut()));
}

#[test]
fn responses_calls_stay_apart_without_an_index_and_none_is_lost() {
    let call = |name| json!({"type": "function_call", "call_id": name, "name": name, "arguments": json!({"for": name}).to_string()});
    let added = |name| json!({"type": "response.output_item.added", "item": call(name)});
    let arguments = |name| json!({"type": "response.function_call_arguments.delta", "item_id": name, "delta": call(name)["arguments"]});
    let done = json!({"type": "response.output_item.done", "item": call("a")});
    let end =
        json!({"type": "response.completed", "response": {"output": [call("a"), call("b"), call("c")]}});
    let reply =
        stream(Format::Responses, &[added("a"), arguments("a"), added("b"), arguments("b"), done, end])
            .unwrap();
    let calls: Value =
        reply.tool_calls.iter().map(|call| json!([call.name, call.arguments["for"]])).collect();
    assert_eq!(calls, json!([["a", "a"], ["b", "b"], ["c", "c"]]));
}

#[test]
fn text_and_names_are_whole_however_a_server_numbers_or_parts_them() {
    let choice = |index, text| json!({"choices": [{"index": index, "delta": {"content": text}}]});
    assert_eq!(stream(Format::Chat, &[choice(0, "a"), choice(1, "b"), choice(2, "c")]).unwrap().text, "abc");
    assert_eq!(stream(Format::Chat, &[choice(0, ""), choice(0, "a"), choice(1, "b")]).unwrap().text, "a");
    let both = json!({"choices": [{"delta": {"content": ""}, "message": {"content": "A"}, "finish_reason": "stop"}]});
    assert_eq!(stream(Format::Chat, &[both]).unwrap().text, "A");
    let name = |piece| delta(json!({"tool_calls": [{"index": 0, "function": {"name": piece}}]}));
    assert_eq!(stream(Format::Chat, &[name("get_"), name("city")]).unwrap().tool_calls[0].name, "get_city");
    let no_call = after_text(json!({"choices": [{"delta": {}, "finish_reason": "tool_calls"}]})).unwrap();
    assert_eq!((no_call.finish_reason, no_call.warnings.len()), (Some(FinishReason::Stop), 1));
}
