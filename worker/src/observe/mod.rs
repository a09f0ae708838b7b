//! What the worker tells operators of a call: its metrics, a warning if it failed, and its span.

pub mod spans;

use std::{collections::HashSet, sync::LazyLock};

use askd_core::{
    model::Chat,
    store::{Claimed, LedgerEntry},
};
use metrics::{counter, histogram};
use parking_lot::Mutex;

/// Tenants choose their providers' names, so only this many become labels.
const MAX_PROVIDER_LABELS: usize = 50;

/// `status` is the provider's HTTP status.
pub fn call_ended(claimed: &Claimed, call: &LedgerEntry, status: Option<u16>) {
    let provider = label_of(&call.provider);
    counter!("askd_tokens_total", "kind" => "input").increment(call.usage.input_tokens.into());
    counter!("askd_tokens_total", "kind" => "output").increment(call.usage.output_tokens.into());
    if let Some(seconds) = call.times.seconds_to_first_chunk() {
        histogram!("askd_call_first_chunk_seconds", "provider" => provider).record(seconds);
    }
    if let Some(finished_at) = call.times.finished_at {
        histogram!("askd_call_seconds", "provider" => provider)
            .record((finished_at - call.times.started_at).as_seconds_f64());
    }
    if call.error.is_none() {
        return;
    }
    counter!("askd_provider_errors_total", "code" => call.outcome.clone()).increment(1);
    counter!("askd_call_errors_total", "provider" => provider, "code" => call.outcome.clone()).increment(1);
    // The provider's own words stay out of the log, since they may quote the request.
    tracing::warn!(
        tenant = %claimed.chat.key.tenant,
        user = call.user,
        chat = %claimed.chat.key.chat,
        ask = %claimed.claim.ask,
        attempt = call.attempt,
        provider = call.provider,
        model = call.model,
        status,
        error = call.outcome,
        "a call to a provider failed"
    );
}

/// The tool's own words stay out of the log, since they may quote its arguments.
pub fn tool_failed(chat: &Chat, tool: &str) {
    tracing::warn!(
        tenant = %chat.key.tenant,
        user = chat.spec.user,
        chat = %chat.key.chat,
        tool = format!("{tool:.100}"),
        "a call to a tool failed"
    );
}

fn label_of(provider: &str) -> &'static str {
    static LABELS: LazyLock<Mutex<HashSet<&'static str>>> = LazyLock::new(Mutex::default);
    let mut labels = LABELS.lock();
    match labels.get(provider) {
        Some(label) => label,
        None if labels.len() >= MAX_PROVIDER_LABELS => "other",
        None => {
            let label = &*String::from(provider).leak();
            labels.insert(label);
            label
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_providers_makes_few_labels() {
        let labels: HashSet<_> = (0..1000).map(|number| label_of(&number.to_string())).collect();
        assert_eq!(labels.len(), MAX_PROVIDER_LABELS + 1);
        assert_eq!((label_of("7"), label_of("999")), ("7", "other"));
    }
}
