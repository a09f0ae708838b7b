//! What is known of models: their limits, abilities and prices.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Kind, Usage};

/// The snapshot comes from models.dev. `data/README.md` has the credit, and `scripts/update-models` makes it.
pub const SNAPSHOT: &str = include_str!("../data/models.jsonl");

/// Null means not known.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ModelFacts {
    pub name: Option<String>,
    pub context_window: Option<u32>,
    pub max_output_tokens: Option<u32>,
    pub capabilities: Option<Vec<Capability>>,
    pub prices: Option<Prices>,
    /// False for a model that cannot stream. Its answer arrives as one chunk.
    pub stream: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Capability {
    Tools,
    Reasoning,
    StructuredOutput,
    Vision,
    Pdf,
    Audio,
    Embeddings,
}

/// US dollars for a million tokens.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Prices {
    pub input: f64,
    pub output: f64,
    /// The price of `input` where absent, as is `cache_write`.
    pub cached_input: Option<f64>,
    pub cache_write: Option<f64>,
}

impl ModelFacts {
    /// Returns these facts, with `base` filling in what they leave out.
    pub fn over(self, base: Self) -> Self {
        Self {
            name: self.name.or(base.name),
            context_window: self.context_window.or(base.context_window),
            max_output_tokens: self.max_output_tokens.or(base.max_output_tokens),
            capabilities: self.capabilities.or(base.capabilities),
            prices: self.prices.or(base.prices),
            stream: self.stream.or(base.stream),
        }
    }

    /// A model of which nothing is known gets the benefit of the doubt.
    pub fn may_have(&self, capability: Capability) -> bool {
        self.capabilities.as_ref().is_none_or(|known| known.contains(&capability))
    }
}

impl Prices {
    /// Returns the cost in dollars. Cached tokens are part of the input and reasoning is part of the output, so
    /// each is priced once.
    pub fn cost(&self, usage: &Usage) -> f64 {
        let fresh =
            usage.input_tokens.saturating_sub(usage.cached_tokens).saturating_sub(usage.cache_write_tokens);
        let parts = [
            (fresh, self.input),
            (usage.cached_tokens, self.cached_input.unwrap_or(self.input)),
            (usage.cache_write_tokens, self.cache_write.unwrap_or(self.input)),
            (usage.output_tokens, self.output),
        ];
        parts.into_iter().map(|(tokens, price)| f64::from(tokens) * price).sum::<f64>() / 1e6
    }

    pub fn are_sane(&self) -> bool {
        [Some(self.input), Some(self.output), self.cached_input, self.cache_write]
            .into_iter()
            .flatten()
            .all(|price| (0.0..=1e6).contains(&price))
    }
}

pub fn snapshot() -> impl Iterator<Item = (Kind, String, ModelFacts)> {
    SNAPSHOT.lines().map(|line| serde_json::from_str(line).expect("a test reads every line"))
}

/// Resolves a model on a host of other vendors' models. Returns the id to send for `wanted`, which may be
/// the maker's own name for it, and the facts among `known` that apply.
pub fn hosted_id<'a>(
    kind: Kind,
    region: &str,
    wanted: &str,
    known: &'a BTreeMap<String, ModelFacts>,
) -> Option<(String, &'a ModelFacts)> {
    if !matches!(kind, Kind::Bedrock | Kind::Openrouter) {
        return None;
    }
    let namesakes = || known.iter().filter(|(id, _)| stem(id) == stem(wanted));
    let (first, facts) = namesakes().next()?;
    if kind == Kind::Openrouter || wanted.contains(['.', ':']) && wanted.contains(maker_of(first)) {
        return Some((if kind == Kind::Openrouter { first } else { wanted }.into(), facts));
    }
    // Most models on Bedrock answer only through an inference profile, such as `eu.anthropic.…`.
    let area =
        region.split('-').next().map(|area| if area == "ap" { "apac" } else { area }).unwrap_or_default();
    let profile = [area, "global"]
        .into_iter()
        .find_map(|area| namesakes().find(|(id, _)| id.starts_with(&format!("{area}."))));
    let bare = first.find(maker_of(first)).map_or(&**first, |start| &first[start..]);
    Some(profile.map_or_else(|| (format!("{area}.{bare}"), facts), |(id, facts)| (id.clone(), facts)))
}

/// Returns the maker's name, such as the `anthropic` of `eu.anthropic.claude-…`.
fn maker_of(id: &str) -> &str {
    id.split('.').take_while(|part| part.bytes().all(|byte| byte.is_ascii_lowercase())).last().unwrap_or(id)
}

/// Strips an id of its area, maker, date and version.
fn stem(id: &str) -> String {
    let name = id.rsplit('/').next().unwrap_or(id);
    let parts = name
        .split('.')
        .skip_while(|part| part.bytes().all(|byte| byte.is_ascii_lowercase()) && name.contains('.'));
    let is_date = |word: &str| word.len() == 8 && word.bytes().all(|byte| byte.is_ascii_digit());
    let is_version =
        |word: &str| word == "latest" || word == "v1" || word.starts_with('v') && word.contains(':');
    parts
        .flat_map(|part| part.split('-'))
        .filter(|word| !is_date(word) && !is_version(word))
        .collect::<Vec<_>>()
        .join("-")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cached_and_reasoning_tokens_are_priced_once() {
        let prices = Prices { input: 10.0, output: 100.0, cached_input: Some(1.0), cache_write: None };
        let usage = Usage {
            input_tokens: 1000,
            cached_tokens: 600,
            cache_write_tokens: 100,
            output_tokens: 50,
            reasoning_tokens: 40,
            estimated: false,
        };
        assert_eq!(prices.cost(&usage), (300.0 * 10.0 + 600.0 + 100.0 * 10.0 + 5000.0) / 1e6);
    }

    #[test]
    fn the_snapshot_has_every_vendors_default_model() {
        for kind in Kind::HOSTED {
            let default = kind.vendor().default_model;
            assert!(snapshot().any(|(vendor, id, _)| vendor == kind && Some(&*id) == default), "{default:?}");
        }
    }

    #[test]
    fn a_makers_own_name_finds_the_model_on_a_host() {
        const BARE: &str = "anthropic.claude-sonnet-4-5-20250929-v1:0";
        let id_on = |kind, region, wanted: &str, ids: &[&str]| {
            hosted_id(
                kind,
                region,
                wanted,
                &ids.iter().map(|&id| (id.into(), ModelFacts::default())).collect(),
            )
            .map(|(id, _)| id)
        };
        let eu = format!("eu.{BARE}");
        let global = format!("global.{BARE}");
        assert_eq!(
            id_on(Kind::Bedrock, "eu-west-1", "claude-sonnet-4-5", &[BARE, &eu, &global]),
            Some(eu.clone())
        );
        assert_eq!(
            id_on(Kind::Bedrock, "us-east-1", "claude-sonnet-4-5-20250929", &[&eu, &global]),
            Some(global)
        );
        assert_eq!(
            id_on(Kind::Bedrock, "us-east-1", "claude-sonnet-4-5", &[&eu]),
            Some(format!("us.{BARE}"))
        );
        assert_eq!(id_on(Kind::Bedrock, "us-east-1", &eu, &[BARE]), Some(eu));
        assert_eq!(id_on(Kind::Bedrock, "us-east-1", "claude-sonnet-4", &[BARE]), None);
        let routed = "anthropic/claude-sonnet-4.5";
        assert_eq!(id_on(Kind::Openrouter, "", "claude-sonnet-4-5", &[routed]).as_deref(), Some(routed));
    }
}
