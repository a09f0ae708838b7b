//! Bounds what a schema's regular expressions cost to compile.

use std::{
    collections::HashSet,
    time::{Duration, Instant},
};

use jsonschema::{PatternOptions, Regex};
use serde_json::json;

use crate::{Failure, metered::Metered};

/// A few characters can compile to megabytes. The engine does not tell the size, so each of these is tried as a limit.
const SIZES: [usize; 5] = [4 << 10, 32 << 10, 256 << 10, 2 << 20, 10 << 20];
const MAX_TOTAL_SIZE: usize = 32 << 20;
const COMPILE_TIME_PER_KIB: Duration = Duration::from_micros(10);
const CACHE_BYTES: usize = 256 << 10;

/// Patterns come from strangers, so they run on the engine that takes linear time.
pub(crate) fn options() -> PatternOptions<Regex> {
    PatternOptions::regex().dfa_size_limit(CACHE_BYTES)
}

/// Returns a bound on the compiled size of the largest pattern, or 0 if there are none.
pub(crate) fn largest_size(patterns: &HashSet<String>, deadline: Instant) -> Result<usize, Failure> {
    let mut sizes = Vec::new();
    for pattern in patterns {
        sizes.push(size_of(pattern, deadline)?);
        if sizes.iter().sum::<usize>() > MAX_TOTAL_SIZE {
            return Err(Failure::Invalid(
                "its patterns are too large together; use smaller counts in {}".into(),
            ));
        }
    }
    Ok(sizes.into_iter().max().unwrap_or(0))
}

fn size_of(pattern: &str, deadline: Instant) -> Result<usize, Failure> {
    let schema = json!({"pattern": pattern});
    let mut refusal = String::new();
    for size in SIZES {
        // Compiling cannot be interrupted, so it starts only if there is time for it.
        if Instant::now() + COMPILE_TIME_PER_KIB * (size >> 10) as u32 > deadline {
            return Err(Failure::OutOfTime);
        }
        match jsonschema::options_for::<Metered>()
            .with_pattern_options(options().size_limit(size))
            .build(&schema)
        {
            Ok(_) => return Ok(size),
            Err(error) => refusal = error.to_string(),
        }
    }
    Err(Failure::Invalid(refusal))
}
