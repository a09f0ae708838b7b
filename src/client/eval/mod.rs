//! `askd eval` measures how well a datasource's questions are served, against gold SQL.

mod cases;
mod compare;
mod report;

use std::{path::PathBuf, process::ExitCode, time::Duration};

use anyhow::{Context, Result, ensure};
use askd_core::{
    model::{Ask, AskStatus},
    wire_name,
};
use askd_sql::Rows;

use futures_util::{StreamExt, stream};
use indicatif::ProgressBar;
use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::time::Instant;

use self::{cases::Case, compare::holds};
use super::{Client, SOME_FAILED, printer::printable};
use crate::environment::Environment;

/// Recall is judged on no more tables than this, however many were retrieved.
const TABLES_COUNTED: usize = 10;

#[derive(clap::Args)]
pub struct Arguments {
    /// JSON Lines, each with a `question` and its gold `sql`. By default, the datasource's checked examples.
    file: Option<PathBuf>,
    /// A URL, a SQLite file, or the name of a datasource.
    #[arg(long, value_name = "URL_OR_NAME")]
    database: String,
    /// Also have this model answer each question, and compare its rows with the gold ones.
    #[arg(long)]
    model: Option<String>,
    /// Likewise, with this provider.
    #[arg(long)]
    provider: Option<String>,
    /// Ask as this user, for a datasource whose filters need one.
    #[arg(long)]
    user: Option<String>,
    /// How many questions a model is given at once.
    #[arg(long, value_name = "N", default_value = "4")]
    concurrency: std::num::NonZeroUsize,
    /// Write a line of JSON for each question here.
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Default, Serialize)]
struct Finding {
    question: String,
    group: String,
    missed_tables: Vec<String>,
    #[serde(skip)]
    retrieval_time: Duration,
    /// This is null if no model was asked, or if the gold SQL does not run.
    correct: Option<bool>,
    path: Option<String>,
    sql: Option<String>,
    error: Option<String>,
    calls: u64,
    prompt_tokens: u64,
    tokens: u64,
    cost_usd: Option<f64>,
}

struct Evaluation<'a> {
    client: &'a Client,
    arguments: &'a Arguments,
    datasource: String,
    schemas: Vec<String>,
}

pub async fn run(arguments: Arguments, environment: &Environment) -> Result<ExitCode> {
    let cases = arguments.file.as_deref().map(cases::from_file).transpose()?;
    let client = Client::connect(environment, None).await?;
    let findings = evaluate(&client, &arguments, cases).await;
    client.close().await;
    let findings = findings?;
    if let Some(path) = &arguments.output {
        let lines: String = findings.iter().map(|finding| format!("{}\n", json!(finding))).collect();
        std::fs::write(path, lines).with_context(|| format!("cannot write {}", path.display()))?;
    }
    report::print(&findings);
    let has_errors = findings.iter().any(|finding| finding.error.is_some());
    // The examples are known to be right, so a wrong answer to one is a regression.
    let regressions =
        findings.iter().filter(|finding| arguments.file.is_none() && finding.correct == Some(false));
    let regressions =
        regressions.inspect(|finding| eprintln!("askd: wrong: {}", printable(&finding.question))).count();
    Ok(if has_errors || regressions > 0 { SOME_FAILED.into() } else { ExitCode::SUCCESS })
}

async fn evaluate(client: &Client, arguments: &Arguments, cases: Option<Vec<Case>>) -> Result<Vec<Finding>> {
    let datasource = client.datasource(&arguments.database, None).await?;
    let schema: Value = client
        .send(|| client.request(Method::GET, &format!("/v1/datasources/{datasource}/schema")))
        .await
        .with_context(|| format!("--database {datasource}"))?;
    let mut cases = match cases {
        Some(cases) => cases,
        None => cases::from_examples(client, &datasource).await?,
    };
    let family = |dialect: &str| dialect.replace("mariadb", "mysql");
    let all = cases.len();
    cases.retain(|case| {
        case.dialect
            .as_deref()
            .is_none_or(|dialect| Some(family(dialect)) == schema["dialect"].as_str().map(family))
    });
    ensure!(!cases.is_empty(), "the file has no question for a database of this kind");
    if cases.len() < all {
        eprintln!("askd: {} of the questions are for another dialect, and are left out", all - cases.len());
    }
    let schemas = schema["tables"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|table| table["schema"].as_str())
        .map(Into::into);
    let evaluation = Evaluation { client, arguments, datasource, schemas: schemas.collect() };

    let asks = arguments.model.is_some() || arguments.provider.is_some();
    let progress = ProgressBar::new(cases.len() as u64);
    let findings = stream::iter(&cases).map(async |case| {
        let mut finding = evaluation.retrieve(case).await?;
        if asks {
            evaluation.ask(case, &mut finding).await?;
        }
        Ok(finding)
    });
    let findings: Vec<_> = findings
        .buffered(if asks { arguments.concurrency.get() } else { 1 })
        .inspect(|_| progress.inc(1))
        .collect()
        .await;
    progress.finish_and_clear();
    findings.into_iter().collect()
}

impl Evaluation<'_> {
    async fn post<T: serde::de::DeserializeOwned>(&self, path: &str, body: Value) -> Result<T> {
        self.client.send(|| self.client.request(Method::POST, path).json(&body)).await
    }

    async fn get<T: serde::de::DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.client.send(|| self.client.request(Method::GET, path)).await
    }

    async fn retrieve(&self, case: &Case) -> Result<Finding> {
        #[derive(Deserialize)]
        struct Tables {
            tables: Vec<String>,
        }

        let route = |name: &str| format!("/v1/datasources/{}/{name}", self.datasource);
        let gold = match &case.tables {
            Some(tables) => tables.clone(),
            None => {
                self.post::<Tables>(&route("check"), json!({"sql": case.sql}))
                    .await
                    .with_context(|| format!("the gold SQL on {}", case.place))?
                    .tables
            }
        };
        let began = Instant::now();
        let found: Tables = self
            .post(&route("retrieve"), json!({"question": case.question}))
            .await
            .with_context(|| case.place.clone())?;
        let retrieval_time = began.elapsed();
        let is_found = |gold: &String| {
            let (schema, name) =
                gold.rsplit_once('.').map_or((None, &**gold), |(schema, name)| (Some(schema), name));
            let schema = if self.schemas.contains(&case.group) { Some(&*case.group) } else { schema };
            let mut found =
                found.tables.iter().take(TABLES_COUNTED).filter_map(|table| table.split_once('.'));
            found.any(|(its_schema, its_name)| {
                its_name.eq_ignore_ascii_case(name) && schema.is_none_or(|schema| schema == its_schema)
            })
        };
        let missed_tables = gold.iter().filter(|table| !is_found(table)).cloned().collect();
        Ok(Finding {
            question: case.question.clone(),
            group: case.group.clone(),
            missed_tables,
            retrieval_time,
            ..Finding::default()
        })
    }

    async fn ask(&self, case: &Case, finding: &mut Finding) -> Result<()> {
        let Arguments { model, provider, user, .. } = self.arguments;
        let instructions = case.instructions.as_ref().filter(|text| !text.trim().is_empty());
        let settings = json!({"datasource": self.datasource, "model": model, "provider": provider, "instructions": instructions, "user": user});
        let chat: Value = self.post("/v1/chats", settings).await?;
        let chat = format!("/v1/chats/{}", chat["id"].as_str().unwrap_or_default());
        let posted: Value = self.post(&format!("{chat}/messages"), json!({"content": case.question})).await?;
        let mut ask: Ask = serde_json::from_value(posted["ask"].clone())?;
        while !ask.status.has_ended() && ask.status != AskStatus::Waiting {
            ask = self.get(&format!("/v1/asks/{}?wait=60", ask.id)).await?;
        }
        let total = &self.get::<Value>(&format!("/v1/usage?ask_id={}", ask.id)).await?["total"];
        let count = |name: &str| total[name].as_u64().unwrap_or_default();
        finding.calls = count("calls");
        finding.prompt_tokens = count("input_tokens");
        finding.tokens = finding.prompt_tokens + count("output_tokens");
        finding.cost_usd = total["cost_usd"].as_f64();
        finding.error = ask.error.map(|error| error.message);
        let details = ask.answer.map(|answer| answer.details).unwrap_or_default();
        finding.path =
            Some(details.trace.map_or_else(|| wire_name(&ask.status), |trace| wire_name(&trace.path)));
        let rows: Option<Rows> = match &details.query {
            Some(query) => Some(self.get(&format!("/v1/runs/{}", query.run_id)).await?),
            None => None,
        };
        finding.sql = details.query.map(|query| query.sql);
        let query_path = format!("/v1/datasources/{}/query", self.datasource);
        for sql in [&case.sql].into_iter().chain(&case.alternatives) {
            match self.post::<Rows>(&query_path, json!({"sql": sql, "user": user})).await {
                Ok(gold) => {
                    // The answer is correct if it matches any one of the gold queries.
                    let matches = rows.as_ref().is_some_and(|rows| holds(rows, &gold));
                    finding.correct = finding.correct.max(Some(matches));
                }
                Err(error) => {
                    finding.error.get_or_insert(format!("the gold SQL does not run: {error}"));
                }
            }
        }
        self.client.respond(|| self.client.request(Method::DELETE, &chat)).await?;
        Ok(())
    }
}
