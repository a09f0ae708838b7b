//! Small streams of our own, in every dialect.

use aws_smithy_eventstream::frame::write_message_to;
use aws_smithy_types::event_stream::{Header, HeaderValue, Message};
use proptest::{prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

use super::read;
use crate::{Dialect, Error, ErrorKind, FinishReason, Reply};

const DIALECTS: [Dialect; 4] = [Dialect::Openai, Dialect::Anthropic, Dialect::Gemini, Dialect::Bedrock];
const FINISH: &str = r#"data: {"choices":[{"delta":{},"finish_reason":"stop"}]}"#;
const DONE: &str = "data: [DONE]";
const ODD_VALUES: &[&str] = &[
    "null",
    "true",
    "-1",
    "1.5",
    "4294967295",
    "18446744073709551615",
    "1e999",
    "[]",
    "[[]]",
    "[null]",
    "[{}]",
    "{}",
    r#""""#,
    r#""\u0000""#,
    r#""\ud83d""#,
    r#""</think>é""#,
];

fn frame(kind: &str, name: &str, payload: &Value) -> Vec<u8> {
    let header = |name: String, value: &str| Header::new(name, HeaderValue::String(value.to_owned().into()));
    let message = Message::new(payload.to_string()).add_header(header(":message-type".into(), kind));
    let mut bytes = Vec::new();
    write_message_to(&message.add_header(header(format!(":{kind}-type"), name)), &mut bytes).unwrap();
    bytes
}

/// Thinks "Hm", says `words`, and calls `look` with `{"at": 1}`, for 10 tokens in (4 cached) and 3 out.
/// Its last event is the one that makes it whole.
fn stream(dialect: Dialect, words: &[String], line_end: &str) -> Vec<u8> {
    let said = |event: fn(&String) -> Value| words.iter().map(event).collect::<Vec<_>>();
    let events = match dialect {
        Dialect::Openai => {
            let delta = |delta| json!({"choices": [{"delta": delta}]});
            let call = |function| delta(json!({"tool_calls": [{"index": 0, "function": function}]}));
            let usage = json!({"prompt_tokens": 10, "completion_tokens": 3, "prompt_tokens_details": {"cached_tokens": 4}});
            let end = json!({"choices": [{"delta": {}, "finish_reason": "tool_calls"}], "usage": usage});
            let calling = vec![
                call(json!({"name": "look", "arguments": "{\"at\""})),
                call(json!({"arguments": ":1}"})),
                end,
            ];
            [
                vec![delta(json!({"reasoning": "Hm"}))],
                said(|word| json!({"choices": [{"delta": {"content": word}}]})),
                calling,
            ]
        }
        Dialect::Anthropic => [
            vec![
                json!({"type": "message_start", "message": {"usage": {"input_tokens": 6, "cache_read_input_tokens": 4, "output_tokens": 1}}}),
                json!({"type": "content_block_delta", "index": 0, "delta": {"thinking": "Hm"}}),
                json!({"type": "ping"}),
            ],
            said(|word| json!({"type": "content_block_delta", "index": 1, "delta": {"text": word}})),
            vec![
                json!({"type": "content_block_start", "index": 2, "content_block": {"type": "tool_use", "id": "t", "name": "look", "input": {}}}),
                json!({"type": "content_block_delta", "index": 2, "delta": {"partial_json": "{\"at\":1}"}}),
                json!({"type": "message_delta", "delta": {"stop_reason": "tool_use"}, "usage": {"output_tokens": 3}}),
                json!({"type": "message_stop"}),
            ],
        ],
        Dialect::Gemini => {
            let usage = json!({"promptTokenCount": 10, "cachedContentTokenCount": 4, "candidatesTokenCount": 2, "thoughtsTokenCount": 1});
            let call = json!({"content": {"parts": [{"functionCall": {"name": "look", "args": {"at": 1}}}]}, "finishReason": "STOP"});
            [
                vec![json!({"candidates": [{"content": {"parts": [{"text": "Hm", "thought": true}]}}]})],
                said(|word| json!({"candidates": [{"content": {"parts": [{"text": word}]}}]})),
                vec![json!({"candidates": [call], "usageMetadata": usage})],
            ]
        }
        Dialect::Bedrock => {
            let delta =
                |index, delta| ("contentBlockDelta", json!({"contentBlockIndex": index, "delta": delta}));
            let start =
                json!({"contentBlockIndex": 2, "start": {"toolUse": {"toolUseId": "t", "name": "look"}}});
            let mut events = vec![delta(0, json!({"reasoningContent": {"text": "Hm"}}))];
            events.extend(words.iter().map(|word| delta(1, json!({"text": word}))));
            events.extend([
                ("contentBlockStart", start),
                delta(2, json!({"toolUse": {"input": "{\"at\":1}"}})),
            ]);
            events.push((
                "metadata",
                json!({"usage": {"inputTokens": 6, "cacheReadInputTokens": 4, "outputTokens": 3}}),
            ));
            events.push(("messageStop", json!({"stopReason": "tool_use"})));
            return events.iter().flat_map(|(name, payload)| frame("event", name, payload)).collect();
        }
    };
    let events = events.concat().into_iter().map(|event| format!(": keep-alive{line_end}data: {event}"));
    events.collect::<Vec<_>>().join(&line_end.repeat(2)).into()
}

fn text(text: &str) -> String {
    format!("data: {}", json!({"choices": [{"delta": {"content": text}}]}))
}

fn read_openai(events: &[&str]) -> Result<Reply, Error> {
    read(Dialect::Openai, [events.join("\n\n").as_bytes()])
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_split_of_the_bytes_reads_the_same(
        dialect in prop::sample::select(&DIALECTS),
        words in prop::collection::vec("[a-z \n\"\\\\é東京😀<]{0,6}", 1..12),
        line_end in prop::sample::select(vec!["\n", "\r\n", "\r"]),
        sizes in prop::collection::vec(1..40usize, 1..20),
    ) {
        let body = stream(dialect, &words, line_end);
        let mut rest = &body[..];
        let mut sizes = sizes.iter().cycle();
        let reply = read(dialect, std::iter::from_fn(|| {
            let size = rest.len().min(*sizes.next()?);
            rest.split_off(..size).filter(|piece| !piece.is_empty())
        }))?;
        prop_assert_eq!((&*reply.text, &*reply.reasoning, reply.finish_reason), (&*words.concat(), "Hm", Some(FinishReason::ToolCalls)));
        prop_assert_eq!(json!([reply.tool_calls[0].name, reply.tool_calls[0].arguments]), json!(["look", {"at": 1}]));
        prop_assert_eq!(reply.usage.map(|usage| [usage.input_tokens, usage.cached_tokens, usage.output_tokens]), Some([10, 4, 3]));
    }

    #[test]
    fn damaged_bytes_never_panic(dialect in prop::sample::select(&DIALECTS), damage in prop::collection::vec(any::<(usize, u8)>(), 1..6)) {
        let mut body = stream(dialect, &["東京".into()], "\n");
        for (place, byte) in damage {
            let place = place % body.len();
            body[place] = byte;
        }
        let outcome = read(dialect, [&body[..]]);
        prop_assert!(outcome.is_ok() || outcome.is_err_and(|error| !error.message.is_empty()));
    }

    #[test]
    fn damaged_events_never_panic(
        dialect in prop::sample::select(&DIALECTS[..3]),
        damage in prop::collection::vec((any::<usize>(), prop::sample::select(ODD_VALUES)), 1..4),
    ) {
        let mut body = String::from_utf8(stream(dialect, &["<think>東".into(), "京".into()], "\n"))?;
        for (place, odd) in damage {
            // The field gets the odd value, and its own goes to a field that nobody reads.
            let values: Vec<_> = body.match_indices("\":").map(|(start, _)| start + 2).collect();
            body.insert_str(values[place % values.len()], &format!("{odd},\"_\":"));
        }
        match read(dialect, [body.as_bytes()]) {
            Ok(reply) => prop_assert!(!reply.text.contains('\0') && !reply.reasoning.contains('\0')),
            Err(error) => prop_assert!(!error.message.is_empty()),
        }
    }

    #[test]
    fn think_tags_are_found_wherever_chunks_end(size in 1..12usize) {
        let pieces: Vec<_> = b"\n<think>a < b</think>c<think>".chunks(size).map(|piece| text(str::from_utf8(piece).unwrap())).collect();
        let reply = read_openai(&[&pieces.join("\n\n"), DONE])?;
        prop_assert_eq!((&*reply.reasoning, &*reply.text), ("a < b", "c<think>"));
    }
}

#[test]
fn a_stream_shortened_anywhere_is_cut() {
    for dialect in DIALECTS {
        let body = stream(dialect, &["東京".into()], "\n");
        for length in 0..body.len() {
            assert_eq!(
                read(dialect, [&body[..length]]).unwrap_err().kind,
                ErrorKind::StreamCut,
                "{dialect:?} at {length}"
            );
        }
    }
}

#[test]
fn either_of_openais_end_markers_is_enough() {
    assert_eq!(read_openai(&[&text("a"), FINISH]).unwrap().finish_reason, Some(FinishReason::Stop));
    assert_eq!(read_openai(&[&text("a"), DONE]).unwrap().text, "a");
}

#[test]
fn an_error_under_status_200_is_a_failure_in_every_form() {
    let body = r#"{"error":{"message":"out of memory"}}"#;
    for form in [format!("data: {body}"), format!("event: error\ndata: {body}"), format!("error: {body}")] {
        let error = read_openai(&[&text("a"), FINISH, &form, DONE]).unwrap_err();
        assert!(error.message.ends_with("out of memory"), "{form}: {error}");
    }
    for dialect in DIALECTS {
        assert!(read(dialect, [body.as_bytes()]).unwrap_err().message.ends_with("out of memory"));
    }
    for (name, kind) in [
        ("throttlingException", ErrorKind::RateLimited),
        ("validationException", ErrorKind::Rejected),
        ("modelStreamErrorException", ErrorKind::Unavailable),
    ] {
        let error =
            read(Dialect::Bedrock, [&frame("exception", name, &json!({"message": "Why"}))[..]]).unwrap_err();
        assert!(error.kind == kind && error.message.ends_with("Why"), "{name}: {error:?}");
    }
}

#[test]
fn a_reply_that_is_not_streamed_reads_too() {
    for (dialect, body) in DIALECTS.into_iter().zip([
        json!({"choices": [{"message": {"content": "whole"}, "finish_reason": "length"}]}),
        json!({"type": "message", "content": [{"type": "text", "text": "whole"}], "stop_reason": "max_tokens"}),
        json!([{"candidates": [{"content": {"parts": [{"text": "whole"}]}, "finishReason": "MAX_TOKENS"}]}]),
        json!({"output": {"message": {"content": [{"text": "whole"}]}}, "stopReason": "max_tokens"}),
    ]) {
        let reply = read(dialect, [body.to_string().as_bytes()]).unwrap();
        assert_eq!((&*reply.text, reply.finish_reason), ("whole", Some(FinishReason::Length)), "{dialect:?}");
    }
}

#[test]
fn calls_with_no_index_or_no_id_stay_apart() {
    let call = |piece: Value| format!("data: {}", json!({"choices": [{"delta": {"tool_calls": [piece]}}]}));
    let whole = |name| json!({"name": name, "arguments": "{}"});
    for pieces in [
        [json!({"function": whole("a")}), json!({"function": whole("b")})],
        [
            json!({"index": 0, "id": "1", "function": {"name": "a"}}),
            json!({"index": 0, "id": "2", "function": whole("b")}),
        ],
    ] {
        let reply = read_openai(&[&pieces.map(call).join("\n\n"), FINISH]).unwrap();
        assert_eq!(
            reply.tool_calls.iter().map(|call| json!([call.name, call.arguments])).collect::<Value>(),
            json!([["a", {}], ["b", {}]])
        );
    }
}

#[test]
fn an_endless_event_or_answer_stops_at_a_named_limit() {
    for endless in [vec![b'x'; 5 << 20], vec![0, 255, 255, 255]] {
        assert!(read(Dialect::Bedrock, [&endless[..]]).unwrap_err().message.contains("4 MiB"));
    }
    let event = text(&"x".repeat(1 << 20));
    assert!(read_openai(&[&event, &event, &event, DONE]).unwrap_err().message.contains("2 MiB"));
}
