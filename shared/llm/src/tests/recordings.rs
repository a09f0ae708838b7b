//! Real providers' recorded replies, from the folders that `ASKD_WIRE_DIR` lists, as `PATH` does. Each has a folder for
//! each dialect, and in that one for each case: `case.json`, `response.body`, and perhaps
//! `followup.request.json`.

use std::{fs, path::PathBuf};

use serde_json::{Value, json};

use super::{prepare, read};
use crate::{Api, Error, ErrorKind, FinishReason, Kind, Message, Reply, Request, dialect::Format, embed};

struct Case {
    folder: PathBuf,
    about: Value,
    body: Vec<u8>,
    kind: Kind,
}

fn cases(kind: &str) -> Vec<Case> {
    let roots = std::env::var("ASKD_WIRE_DIR").expect("ASKD_WIRE_DIR");
    let folders = std::env::split_paths(&roots)
        .flat_map(|root| fs::read_dir(root).unwrap())
        .flat_map(|dialect| fs::read_dir(dialect.unwrap().path()).into_iter().flatten());
    let case = |folder: PathBuf| {
        let about: Value = serde_json::from_slice(&fs::read(folder.join("case.json")).unwrap()).unwrap();
        let named = |name: &Value| serde_json::from_value::<Kind>(name.clone()).ok();
        let of_dialect = if about["dialect"] == "openai" || about["dialect"] == "responses" {
            Kind::OpenaiCompatible
        } else {
            named(&about["dialect"]).unwrap()
        };
        Case {
            kind: named(&about["provider"]).filter(|&kind| kind != Kind::Vertex).unwrap_or(of_dialect),
            body: fs::read(folder.join("response.body")).unwrap(),
            about,
            folder,
        }
    };
    let cases: Vec<_> = folders
        .map(|folder| case(folder.unwrap().path()))
        .filter(|case| case.about["kind"] == kind)
        .collect();
    println!("{} recordings of the kind {kind}", cases.len());
    assert!(!cases.is_empty());
    cases
}

impl Case {
    fn dialect(&self) -> Format {
        if self.about["dialect"] == "responses" {
            Format::Responses
        } else {
            self.kind.vendor().dialect.into()
        }
    }

    fn read(&self) -> Result<Reply, Error> {
        read(self.dialect(), [&self.body[..]])
    }

    /// One byte at a time is every split at once.
    fn assert_splits_agree(&self) {
        for size in [1, 2, 7, 61, 1000] {
            assert_eq!(
                read(self.dialect(), self.body.chunks(size)),
                self.read(),
                "{:?} in pieces of {size}",
                self.folder
            );
        }
    }
}

#[test]
#[ignore = "needs the recordings"]
fn every_answer_reads_right_however_it_is_split() {
    for case in cases("chat") {
        let reply = case.read().unwrap();
        let expect = &case.about["expect"];
        let extra = &case.about["extra"];
        let name = &case.folder;
        case.assert_splits_agree();
        assert_eq!(
            json!([reply.text, reply.reasoning]),
            json!([expect["text"], expect["reasoning"]]),
            "{name:?}"
        );
        assert!(extra["refusal"].is_null() || extra["refusal"] == reply.refusal, "{name:?}");

        if let Some(cited) = extra["annotations"].as_array() {
            let fields = |source: &Value| {
                json!([source["url"], source["title"], source["start_index"], source["end_index"]])
            };
            let sources = reply.sources.iter().map(|source| fields(&json!(source)));
            assert!(sources.eq(cited.iter().map(fields)), "{name:?}");
        }
        assert_eq!(reply.warnings, [], "{name:?}");

        let expected_call = |call: &Value| {
            json!([
                call["name"],
                if call["arguments"].is_null() { &call["arguments_raw"] } else { &call["arguments"] }
            ])
        };
        let calls: Vec<_> = reply.tool_calls.iter().map(|call| json!([call.name, call.arguments])).collect();
        assert_eq!(
            calls,
            expect["tool_calls"].as_array().unwrap().iter().map(expected_call).collect::<Vec<_>>(),
            "{name:?}"
        );
        if !extra["tool_call_ids"].is_null() {
            assert_eq!(
                reply.tool_calls.iter().map(|call| &*call.id).collect::<Value>(),
                extra["tool_call_ids"],
                "{name:?}"
            );
        }

        let finish_reason = expect["finish_reason"].as_str().map(|reason| match reason {
            "length" | "max_output_tokens" | "max_tokens" | "MAX_TOKENS" => FinishReason::Length,
            _ if !calls.is_empty() => FinishReason::ToolCalls,
            "stop" | "completed" | "end_turn" | "stop_sequence" | "STOP" => FinishReason::Stop,
            _ => FinishReason::ContentFilter,
        });
        assert_eq!(reply.finish_reason, finish_reason, "{name:?}");

        // The recordings hold each provider's own counts, some of which leave a part out.
        let part = |name: &str| extra[name].as_u64().unwrap_or(0);
        let left_out = match case.dialect() {
            Format::Anthropic | Format::Bedrock => (part("cached_tokens") + part("cache_write_tokens"), 0),
            Format::Gemini => (0, part("reasoning_tokens")),
            Format::Chat | Format::Responses => (0, 0),
        };
        let counts = expect["input_tokens"].as_u64().map(|input| {
            [
                input + left_out.0,
                expect["output_tokens"].as_u64().unwrap_or(0) + left_out.1,
                part("cached_tokens"),
            ]
        });
        assert_eq!(
            reply
                .usage
                .map(|usage| [usage.input_tokens, usage.output_tokens, usage.cached_tokens].map(u64::from)),
            counts,
            "{name:?}"
        );
        assert!(
            extra["reasoning_tokens"].is_null()
                || extra["reasoning_tokens"] == reply.usage.unwrap().reasoning_tokens,
            "{name:?}"
        );
    }
}

#[test]
#[ignore = "needs the recordings"]
fn a_shortened_answer_is_cut_or_has_lost_nothing_but_its_counts() {
    for case in cases("chat") {
        let whole = Reply { usage: None, cost_usd: None, ..case.read().unwrap() };
        let length = case.body.len();
        let mut cut = 0;
        for length in (0..length)
            .step_by(length / 150 + 1)
            .chain((length.saturating_sub(900)..length).step_by(length / 2000 + 1))
        {
            match read(case.dialect(), [&case.body[..length]]) {
                Ok(reply) => {
                    assert_eq!(
                        Reply { usage: None, cost_usd: None, ..reply },
                        whole,
                        "{:?} at {length}",
                        case.folder
                    )
                }
                Err(error) => {
                    assert_eq!(error.kind, ErrorKind::StreamCut, "{:?} at {length}", case.folder);
                    cut += 1;
                }
            }
        }
        assert!(cut > 10, "{:?}", case.folder);
    }
}

#[test]
#[ignore = "needs the recordings"]
fn every_error_gives_its_reason_and_its_kind() {
    for case in cases("error") {
        let status = case.about["status"].as_u64().unwrap() as u16;
        let headers = case.about["headers"].as_object().unwrap().iter();
        let headers = headers
            .map(|(name, value)| (name.parse().unwrap(), value.as_str().unwrap().parse().unwrap()))
            .collect();
        let error = if status == 200 {
            case.assert_splits_agree();
            case.read().unwrap_err()
        } else {
            Error::from_response(status, &headers, &case.body)
        };
        assert!(
            error.message.ends_with(case.about["expect"]["message"].as_str().unwrap()),
            "{:?}: {error}",
            case.folder
        );

        let name = case.folder.file_name().unwrap().to_str().unwrap();
        let kinds = [
            (&["context-length", "too-large", "anthropic-error-429"][..], ErrorKind::ContextTooLong),
            (&["401", "403", "bad-key"], ErrorKind::Auth),
            (&["529", "in-stream", "gpustack"], ErrorKind::Unavailable),
            (&["429"], ErrorKind::RateLimited),
        ];
        let kind = kinds.into_iter().find(|(words, _)| words.iter().any(|word| name.contains(word)));
        assert!(kind.is_none_or(|(_, kind)| kind == error.kind), "{name}: {:?}", error.kind);
        assert!(name != "gemini-error-429" || error.wait_hint.unwrap().as_secs() == 48);
    }
}

#[test]
#[ignore = "needs the recordings"]
fn every_embedding_reads_right() {
    for case in cases("embedding") {
        let texts = vec![String::new(); case.about["expect"]["count"].as_u64().unwrap() as usize];
        let read =
            embed::read(case.kind.vendor().dialect, &serde_json::from_slice(&case.body).unwrap(), &texts)
                .unwrap();
        assert!(
            read.vectors.iter().all(|vector| case.about["expect"]["dimensions"] == vector.len()),
            "{:?}",
            case.folder
        );
    }
}

#[test]
#[ignore = "needs the recordings"]
fn a_follow_up_echoes_what_the_recorded_one_does() {
    let mut compared = 0;
    for case in cases("chat") {
        let Ok(recorded) = fs::read(case.folder.join("followup.request.json")) else { continue };
        let Reply { text, reasoning, tool_calls, echo, .. } = case.read().unwrap();
        let question = Message::User { text: "Q".into(), attachments: Vec::new() };
        let request = Request {
            messages: vec![question, Message::Assistant { text, reasoning, tool_calls, echo }],
            ..Request::default()
        };
        let api = (case.dialect() == Format::Responses).then_some(Api::Responses);
        let (_, ours, _) = prepare(case.kind, api, &request);
        let theirs = serde_json::from_slice(&recorded).unwrap();
        if api.is_some() {
            assert_items_match(&ours, &theirs, &case);
        } else {
            assert_eq!(assistant_turn(ours, &case), assistant_turn(theirs, &case), "{:?}", case.folder);
        }
        compared += 1;
    }
    assert!(compared > 0);
}

/// The recorded clients differ in whether they send ids, and one recording's quotation marks were made plain.
fn assert_items_match(ours: &Value, theirs: &Value, case: &Case) {
    let ours: Value =
        serde_json::from_str(&ours.to_string().replace('’', "'").replace(['“', '”'], "\\\"")).unwrap();
    let mut items = ours["input"].as_array().unwrap()[1..].to_vec();
    let [_, recorded @ .., _] = &theirs["input"].as_array().unwrap()[..] else { panic!("{:?}", case.folder) };
    if recorded.iter().all(|item| item["id"].is_null()) {
        items.iter_mut().for_each(|item| drop(item.as_object_mut().unwrap().shift_remove("id")));
    }
    assert_eq!(items, recorded, "{:?}", case.folder);
    assert_eq!(ours["include"], theirs["include"]);
}

/// Returns the last assistant turn, without the quirks of the client that made the recording.
fn assistant_turn(request: Value, case: &Case) -> Value {
    fn tidy(value: &mut Value, is_gemini: bool) {
        match value {
            Value::Array(items) => {
                for item in items {
                    tidy(item, is_gemini);
                }
            }
            Value::Object(fields) => {
                let is_call = fields.contains_key("function") || (is_gemini && fields.contains_key("args"));
                fields.retain(|name, _| {
                    name != "prefix" && !(is_call && name == if is_gemini { "id" } else { "index" })
                });
                if let Some(Value::String(signature)) = fields.get_mut("thoughtSignature") {
                    *signature = signature.replace('-', "+").replace('_', "/");
                }
                for field in fields.values_mut() {
                    tidy(field, is_gemini);
                }
            }
            _ => {}
        }
    }
    let is_gemini = case.dialect() == Format::Gemini;
    let turns = request[if is_gemini { "contents" } else { "messages" }].as_array().unwrap();
    let mut turn =
        turns.iter().rfind(|turn| turn["role"] == "assistant" || turn["role"] == "model").unwrap().clone();
    tidy(&mut turn, is_gemini);
    turn
}
