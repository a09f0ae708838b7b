//! Finds a maker's model on a host that has its own ids for it.

use std::collections::BTreeMap;

use crate::{Kind, ModelFacts};

/// Resolves a model on a host of other vendors' models. Returns the id to send for `wanted`, which may be
/// the maker's own name for it, and the facts among `known` that apply.
pub fn hosted_id<'a>(
    kind: Kind,
    region: &str,
    wanted: &str,
    known: &'a BTreeMap<String, ModelFacts>,
) -> Option<(String, &'a ModelFacts)> {
    if !matches!(kind, Kind::Bedrock | Kind::Openrouter | Kind::Vertex) {
        return None;
    }
    let wanted_stem = stem(wanted);
    // The stem's last word rules out most ids more cheaply than making their stems would.
    let last_word = wanted_stem.rsplit('-').next().unwrap_or_default();
    let namesakes = || known.iter().filter(|(id, _)| id.contains(last_word) && stem(id) == wanted_stem);
    let (first, facts) = namesakes().next()?;
    if kind != Kind::Bedrock {
        // An id with its own date is one that Vertex takes as it is.
        return Some((if wanted.contains('@') { wanted } else { first }.into(), facts));
    }
    if wanted.contains(['.', ':']) && wanted.contains(maker_of(first)) {
        return Some((wanted.into(), facts));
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
    let is_version = |word: &str| {
        ["latest", "default", "v1"].contains(&word) || word.starts_with('v') && word.contains(':')
    };
    parts
        .flat_map(|part| part.split(['-', '@']))
        .filter(|word| !is_date(word) && !is_version(word))
        .collect::<Vec<_>>()
        .join("-")
}

#[cfg(test)]
mod tests {
    use super::*;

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
        let dated = "claude-sonnet-4-5@20250929";
        assert_eq!(id_on(Kind::Vertex, "", "claude-sonnet-4-5-20250929", &[dated]).as_deref(), Some(dated));
    }
}
