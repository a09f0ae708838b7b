//! `askd batch` and `askd embed`.

mod output;
mod preview;
mod progress;

use std::{path::PathBuf, process::ExitCode};

use anyhow::{Context, Result, anyhow};
use askd_core::{
    FileId,
    model::{BatchKind, BatchReport, NewBatch},
    secrets,
};
use askd_tabular::decode_text;
use reqwest::Method;
use serde::Deserialize;
use serde_json::Value;

use self::output::Output;
use super::{Client, INTERRUPTED, upload::Upload};
use crate::environment::Environment;

#[derive(clap::Args)]
pub struct Common {
    /// CSV, TSV, a workbook, JSON, JSON Lines, or plain text with one entry on each line. `-` reads standard input.
    file: PathBuf,
    /// Where the results go. By default, to standard output.
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// By default, what the name of the output, or else of the input, suggests.
    #[arg(long, value_parser = output::FORMATS)]
    format: Option<String>,
    /// The column to use, if its name does not say so.
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    #[arg(long)]
    provider: Option<String>,
    #[arg(long)]
    model: Option<String>,
    /// The most calls at once [default: 100].
    #[arg(long, value_name = "N")]
    concurrency: Option<u32>,
    /// Start anew, although this command has been run on this file before.
    #[arg(long)]
    fresh: bool,
    /// Show the columns, the first prompt and an estimate of the cost, and ask nothing.
    #[arg(long)]
    dry_run: bool,
    /// Start a large batch at once, without the ten seconds in which to stop it.
    #[arg(short, long)]
    yes: bool,
    #[command(flatten)]
    reading: Reading,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the file (by default, each is worked out from it)")]
struct Reading {
    /// Such as utf-8, windows-1250 or shift_jis.
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// A workbook's sheet, a list in a JSON object, or a file in a zip archive.
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// The line that holds the columns' names.
    #[arg(long, value_name = "N")]
    header_line: Option<u32>,
    /// The first line is a row. The columns are then called 1, 2 and so on.
    #[arg(long, conflicts_with = "header_line")]
    no_header: bool,
    /// One character, `tab`, or `none` for a file of one column.
    #[arg(long, value_name = "CHARACTER")]
    delimiter: Option<String>,
    /// How a quote is written inside a quoted cell, or `none` if no cell is quoted.
    #[arg(long, value_parser = ["double", "backslash", "none"])]
    quoting: Option<String>,
}

#[derive(clap::Args)]
pub struct Ask {
    /// A template over a row's columns, such as 'summary=Summarise: {{text}}'. May be given several times.
    #[arg(long = "prompt", value_name = "NAME=TEMPLATE")]
    prompts: Vec<String>,
    /// A JSON schema for each answer, or the file that holds one. Its fields become columns.
    #[arg(long)]
    schema: Option<String>,
    #[arg(long, value_name = "TEXT")]
    instructions: Option<String>,
    #[arg(long, value_name = "NAME")]
    assistant: Option<String>,
    /// The most tokens for each answer.
    #[arg(long, value_name = "N")]
    max_tokens: Option<u32>,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
pub struct Embed {
    /// The length of each vector, for a model that lets you choose.
    #[arg(long, value_name = "N")]
    dimensions: Option<u32>,
    #[command(flatten)]
    common: Common,
}

pub async fn ask(
    Ask { common, prompts, schema, instructions, assistant, max_tokens }: Ask,
    environment: &Environment,
) -> Result<ExitCode> {
    let named = |prompt: &String| {
        let (name, template) =
            prompt.split_once('=').context("--prompt must be like 'summary=Summarise: {{text}}'")?;
        Ok((name.trim().to_owned(), Value::from(template)))
    };
    let named = prompts.iter().map(named).collect::<Result<serde_json::Map<_, _>>>()?;
    anyhow::ensure!(named.len() == prompts.len(), "two of --prompt have the same name");
    let prompts = if named.is_empty() { None } else { Some(named) };
    let schema = schema.as_deref().map(read_schema).transpose()?;
    let mut new = NewBatch { prompts, schema, instructions, assistant, ..NewBatch::default() };
    new.params.max_tokens = max_tokens;
    run(common, new, environment).await
}

pub async fn embed(Embed { common, dimensions }: Embed, environment: &Environment) -> Result<ExitCode> {
    run(common, NewBatch { kind: BatchKind::Embed, dimensions, ..NewBatch::default() }, environment).await
}

fn read_schema(given: &str) -> Result<Value> {
    let bytes = if given.trim_start().starts_with('{') {
        given.into()
    } else {
        std::fs::read(given).with_context(|| format!("cannot read {given}"))?
    };
    serde_json::from_str(&decode_text(&bytes)).context("--schema is not valid JSON")
}

async fn run(common: Common, new: NewBatch, environment: &Environment) -> Result<ExitCode> {
    let Common { file, output, format, column, provider, model, concurrency, fresh, dry_run, yes, reading } =
        common;
    let Reading { encoding, sheet, header_line, no_header, delimiter, quoting } = reading;
    let new = NewBatch { column, provider, model, concurrency, ..new };
    let new = NewBatch { encoding, sheet, header_line, no_header, delimiter, quoting, ..new };
    let input = Upload::read(&file)?;
    // The output is opened now, so that a path which cannot be written fails before anything is spent.
    let output = Output::open(output, format, &file, new.kind)?;

    let client = Client::connect(environment, None).await?;
    let mut job = Job { client: &client, fresh, dry_run, yes, uploaded: None, may_have_started: false };
    let work = async {
        let started = job.start(input, new).await;
        let started = started.map_err(|error| anyhow!(preview::with_flags(&format!("{error:#}"))));
        let Some(started) = started.with_context(|| file.display().to_string())? else {
            return Ok(ExitCode::SUCCESS);
        };
        job.remove_upload().await;
        let report = progress::watch(&client, started).await?;
        output.save(&client, report.id).await?;
        progress::conclude(&report)
    };
    let outcome = tokio::select! {
        outcome = work => outcome,
        _ = tokio::signal::ctrl_c() => {
            eprintln!("\n{}", job.fate());
            Ok(INTERRUPTED.into())
        }
    };
    job.remove_upload().await;
    client.close().await;
    outcome
}

struct Job<'a> {
    client: &'a Client,
    fresh: bool,
    dry_run: bool,
    yes: bool,
    uploaded: Option<FileId>,
    may_have_started: bool,
}

impl Job<'_> {
    /// Makes the batch, or picks up the one that this file and these options made before. A dry run gives `None`.
    async fn start(&mut self, input: Upload, mut new: NewBatch) -> Result<Option<BatchReport>> {
        #[derive(Deserialize)]
        struct Found {
            data: Vec<BatchReport>,
        }

        let client = self.client;
        let options = serde_json::to_vec(&NewBatch { concurrency: None, ..new.clone() })?;
        let key =
            hex::encode(secrets::hash(&[secrets::hash(&input.content), secrets::hash(&options)].concat()));
        let found: Found = client
            .send(|| client.request(Method::GET, &format!("/v1/batches?idempotency_key={key}")))
            .await?;
        let earlier = found.data.first();
        if let Some(earlier) = earlier.filter(|_| !self.fresh && !self.dry_run) {
            self.may_have_started = true;
            preview::show_notes(&earlier.notes);
            eprintln!(
                "Picking up {}, with {} of {} rows done. --fresh starts anew.",
                earlier.id, earlier.counts.completed, earlier.counts.total
            );
            return client
                .send(|| client.request(Method::POST, &format!("/v1/batches/{}/retry", earlier.id)))
                .await;
        }

        self.uploaded = Some(client.upload(input).await?.id);
        new.file_id = self.uploaded;
        let preview = client.send(|| client.request(Method::POST, "/v1/batches/preview").json(&new)).await?;
        if self.dry_run {
            preview::show_dry_run(&preview)?;
            return Ok(None);
        }
        preview::announce(&preview, self.yes).await;

        self.may_have_started = true;
        if let Some(earlier) = earlier {
            client.respond(|| client.request(Method::DELETE, &format!("/v1/batches/{}", earlier.id))).await?;
        }
        client
            .send(|| client.request(Method::POST, "/v1/batches").header("idempotency-key", &key).json(&new))
            .await
    }

    /// The upload is only a copy of the user's file, so a failure to delete it does no harm.
    async fn remove_upload(&mut self) {
        if let Some(id) = self.uploaded.take() {
            let _ = self.client.request(Method::DELETE, &format!("/v1/files/{id}")).send().await;
        }
    }

    /// Says what became of the batch after Ctrl-C.
    fn fate(&self) -> &'static str {
        match (self.may_have_started, &self.client.guest) {
            (false, _) => "Nothing was asked.",
            (true, Some(_)) => "The batch is on hold. Run the same command again to pick it up.",
            (true, None) => "The batch goes on in the server. Run the same command again to pick it up.",
        }
    }
}
