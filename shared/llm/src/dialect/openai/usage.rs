//! Reads token counts from OpenAI and its imitators, which disagree on their names and on what each includes.

use serde_json::Value;

use crate::{Reply, Usage, dialect::count};

/// Keeps the counts in `counts`, if it has any. Some servers send zeros in every chunk but one.
pub(in crate::dialect) fn read_usage(counts: &Value, reply: &mut Reply) {
    if let Some(usage) = usage(counts).filter(|usage| usage.total() > 0) {
        reply.usage = Some(usage);
    }
    // OpenRouter knows which model it routed to, and what that cost.
    reply.cost_usd = counts["cost"].as_f64().filter(|cost| *cost >= 0.0).or(reply.cost_usd);
}

fn usage(counts: &Value) -> Option<Usage> {
    let first = |places: &[&str]| {
        let given = places.iter().filter_map(|place| count(counts.pointer(place)?));
        given.reduce(|first, later| if first > 0 { first } else { later })
    };
    // llama.cpp's `timings` count only the part of the prompt that was not cached.
    let timed = || Some(first(&["/prompt_n"])?.saturating_add(first(&["/cache_n"]).unwrap_or(0)));
    let mut input =
        first(&["/prompt_tokens", "/input_tokens", "/promptTokens", "/promptTokenCount"]).or_else(timed)?;
    let counted = |places| first(places).unwrap_or(0);
    let mut output = counted(&[
        "/completion_tokens",
        "/output_tokens",
        "/completionTokens",
        "/candidatesTokenCount",
        "/predicted_n",
    ]);
    let cached = counted(&[
        "/prompt_tokens_details/cached_tokens",
        "/input_tokens_details/cached_tokens",
        "/prompt_cache_hit_tokens",
        "/cache_read_input_tokens",
        "/cached_tokens",
        "/num_cached_tokens",
        "/cache_n",
    ]);
    let written = counted(&[
        "/prompt_tokens_details/cache_write_tokens",
        "/input_tokens_details/cache_write_tokens",
        "/cache_creation_input_tokens",
    ]);
    let reasoning = counted(&[
        "/completion_tokens_details/reasoning_tokens",
        "/output_tokens_details/reasoning_tokens",
        "/reasoning_tokens",
        "/thoughtsTokenCount",
    ]);

    // A gateway to Claude may pass on Anthropic's count of input, which leaves out the cache.
    let in_cache = cached.saturating_add(written);
    let total = counted(&["/total_tokens", "/totalTokens", "/totalTokenCount"]);
    let is_anthropics = first(&["/cache_read_input_tokens", "/cache_creation_input_tokens"]).is_some();
    let adds_up = input.saturating_add(output).saturating_add(in_cache) == total;
    if is_anthropics && (in_cache > input || adds_up) {
        input = input.saturating_add(in_cache);
    }
    // xAI and Gemini leave reasoning out of the output, but it is paid for and the total has it.
    if total == 0 && reasoning > output {
        output = output.saturating_add(reasoning);
    }
    output = output.max(total.saturating_sub(input)).max(reasoning);
    Some(Usage {
        input_tokens: input,
        output_tokens: output,
        cached_tokens: cached,
        cache_write_tokens: written,
        reasoning_tokens: reasoning,
        estimated: false,
    })
}
