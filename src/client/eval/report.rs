//! The table that `askd eval` prints.

use std::collections::BTreeMap;

use super::{Finding, TABLES_COUNTED};
use crate::client::{database, printer::printable};

pub(super) fn print(findings: &[Finding]) {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for finding in findings.iter().filter(|finding| !finding.group.is_empty()) {
        groups.entry(&*finding.group).or_default().push(finding);
    }
    let asks = findings.iter().any(|finding| finding.path.is_some());
    let headings = [
        "group",
        "questions",
        "table recall",
        "accuracy",
        "paths",
        "tokens",
        "cost",
        "calls each",
        "prompt tokens each",
    ];
    let columns = if asks { headings.len() } else { 3 };
    let rows = groups
        .into_iter()
        .chain([("all", findings.iter().collect())])
        .map(|(name, group)| summary(name, &group)[..columns].to_vec());
    let headings = headings[..columns].iter().map(|&heading| heading.into()).collect();
    println!("{}", database::table(headings, rows));

    let mut times: Vec<_> =
        findings.iter().map(|finding| finding.retrieval_time.as_secs_f64() * 1000.0).collect();
    times.sort_by(f64::total_cmp);
    println!(
        "\nRecall is the share of questions with all their gold tables among the first {TABLES_COUNTED} retrieved."
    );
    println!(
        "A retrieval took {:.1} ms at the median and {:.1} ms at the 99th percentile, over HTTP.",
        times[times.len() / 2],
        times[times.len() * 99 / 100]
    );
    let errors: Vec<_> = findings.iter().filter_map(|finding| finding.error.as_ref()).collect();
    if let Some(first) = errors.first() {
        eprintln!("askd: {} of the questions met an error. The first: {}", errors.len(), printable(first));
    }
}

fn summary(name: &str, group: &[&Finding]) -> [String; 9] {
    let share = |verdicts: Vec<bool>| match (verdicts.iter().filter(|&&yes| yes).count(), verdicts.len()) {
        (_, 0) => "-".into(),
        (count, all) => format!("{:.1}% ({count}/{all})", 100.0 * count as f64 / all as f64),
    };
    let mut paths = BTreeMap::<_, usize>::new();
    for path in group.iter().filter_map(|finding| finding.path.as_ref()) {
        *paths.entry(path).or_default() += 1;
    }
    let mean = |count: fn(&Finding) -> u64| {
        group.iter().map(|finding| count(finding)).sum::<u64>() as f64 / group.len() as f64
    };
    let cost = group.iter().filter_map(|finding| finding.cost_usd).reduce(|sum, cost| sum + cost);
    [
        name.into(),
        group.len().to_string(),
        share(group.iter().map(|finding| finding.missed_tables.is_empty()).collect()),
        share(group.iter().filter_map(|finding| finding.correct).collect()),
        paths.iter().map(|(path, count)| format!("{path} {count}")).collect::<Vec<_>>().join(", "),
        group.iter().map(|finding| finding.tokens).sum::<u64>().to_string(),
        cost.map_or("unknown".into(), |cost| format!("${cost:.4}")),
        format!("{:.1}", mean(|finding| finding.calls)),
        format!("{:.0}", mean(|finding| finding.prompt_tokens)),
    ]
}
