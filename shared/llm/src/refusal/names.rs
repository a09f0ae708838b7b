//! What each feature is called in a request's body, and in a provider's complaint about it.

use serde_json::Value;

use crate::{
    Feature::{self, *},
    Message, ToolChoice,
    dialect::Format,
    error::has_any,
    fit::Fitted,
    profile::Features,
};

/// A complaint that has one of these is about that feature, whichever parameters it names too.
const PHRASES: &[(Feature, &[&str])] = &[
    (PromptCache, &["cache_control", "cachecontrol", "cachepoint", "prompt_cache", "prompt caching"]),
    (EncryptedReasoning, &["encrypted content is not supported", "reasoning.encrypted_content"]),
    (
        PastReasoning,
        &[
            "signature",
            "encrypted content",
            "encrypted_content",
            "reasoning_content",
            "reasoning_details",
            "reasoningcontent",
            "extra_content",
            "thinking` block",
            "thinking block",
            "'reasoning' item",
            "type 'reasoning'",
            "property 'reasoning'",
            "item with id",
        ],
    ),
    (
        ReasoningSummary,
        &["reasoning summar", "reasoning.summary", "includethoughts", "include_thoughts", "thinking.display"],
    ),
    (
        RepeatedRoles,
        &["alternat", "successive user", "consecutive user", "first message must", "must start with a user"],
    ),
    (TopP, &["cannot both be specified"]),
    (
        SystemRole,
        &[
            "system role",
            "role 'system'",
            "support 'system'",
            "system message",
            "developer instruction",
            "system prompt",
        ],
    ),
];

/// Parameters' names, in lower case and without underscores, so that `top_p` and `topP` are one.
const NAMES: &[(Feature, &[&str])] = &[
    (Temperature, &["temperature"]),
    (TopP, &["topp"]),
    (Stop, &["stop", "stopsequences"]),
    (Seed, &["seed", "randomseed"]),
    (PresencePenalty, &["presencepenalty", "penalty", "penalties"]),
    (FrequencyPenalty, &["frequencypenalty", "penalty", "penalties"]),
    (
        ReasoningEffort,
        &["reasoningeffort", "effort", "thinkingconfig", "thinkingbudget", "thinkinglevel", "budgettokens"],
    ),
    (MaxCompletionTokens, &["maxcompletiontokens"]),
    (MaxTokens, &["maxtokens", "maxoutputtokens", "maxnewtokens"]),
    (ForcedTool, &["toolchoice", "functioncallingconfig"]),
    (SingleTool, &["paralleltoolcalls", "disableparalleltooluse"]),
    (StrictTools, &["strict"]),
    (
        Schema,
        &[
            "responseformat",
            "jsonschema",
            "responsejsonschema",
            "responsemimetype",
            "outputconfig",
            "textformat",
        ],
    ),
    (JsonMode, &["responseformat", "jsonobject"]),
    (StreamOptions, &["streamoptions", "includeusage"]),
    (Streaming, &["stream", "streaming"]),
    (Store, &["store"]),
    (Verbosity, &["verbosity"]),
    (EncryptedReasoning, &["include"]),
];

/// These are ordinary words too, so they count only in quotes or in a complaint about a parameter.
const ORDINARY: &[&str] = &["stop", "seed", "strict", "stream", "streaming", "store", "include", "effort"];

/// These count only if no parameter is named.
const HINTS: &[(Feature, &[&str])] = &[
    (MaxTokens, &["maximum tokens", "max tokens", "max_completion_tokens", "output tokens"]),
    (
        MaxCompletionTokens,
        &[
            "maximum tokens",
            "max tokens",
            "max_tokens",
            "max_new_tokens",
            "maxoutputtokens",
            "completion tokens",
        ],
    ),
    (ForcedTool, &["tool choice", "forced tool"]),
    (Schema, &["structured output", "json schema", "json mode", "text.format"]),
    (ReasoningEffort, &["thinking", "reasoning"]),
];

/// Returns the feature among those `sent` that a complaint is about.
pub(super) fn blamed(sent: Features, parameter: Option<&str>, reason: &str) -> Option<Feature> {
    let first_with = |table: &[(Feature, &[&str])], matches: &dyn Fn(&[&str]) -> bool| {
        table
            .iter()
            .find(|(feature, names)| sent.has(*feature) && matches(names))
            .map(|(feature, _)| *feature)
    };
    let parameter = parameter.unwrap_or_default().to_lowercase();
    let is_in_quotes =
        |word: &str| ['\'', '"', '`'].iter().any(|quote| reason.contains(&format!("{quote}{word}{quote}")));
    let is_about_parameter = has_any(
        reason,
        &["param", "argument", "field", "property", "not permitted", "to stream", "with stream", "streaming"],
    );
    let is_meant = |word: &&str| {
        !ORDINARY.contains(word) || is_about_parameter || reason.starts_with(word) || is_in_quotes(word)
    };
    // A complaint names what is wrong before it names what to use instead.
    let mut words = words_in(&parameter).chain(words_in(reason).filter(is_meant));
    let named = |word: &str| {
        let word = word.replace('_', "");
        first_with(NAMES, &|names| names.contains(&&*word))
    };
    first_with(PHRASES, &|phrases| has_any(reason, phrases) || has_any(&parameter, phrases))
        .or_else(|| words.find_map(named))
        .or_else(|| first_with(HINTS, &|phrases| has_any(reason, phrases)))
}

fn words_in(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
}

/// Returns the features that a request has, and could do without.
pub(crate) fn features_in(fitted: &Fitted, body: &Value, may_change_api: bool) -> Features {
    let Fitted { request, format, profile, .. } = fitted;
    let params = &request.params;
    let has_field = |name: &str| body.get(name).is_some();
    let has_past_reasoning = |message: &Message| matches!(message, Message::Assistant { reasoning, echo, .. } if !reasoning.is_empty() || !echo.is_empty());
    let has_new_name = has_field("max_completion_tokens");
    let mut features = Features::default();
    for (feature, is_sent) in [
        (Temperature, params.temperature.is_some()),
        (TopP, params.top_p.is_some()),
        (Stop, params.stop.is_some()),
        (Seed, params.seed.is_some()),
        (Verbosity, params.verbosity.is_some()),
        (PresencePenalty, params.presence_penalty.is_some()),
        (FrequencyPenalty, params.frequency_penalty.is_some()),
        (ReasoningEffort, params.reasoning_effort.is_some()),
        (
            ReasoningSummary,
            *format != Format::Chat && (fitted.is_reasoning() || params.reasoning_summary.is_some()),
        ),
        (EncryptedReasoning, *format == Format::Responses),
        (PastReasoning, request.messages.iter().any(has_past_reasoning)),
        (MaxTokens, params.max_tokens.is_some() && !has_new_name),
        (MaxCompletionTokens, params.max_tokens.is_some() && has_new_name),
        (ForcedTool, request.tool_use.choice != ToolChoice::Auto),
        (SingleTool, request.tool_use.is_single),
        (StrictTools, !request.tool_use.strict.is_empty()),
        (Schema, request.schema.is_some()),
        (JsonMode, fitted.uses_json_mode),
        (Streaming, request.streams),
        (StreamOptions, has_field("stream_options")),
        (Store, *format == Format::Responses),
        (PromptCache, request.cache != Default::default() || has_field("prompt_cache_options")),
        (SystemRole, !request.instructions.is_empty()),
        (RepeatedRoles, true),
        (ChatApi, may_change_api && profile.takes(ResponsesApi)),
        (ResponsesApi, may_change_api),
    ] {
        if is_sent && profile.takes(feature) {
            features.add(feature);
        }
    }
    features
}
