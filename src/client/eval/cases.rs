//! The questions to evaluate, from a file or from a datasource's checked examples.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use askd_core::model::CheckedExample;
use askd_tabular::decode_text;
use reqwest::Method;
use serde::Deserialize;

use crate::client::Client;

#[derive(Default, Deserialize)]
pub struct Case {
    #[serde(skip)]
    /// Where it is from, for errors.
    pub place: String,
    pub question: String,
    pub sql: String,
    #[serde(default)]
    pub alternatives: Vec<String>,
    /// The tables that the gold SQL reads. By default they are found from the SQL.
    pub tables: Option<Vec<String>>,
    pub instructions: Option<String>,
    /// This names a group in the report. If a schema has the same name, `tables` are looked for in it.
    #[serde(default, alias = "database")]
    pub group: String,
    /// A question for another engine is left out.
    pub dialect: Option<String>,
}

pub fn from_file(path: &Path) -> Result<Vec<Case>> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = decode_text(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty());
    let cases = lines.map(|(number, line)| {
        // The line is parsed through a `Value`, whose errors do not give line numbers of their own.
        let case = askd_llm::text::parse_json(line.trim_matches('\u{feff}'))
            .map_err(anyhow::Error::msg)
            .and_then(|case| Ok(Case::deserialize(case)?));
        case.map(|case| Case { place: format!("line {number}"), ..case })
            .with_context(|| format!("line {number} of {}", path.display()))
    });
    cases.collect()
}

pub async fn from_examples(client: &Client, datasource: &str) -> Result<Vec<Case>> {
    #[derive(Deserialize)]
    struct Examples {
        data: Vec<CheckedExample>,
    }

    // One page holds as many as a datasource may have.
    let path = format!("/v1/datasources/{datasource}/examples?limit=1000");
    let examples: Examples = client.send(|| client.request(Method::GET, &path)).await?;
    ensure!(
        !examples.data.is_empty(),
        "{datasource} has no checked examples; save some, or name a file of questions"
    );
    let case = |CheckedExample { id, question, sql, .. }| Case {
        place: id.to_string(),
        question,
        sql,
        ..Case::default()
    };
    Ok(examples.data.into_iter().rev().map(case).collect())
}
