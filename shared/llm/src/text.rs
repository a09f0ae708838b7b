//! Makes JSON from outside safe to parse and to store.
//!
//! PostgreSQL refuses NUL and serde_json refuses half a surrogate pair, so both become U+FFFD
//! here, before anything else sees them.

use std::borrow::Cow;

use serde_json::Value;

const MAX_DEPTH: usize = 64;

const REPLACEMENT: &str = "\\ufffd";
const ESCAPE_LEN: usize = REPLACEMENT.len();

/// Cleans one JSON document.
pub fn clean_json(json: &str) -> Cow<'_, str> {
    clean(json, None)
}

/// Cleans and parses one document. What is parsed here is later stored inside other JSON, and must
/// still be readable there, so it may be only half as deep as serde_json allows.
pub fn parse_json(json: &str) -> Result<Value, String> {
    fn is_within(value: &Value, depth: usize) -> bool {
        match value {
            Value::Array(items) => depth > 0 && items.iter().all(|item| is_within(item, depth - 1)),
            Value::Object(fields) => depth > 0 && fields.values().all(|field| is_within(field, depth - 1)),
            _ => true,
        }
    }
    let value = serde_json::from_str(&clean_json(json)).map_err(|error| error.to_string())?;
    if is_within(&value, MAX_DEPTH) {
        Ok(value)
    } else {
        Err(format!("it is nested past the limit of {MAX_DEPTH} levels"))
    }
}

/// Cleans a stream of JSON documents, in which a provider may end one string with the first half
/// of a surrogate pair and start the next with the second.
#[derive(Default)]
pub(crate) struct StreamCleaner {
    held_half: Option<u16>,
}

impl StreamCleaner {
    pub fn clean<'a>(&mut self, json: &'a str) -> Cow<'a, str> {
        clean(json, Some(&mut self.held_half))
    }
}

fn clean<'a>(json: &'a str, mut held_half: Option<&mut Option<u16>>) -> Cow<'a, str> {
    let bytes = json.as_bytes();
    let mut cleaned = String::new();
    let mut copied = 0;
    let mut at = 0;
    while let Some(found) = bytes.get(at..).and_then(|rest| memchr::memchr(b'\\', rest)) {
        let start = at + found;
        let Some(unit) = code_unit(json, start) else {
            at = start + 2;
            continue;
        };
        at = start + ESCAPE_LEN;
        let replacement: Cow<str> = match (unit, held_half.as_deref_mut()) {
            (0xD800..=0xDBFF, _) if matches!(code_unit(json, at), Some(0xDC00..=0xDFFF)) => {
                at += ESCAPE_LEN;
                continue;
            }
            (0xD800..=0xDBFF, Some(held)) if bytes.get(at) == Some(&b'"') => {
                *held = Some(unit);
                "".into()
            }
            (0xDC00..=0xDFFF, Some(held)) if json[..start].ends_with('"') => match held.take() {
                Some(first) => format!("\\u{first:04x}\\u{unit:04x}").into(),
                None => REPLACEMENT.into(),
            },
            (0 | 0xD800..=0xDFFF, _) => REPLACEMENT.into(),
            _ => continue,
        };
        cleaned.push_str(&json[copied..start]);
        cleaned.push_str(&replacement);
        copied = at;
    }
    if copied == 0 { json.into() } else { (cleaned + &json[copied..]).into() }
}

fn code_unit(json: &str, at: usize) -> Option<u16> {
    let hex = json.get(at..at + ESCAPE_LEN)?.strip_prefix("\\u")?;
    u16::from_str_radix(hex, 16).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(json: &str) -> String {
        serde_json::from_str(json).unwrap()
    }

    #[test]
    fn nul_and_lone_halves_become_the_replacement_character() {
        let json = r#""a\u0000b\ud83dc\ude00d\ud83d""#;
        assert_eq!(parsed(&clean_json(json)), "a\u{fffd}b\u{fffd}c\u{fffd}d\u{fffd}");
    }

    #[test]
    fn whole_pairs_and_escaped_backslashes_are_left_alone() {
        let json = r#""\ud83d\ude00 \\u0000 \u00e9 \é""#;
        assert!(matches!(clean_json(json), Cow::Borrowed(_)));
    }

    #[test]
    fn a_pair_split_over_two_events_is_joined() {
        let mut cleaner = StreamCleaner::default();
        assert_eq!(parsed(&cleaner.clean(r#""hi \ud83d""#)), "hi ");
        assert_eq!(parsed(&cleaner.clean(r#""\ude00!""#)), "😀!");
    }
}
