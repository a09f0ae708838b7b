//! Says which calls a rule is about: by wire format, by vendor, and by a model's family and version.

use crate::{Kind, dialect::Format};

type Version = (u8, u8);

const NEWEST: Version = (u8::MAX, 0);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    Claude,
    Gemini,
    Gpt,
    Grok,
    /// OpenAI's o1, o3 and o4.
    OSeries,
}

pub(super) struct ModelName {
    id: String,
    pub family: Option<Family>,
    /// Whether the id is a vendor's own. On someone's server a name proves nothing.
    pub is_vendors: bool,
    /// This is 0.0 for an id that has no version, unless it stands for the latest model.
    version: Version,
}

impl ModelName {
    pub fn parse(id: &str) -> Self {
        let id = id.to_ascii_lowercase();
        let words: Vec<_> = id.split(|c: char| !c.is_ascii_alphanumeric()).collect();
        let found = (0..words.len()).find_map(|place| Some((family_of(&words[place..])?, place)));
        let numbered = found.and_then(|(_, place)| version_in(&words[place + 1..]));
        let version = numbered.unwrap_or(if words.contains(&"latest") { NEWEST } else { (0, 0) });
        Self { family: found.map(|(family, _)| family), is_vendors: true, version, id }
    }
}

fn family_of(words: &[&str]) -> Option<Family> {
    match words {
        ["claude", ..] => Some(Family::Claude),
        ["gemini", ..] => Some(Family::Gemini),
        ["gpt", "oss", ..] => None,
        ["gpt", ..] => Some(Family::Gpt),
        ["grok", ..] => Some(Family::Grok),
        ["o1" | "o3" | "o4", ..] => Some(Family::OSeries),
        _ => None,
    }
}

/// Reads the 4.5 of `sonnet-4-5-20250929` or of `4.5-preview`. A date is no part of a version, and nor is the
/// 35 that Azure writes for 3.5.
fn version_in(words: &[&str]) -> Option<Version> {
    let number = |word: &str| word.parse::<u8>().ok().filter(|&number| number < 30 && word.len() <= 2);
    let (place, major) = words.iter().take(2).enumerate().find_map(|(place, word)| {
        let digits = word.strip_suffix('o').unwrap_or(word);
        Some((place, number(digits)?))
    })?;
    Some((major, words.get(place + 1).and_then(|word| number(word)).unwrap_or(0)))
}

#[derive(Clone, Copy)]
pub(super) struct Selector {
    format: Option<Format>,
    kinds: &'static [Kind],
    family: Option<Family>,
    since: Version,
    before: Option<Version>,
    /// The id must hold one of these, if there are any.
    words: &'static [&'static str],
}

pub(super) const ANY: Selector =
    Selector { format: None, kinds: &[], family: None, since: (0, 0), before: None, words: &[] };

impl Selector {
    pub const fn speaking(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    pub const fn on(self, kinds: &'static [Kind]) -> Self {
        Self { kinds, ..self }
    }

    pub const fn of(self, family: Family) -> Self {
        Self { family: Some(family), ..self }
    }

    pub const fn since(self, major: u8, minor: u8) -> Self {
        Self { since: (major, minor), ..self }
    }

    pub const fn before(self, major: u8, minor: u8) -> Self {
        Self { before: Some((major, minor)), ..self }
    }

    pub const fn named(self, words: &'static [&'static str]) -> Self {
        Self { words, ..self }
    }

    pub fn matches(&self, kind: Kind, format: Format, name: &ModelName) -> bool {
        let is_of_family = |family| name.family == Some(family) && name.is_vendors;
        self.format.is_none_or(|wanted| wanted == format)
            && (self.kinds.is_empty() || self.kinds.contains(&kind))
            && self.family.is_none_or(is_of_family)
            && name.version >= self.since
            && self.before.is_none_or(|end| name.version < end)
            && (self.words.is_empty() || self.words.iter().any(|word| name.id.contains(word)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_gives_its_family_and_version_on_every_host() {
        for (id, family, version) in [
            ("claude-3-5-sonnet-20241022", Some(Family::Claude), (3, 5)),
            ("claude-sonnet-4-20250514", Some(Family::Claude), (4, 0)),
            ("us.anthropic.claude-opus-4-6-v1:0", Some(Family::Claude), (4, 6)),
            ("anthropic/claude-sonnet-4.5", Some(Family::Claude), (4, 5)),
            ("claude-sonnet-5@20260630", Some(Family::Claude), (5, 0)),
            ("gpt-5-2025-08-07", Some(Family::Gpt), (5, 0)),
            ("ft:gpt-4o-mini:acme::1", Some(Family::Gpt), (4, 0)),
            ("gpt-35-turbo-16", Some(Family::Gpt), (0, 0)),
            ("gemini-flash-latest", Some(Family::Gemini), NEWEST),
            ("openai/o3-mini", Some(Family::OSeries), (0, 0)),
            ("openai/gpt-oss-20b", None, (0, 0)),
        ] {
            let name = ModelName::parse(id);
            assert_eq!((name.family, name.version), (family, version), "{id}");
        }
    }
}
