//! Checks values against JSON schemas that come from strangers. A `$ref` never leaves its schema, and no schema or
//! value can take unbounded time or memory.
//!
//! This is a crate of its own because `jsonschema` is generic: whichever crate calls it compiles most of it
//! again. Here that happens beside the other crates, and not after every edit to them.

mod metered;
mod patterns;
mod survey;

use std::time::{Duration, Instant};

use metered::{Budget, Metered, MeteredValue};
use serde_json::Value;

/// How long [`check`] and [`validate`] may take.
pub const TIME_LIMIT: Duration = Duration::from_secs(2);
/// Explaining a mismatch keeps an error for each subschema that was tried, so it may try only this many.
const MAX_EXPLAINED_STEPS: usize = 200_000;
/// Following references takes a few frames each. Only the pages that are touched become memory.
const STACK_BYTES: usize = 256 << 20;

#[derive(Debug, PartialEq, Eq)]
pub enum Failure {
    /// The schema is not usable, or the value does not match it.
    Invalid(String),
    /// There was no result by the deadline.
    OutOfTime,
}

impl std::fmt::Display for Failure {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.pad(match self {
            Self::Invalid(why) => why,
            Self::OutOfTime => "it is too costly to check",
        })
    }
}

/// Says why `schema` is not a usable schema, if it is not.
pub fn check(schema: &Value) -> Result<(), String> {
    run(schema, None, Instant::now() + TIME_LIMIT).map_err(|failure| failure.to_string())
}

/// Says where `value` departs from `schema`, in words that a model can act on.
pub fn validate(schema: &Value, value: &Value) -> Result<(), String> {
    run(schema, Some(value), Instant::now() + TIME_LIMIT).map_err(|failure| failure.to_string())
}

/// Checks `schema`, and then `value` against it if there is one. It gives up soon after `deadline`.
pub fn run(schema: &Value, value: Option<&Value>, deadline: Instant) -> Result<(), Failure> {
    let survey = survey::of(schema).map_err(Failure::Invalid)?;
    let largest_pattern = patterns::largest_size(&survey.patterns, deadline)?;
    let work = || {
        compile_and_validate(schema, value, Budget::new(deadline, largest_pattern), survey.steps_per_value)
    };
    if !survey.is_deep {
        return work();
    }
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        thread.ok().and_then(|thread| thread.join().ok()).unwrap_or(Err(Failure::OutOfTime))
    })
}

fn compile_and_validate(
    schema: &Value,
    value: Option<&Value>,
    budget: Budget,
    steps_per_value: usize,
) -> Result<(), Failure> {
    let validator =
        jsonschema::options_for::<Metered>().with_pattern_options(patterns::options()).build(schema);
    let validator = validator.map_err(|error| Failure::Invalid(error.to_string()))?;
    let Some(value) = value.map(MeteredValue) else { return Ok(()) };
    if budget.spend_on(|| validator.is_valid(value)).ok_or(Failure::OutOfTime)? {
        return Ok(());
    }
    // Only the first problem is reported: there can be billions, and the crate gathers them all before it
    // yields any.
    let explanation = budget.with_max_visits(MAX_EXPLAINED_STEPS / steps_per_value).spend_on(|| {
        let error = validator.validate(value).err()?;
        Some(format!("at `{:.300}`: {:.300}", error.instance_path().to_string(), error.to_string()))
    });
    match explanation.flatten() {
        Some(why) => Err(Failure::Invalid(why)),
        // The caller may try again with more time, and get the better message.
        None if Instant::now() >= budget.deadline => Err(Failure::OutOfTime),
        None => Err(Failure::Invalid("it does not match the schema".into())),
    }
}
