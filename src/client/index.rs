//! `askd index` sends a datasource its context, and waits until it has been indexed. It is meant for a deploy.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use askd_core::model::{IndexReport, IndexState};
use askd_tabular::decode_text;
use reqwest::Method;
use serde::Deserialize;
use serde_json::json;

use super::{Client, printer::printable};
use crate::environment::Environment;

const POLL_PAUSE: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub struct Arguments {
    /// A URL, a SQLite file, or the name of a datasource.
    #[arg(long, value_name = "URL_OR_NAME")]
    database: String,
    /// A Markdown file, which replaces the datasource's context.
    #[arg(long, value_name = "FILE")]
    context: Option<PathBuf>,
}

#[derive(Deserialize)]
struct Status {
    tables: usize,
    files: usize,
    chunks: usize,
    vectors: usize,
    warnings: Vec<String>,
}

pub async fn run(arguments: Arguments, environment: &Environment) -> Result<()> {
    let context = arguments.context.as_deref().map(read_context).transpose()?;
    let client = Client::connect(environment, None).await?;
    let outcome = index(&client, &arguments.database, context).await;
    client.close().await;
    outcome
}

fn read_context(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = decode_text(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    // A step of the deploy that failed to write the file must not wipe the context.
    if text.trim().is_empty() {
        bail!("{} is empty", path.display());
    }
    Ok(text)
}

async fn index(client: &Client, database: &str, context: Option<String>) -> Result<()> {
    let name = client.datasource(database, None).await?;
    let request = |method, route: &str| client.request(method, &format!("/v1/datasources/{name}{route}"));
    let named = || format!("--database {name}");
    if let Some(context) = context {
        client
            .respond(|| request(Method::PATCH, "").json(&json!({"context": context})))
            .await
            .with_context(named)?;
    }
    let mut report: IndexReport =
        client.send(|| request(Method::POST, "/index").json(&json!({}))).await.with_context(named)?;
    while matches!(report.state, IndexState::Queued | IndexState::Running) {
        tokio::time::sleep(POLL_PAUSE).await;
        report = client.send(|| request(Method::GET, "/index")).await?;
    }
    if let Some(error) = report.error {
        bail!("indexing failed: {}", printable(&error));
    }
    let Status { tables, files, chunks, vectors, warnings } =
        client.send(|| request(Method::GET, "/status")).await?;
    for warning in warnings {
        eprintln!("askd: {}", printable(&warning));
    }
    println!("{name}: {tables} tables, {files} files, {chunks} chunks, {vectors} with vectors");
    Ok(())
}
