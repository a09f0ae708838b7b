//! Sorts an error into its kind. Statuses are not enough for that, so these are the words that vendors use.

use super::{ErrorKind, body::Report};

const TOO_LONG: &[&str] = &[
    "context length",
    "context_length",
    "context size",
    "context window",
    "context limit",
    "context the overflows",
    "context overflow",
    "maximum context",
    "prompt is too long",
    "prompt too long",
    "prompt exceeds",
    "prompt length",
    "input is too long",
    "input too long",
    "input is too large",
    "input length",
    "input token count",
    "input tokens exceed",
    "too many input tokens",
    "too many tokens",
    "too many total text bytes",
    "request too large",
    "length of the messages",
    "messages is too long",
    "model token limit",
    "maximum number of tokens",
    "maximum model length",
    "max_model_len",
    "max_seq_len",
    "prompt token count",
    "max_tokens must be at least 1, got -",
    "more than max tokens",
    "max message tokens",
    "'messages': array too long",
    "tokens per request",
    "`inputs` must have less than",
    "`inputs` tokens",
];

/// The model wrote something that the provider could not parse. It may do better at the next try.
const BAD_GENERATION: &[&str] = &[
    "tool_use_failed",
    "json_validate_failed",
    "output_parse_failed",
    "failed_generation",
    "tool call validation failed",
    "error parsing tool call",
    "failed to parse tool call",
    "model produced invalid",
    "model generated invalid",
];

const NO_CREDIT: &[&str] = &[
    "insufficient_quota",
    "billing_error",
    "credit balance",
    "insufficient balance",
    "insufficient credits",
];

const BAD_KEY: &[&str] = &["api_key_invalid", "incorrect api key", "api key not valid"];

/// Some servers refuse with a 500, because their chat template or their parser has thrown an exception.
const REFUSED_BY_EXCEPTION: &[&str] = &[
    "jinja",
    "chat template",
    "templateerror",
    "raise_exception",
    "roles must alternate",
    "system message must",
    "not supported",
    "does not support",
    "unsupported",
    "unknown parameter",
    "failed to load image",
    "cannot use",
    "missing data required for image",
];

pub(crate) fn has_any(text: &str, phrases: &[&str]) -> bool {
    phrases.iter().any(|phrase| text.contains(phrase))
}

/// `should_retry` is what the header `x-should-retry` says.
pub(super) fn classify(status: Option<u16>, report: &Report, should_retry: Option<bool>) -> ErrorKind {
    let reason = report.reason.to_lowercase();
    let labelled = |names| has_any(&report.labels, names);
    let says = |phrases| has_any(&reason, phrases) || labelled(phrases);
    if status == Some(402) || says(NO_CREDIT) {
        return ErrorKind::Quota;
    }
    if says(BAD_KEY) {
        return ErrorKind::Auth;
    }
    if says(BAD_GENERATION) {
        return ErrorKind::Unavailable;
    }
    if status == Some(429) || (status != Some(413) && labelled(&["rate_limit", "throttling"])) {
        // An ordinary rate limit also advises a shorter prompt, but waiting cures it.
        let can_never_fit = match should_retry {
            Some(should_retry) => !should_retry && says(TOO_LONG),
            None => says(&["request too large"]),
        };
        return if can_never_fit { ErrorKind::ContextTooLong } else { ErrorKind::RateLimited };
    }
    let is_refusal =
        status.is_some_and(|status| status < 500) || labelled(&["invalid_request", "validation"]);
    // A busy server also advises a larger context, so its word alone is not enough.
    let is_too_long = says(TOO_LONG) && (is_refusal || says(&["exceed", "too long", "too large"]));
    if is_too_long || labelled(&["context_length_exceeded", "exceed_context_size"]) {
        return ErrorKind::ContextTooLong;
    }
    match status {
        Some(403) if is_about_content(&reason) => ErrorKind::Rejected,
        Some(401 | 403) => ErrorKind::Auth,
        Some(408) => ErrorKind::Timeout,
        Some(413) => ErrorKind::ContextTooLong,
        Some(500 | 501) | None if says(REFUSED_BY_EXCEPTION) => ErrorKind::Rejected,
        Some(409 | 424 | 498 | 500..) => ErrorKind::Unavailable,
        Some(_) => ErrorKind::Rejected,
        None if labelled(&["authentication", "invalid_api_key", "permission_error"]) => ErrorKind::Auth,
        None if is_refusal || labelled(&["invalid_prompt", "invalid_image"]) => ErrorKind::Rejected,
        None => ErrorKind::Unavailable,
    }
}

pub(super) fn is_about_unknown_model(reason: &str) -> bool {
    const GONE: &[&str] = &[
        "does not exist",
        "not exist",
        "not found",
        "no such model",
        "unknown model",
        "invalid model",
        "not a valid model",
        "identifier is invalid",
        "model is not supported.",
        "decommissioned",
        "has been deprecated",
        "retired",
        "shut down",
        "no longer available",
        "end of its life",
    ];
    // LiteLLM ends every error with the name of the model.
    let reason = reason.split("received model group").next().unwrap_or(reason);
    // Anthropic's whole message is the word "model" and the id.
    reason.starts_with("model: ") || (has_any(reason, &["model", "deployment"]) && has_any(reason, GONE))
}

pub(super) fn is_about_content(reason: &str) -> bool {
    let words = [
        "flagged",
        "moderation",
        "safety system",
        "filtered",
        "content filter",
        "content policy",
        "content management",
        "inappropriate",
        "sensitive",
        "inspection",
    ];
    has_any(reason, &words)
}

pub(super) fn is_about_files(reason: &str) -> bool {
    const FILES: &[&str] = &[
        "image",
        "pdf",
        "audio",
        "mime",
        "media type",
        "data-uri",
        "multimodal",
        "multi-modal",
        " vision",
        "file_data",
        "file data",
        "file size",
        "file type",
        "payload size",
        "chatcompletionrequestcontent",
    ];
    has_any(reason, FILES)
}
