//! JSON schemas, for tools' arguments and structured answers. A `$ref` never leaves the schema.

use std::time::{Duration, Instant};

use askd_json_schema::{Failure, TIME_LIMIT};
use serde_json::Value;
use tokio::{
    runtime::{Handle, RuntimeFlavor},
    sync::Semaphore,
};

use crate::{Error, Result};

pub(crate) const MAX_SCHEMA_BYTES: usize = 64 << 10;
/// Nearly every check ends within this time, on the thread that wants it.
const QUICK_TIME: Duration = Duration::from_millis(10);
/// An honest check that is large, or that met a busy machine, ends within this. It waits for no other.
const MEDIUM_TIME: Duration = Duration::from_millis(300);
/// The rest hold a thread each, and take turns at one core.
static SLOW_CHECKS: Semaphore = Semaphore::const_new(16);
static SLOW_TURN: parking_lot::Mutex<()> = parking_lot::Mutex::new(());

/// Refuses what is not a usable schema.
pub fn check(field: &str, schema: &Value) -> Result<()> {
    if !schema.is_object() || schema.to_string().len() > MAX_SCHEMA_BYTES {
        return Err(Error::Invalid(format!(
            "{field} must be a JSON schema: an object of at most {MAX_SCHEMA_BYTES} bytes"
        )));
    }
    run(schema, None).map_err(|why| Error::Invalid(format!("{field} is not a valid JSON schema: {why:.300}")))
}

/// Says where `value` departs from `schema`, in words that a model can act on.
pub fn validate(schema: &Value, value: &Value) -> Result<(), String> {
    run(schema, Some(value)).map_err(|failure| failure.to_string())
}

fn run(schema: &Value, value: Option<&Value>) -> Result<(), Failure> {
    let within = |limit| askd_json_schema::run(schema, value, Instant::now() + limit);
    let is_settled = |outcome: &Result<(), Failure>| *outcome != Err(Failure::OutOfTime);
    let quick = within(QUICK_TIME);
    if is_settled(&quick) {
        return quick;
    }
    off_the_runtime(|| {
        let medium = within(MEDIUM_TIME);
        if is_settled(&medium) {
            return medium;
        }
        let _place = SLOW_CHECKS.try_acquire().map_err(|_| Failure::OutOfTime)?;
        let _turn = SLOW_TURN.lock();
        within(TIME_LIMIT)
    })
}

/// Hands this thread's other tasks to another thread first, so that no stream waits for `work`.
fn off_the_runtime<T>(work: impl FnOnce() -> T) -> T {
    let can_hand_over =
        Handle::try_current().is_ok_and(|runtime| runtime.runtime_flavor() == RuntimeFlavor::MultiThread);
    if can_hand_over { tokio::task::block_in_place(work) } else { work() }
}

/// Parses the JSON value in an answer. A model with no native mode tends to put it in a Markdown fence.
pub fn parse_answer(text: &str) -> Result<Value, String> {
    let fenced = text.trim().strip_prefix("```").and_then(|rest| rest.strip_suffix("```"));
    let json = fenced.map_or(text, |inside| inside.trim_start_matches("json"));
    askd_llm::text::parse_json(json).map_err(|error| format!("it is not JSON ({error})"))
}

/// Whether an answer begins as an object or a list does, and not with a Markdown fence or other words.
pub fn starts_as_json(text: &str) -> bool {
    text.trim_start().starts_with(['{', '['])
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_reference_to_a_file_or_url_is_refused() {
        for target in ["file:///schema.json", "http://127.0.0.1:1/schema.json"] {
            assert!(check("schema", &json!({"$ref": target})).is_err(), "{target}");
        }
    }

    #[test]
    fn a_schema_that_refers_to_itself_ends() {
        for schema in [json!({"$ref": "#"}), json!({"allOf": [{"$ref": "#"}], "type": "object"})] {
            assert_eq!(validate(&schema, &json!({})).is_ok(), check("schema", &schema).is_ok());
        }
    }
}
