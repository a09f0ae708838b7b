use proptest::{prelude::*, test_runner::RngSeed};
use serde_json::json;

use crate::{Error, ErrorKind, FinishReason, Reader, Reply};

const FINISH: &str = r#"data: {"choices":[{"delta":{},"finish_reason":"stop"}]}"#;
const USAGE: &str = r#"data: {"choices":[],"usage":{"prompt_tokens":7,"completion_tokens":3}}"#;
const DONE: &str = "data: [DONE]";

fn text(text: &str) -> String {
    format!("data: {}", json!({"model": "m", "choices": [{"index": 0, "delta": {"content": text}}]}))
}

fn read<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> Result<Reply, Error> {
    let mut reader = Reader::default();
    for piece in pieces {
        reader.feed(piece)?;
    }
    reader.finish()?;
    Ok(reader.into_reply())
}

fn read_events(events: &[&str]) -> Result<Reply, Error> {
    read([events.join("\n\n").as_bytes()])
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_split_of_the_bytes_reads_the_same(
        words in prop::collection::vec("[a-z \n\"\\\\é東京😀]{0,6}", 1..12),
        line_end in prop::sample::select(vec!["\n", "\r\n", "\r"]),
        sizes in prop::collection::vec(1..40usize, 1..20),
    ) {
        let mut events: Vec<String> = words.iter().map(|word| text(word)).collect();
        events.extend([": keep-alive", FINISH, USAGE, DONE, ""].map(String::from));
        let body = events.join(&line_end.repeat(2));
        let (mut rest, mut sizes) = (body.as_bytes(), sizes.iter().cycle());
        let reply = read(std::iter::from_fn(|| {
            let size = rest.len().min(*sizes.next()?);
            rest.split_off(..size).filter(|piece| !piece.is_empty())
        }))?;
        prop_assert_eq!(&reply.text, &words.concat());
        prop_assert_eq!(reply.usage.map(|usage| usage.total()), Some(10));
        prop_assert_eq!(reply, read([body.as_bytes()])?);
    }
}

#[test]
fn a_stream_shortened_before_its_finish_reason_is_cut() {
    let body = [&text("東京"), &text("!"), FINISH].join("\n\n");
    for length in 0..body.len() {
        let error = read([&body.as_bytes()[..length]]).unwrap_err();
        assert_eq!(error.kind, ErrorKind::StreamCut, "at {length} bytes");
    }
}

#[test]
fn either_end_marker_is_enough() {
    assert_eq!(read_events(&[&text("a"), FINISH]).unwrap().finish_reason, Some(FinishReason::Stop));
    assert_eq!(read_events(&[&text("a"), DONE]).unwrap().text, "a");
}

#[test]
fn an_error_under_status_200_is_a_failure_in_every_form() {
    let body = r#"{"error":{"message":"out of memory"}}"#;
    for form in [format!("data: {body}"), format!("event: error\ndata: {body}"), format!("error: {body}")] {
        let error = read_events(&[&text("a"), FINISH, &form, DONE]).unwrap_err();
        assert!(error.message.ends_with("out of memory"), "{form}: {error}");
    }
    assert!(read([body.as_bytes()]).unwrap_err().message.ends_with("out of memory"));
}

#[test]
fn a_server_that_ignores_stream_is_read_too() {
    let body = json!({"choices": [{"message": {"content": "whole"}, "finish_reason": "length"}]});
    let reply = read([body.to_string().as_bytes()]).unwrap();
    assert_eq!((&*reply.text, reply.finish_reason), ("whole", Some(FinishReason::Length)));
}

#[test]
fn an_endless_event_or_answer_stops_at_a_named_limit() {
    let endless_line = vec![b'x'; 5 << 20];
    assert!(read([&endless_line[..]]).unwrap_err().message.contains("4 MiB"));
    let event = text(&"x".repeat(1 << 20));
    assert!(read_events(&[&event, &event, &event, DONE]).unwrap_err().message.contains("2 MiB"));
}
