//! The facts about vendors' models that come with askd.

use std::{collections::BTreeMap, sync::OnceLock};

use crate::{Kind, ModelFacts};

type Models = BTreeMap<String, ModelFacts>;

/// `data/README.md` names the sources, and `scripts/update-models.py` makes it.
pub const SNAPSHOT: &str = include_str!("../../data/models.jsonl");

pub fn snapshot() -> impl Iterator<Item = (Kind, String, ModelFacts)> {
    SNAPSHOT.lines().map(read_line)
}

fn read_line(line: &str) -> (Kind, String, ModelFacts) {
    serde_json::from_str(line).expect("a test reads every line")
}

/// Returns a vendor's models by id. They are parsed at the first call, so unused vendors take no memory.
pub fn vendor_models(kind: Kind) -> &'static Models {
    static PARSED: OnceLock<BTreeMap<Kind, OnceLock<Models>>> = OnceLock::new();
    static NONE: Models = Models::new();
    let vendors = PARSED.get_or_init(|| Kind::hosted().map(|kind| (kind, OnceLock::new())).collect());
    let Some(models) = vendors.get(&kind) else { return &NONE };
    models.get_or_init(|| {
        let start = format!("[\"{}\",", kind.vendor().name);
        let rows = SNAPSHOT.lines().filter(|line| line.starts_with(&start)).map(read_line);
        rows.map(|(_, id, facts)| (id, facts)).collect()
    })
}

/// Finds a model by the id that a reply gives, which may end in a date that the snapshot's id lacks.
pub fn vendor_model(kind: Kind, id: &str) -> Option<&'static ModelFacts> {
    const DATE: &str = "-2026-01-31";
    let is_date = |text: &str| {
        text.starts_with("-20") && text.bytes().all(|byte| byte == b'-' || byte.is_ascii_digit())
    };
    let undated = || {
        let (name, date) = id.split_at_checked(id.len().checked_sub(DATE.len())?)?;
        is_date(date).then_some(name)
    };
    let models = vendor_models(kind);
    models.get(id).or_else(|| models.get(undated()?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Usage;

    #[test]
    fn every_line_is_read_and_has_sane_prices() {
        let rows: usize = Kind::hosted().map(|kind| vendor_models(kind).len()).sum();
        assert_eq!(rows, snapshot().filter(|(.., facts)| facts.has_sane_prices()).count());
        assert_eq!(rows, SNAPSHOT.lines().count());
    }

    /// This fails as soon as an update of the snapshot brings news of a default's end.
    #[test]
    fn every_default_model_is_priced_and_has_no_end_in_sight() {
        const SERVED_UNTIL: &str = "2027-02-01";
        for kind in Kind::hosted() {
            let Some(default) = kind.vendor().default_model else { continue };
            let facts = &vendor_models(kind)[default];
            assert!(facts.prices.is_some() || kind == Kind::Openrouter, "{default}");
            assert!(facts.shutdown_date.as_deref().is_none_or(|date| date >= SERVED_UNTIL), "{default}");
        }
    }

    #[test]
    fn a_long_prompt_is_priced_at_its_tier() {
        for (kind, id, edge) in
            [(Kind::Openai, "gpt-5.4-2099-01-31", 272_000), (Kind::Gemini, "gemini-3.1-pro-preview", 200_000)]
        {
            let facts = vendor_model(kind, id).unwrap();
            let price =
                |input_tokens| facts.prices_for(&Usage { input_tokens, ..Usage::default() }).unwrap().input;
            assert_eq!(price(edge + 1), 2.0 * price(edge - 1), "{id}");
        }
    }
}
