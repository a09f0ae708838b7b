//! `askd batch` and `askd embed`.

use std::{
    io::Write,
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::{Context, Result, bail};
use askd_core::{
    BatchId,
    model::{BatchKind, BatchReport, BatchStatus, Counts, NewBatch},
    secrets, wire_name,
};
use askd_tabular::decode_text;
use indicatif::{ProgressBar, ProgressStyle};
use reqwest::Method;
use serde::Deserialize;
use serde_json::Value;

use super::{Client, INTERRUPTED, SOME_FAILED};
use crate::environment::Environment;

#[derive(clap::Args)]
pub struct Common {
    /// CSV, TSV, xlsx, JSON, JSON Lines, or plain text with one entry on each line.
    file: PathBuf,
    /// Where the results go. By default, to standard output.
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// By default, what the name of the output, or else of the input, suggests.
    #[arg(long, value_parser = ["csv", "jsonl"])]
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
}

#[derive(clap::Args)]
pub struct Ask {
    #[command(flatten)]
    common: Common,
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
}

#[derive(clap::Args)]
pub struct Embed {
    #[command(flatten)]
    common: Common,
    /// The length of each vector, for a model that lets you choose.
    #[arg(long, value_name = "N")]
    dimensions: Option<u32>,
}

pub async fn ask(
    Ask { common, prompts, schema, instructions, assistant }: Ask,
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
    let new = NewBatch { prompts, schema, instructions, assistant, ..NewBatch::default() };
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
    let Common { file, output, format, column, provider, model, concurrency, fresh } = common;
    let format = format.unwrap_or_else(|| format_for(output.as_ref().unwrap_or(&file), new.kind).into());
    // The output is opened now, so that a path which cannot be written fails before anything is spent.
    let target = match output.as_deref() {
        Some(output) => Some((staged(output, &file)?, output)),
        None => None,
    };
    let new = NewBatch { column, provider, model, concurrency, ..new };

    let client = Client::connect(environment, None).await?;
    let work = async {
        let started = start(&client, &file, new, fresh).await?;
        let report = watch(&client, started).await?;
        match target {
            None => save(&client, report.id, &format, &mut std::io::stdout()).await?,
            Some((mut staged, output)) => {
                save(&client, report.id, &format, &mut staged).await?;
                staged.persist(output).with_context(|| format!("cannot write {}", output.display()))?;
            }
        }
        conclude(&report)
    };
    let outcome = tokio::select! {
        outcome = work => outcome,
        _ = tokio::signal::ctrl_c() => {
            let fate = if client.guest.is_some() { "The batch is on hold" } else { "The batch goes on in the server" };
            eprintln!("\n{fate}. Run the same command again to pick it up.");
            Ok(INTERRUPTED.into())
        }
    };
    client.close().await;
    outcome
}

fn format_for(path: &Path, kind: BatchKind) -> &'static str {
    match path.extension().map(|extension| extension.to_string_lossy().to_lowercase()).as_deref() {
        Some("json" | "jsonl" | "ndjson") => "jsonl",
        Some("csv") => "csv",
        _ if kind == BatchKind::Embed => "jsonl",
        _ => "csv",
    }
}

/// Creates a temporary file beside `output`, which takes that name once it is whole.
fn staged(output: &Path, input: &Path) -> Result<tempfile::NamedTempFile> {
    if output.canonicalize().is_ok_and(|output| input.canonicalize().is_ok_and(|input| input == output)) {
        bail!("--output is the input file");
    }
    if output.is_dir() || output.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xlsx")) {
        bail!("--output must name a file for CSV or JSON Lines, such as answers.csv, which Excel opens");
    }
    let folder = output.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    tempfile::Builder::new()
        .make_in(folder, |path| std::fs::File::create_new(path))
        .with_context(|| format!("cannot write {}", output.display()))
}

/// Makes the batch, or picks up the one that this file and these options made before.
async fn start(client: &Client, file: &Path, mut new: NewBatch, fresh: bool) -> Result<BatchReport> {
    #[derive(Deserialize)]
    struct Found {
        data: Vec<BatchReport>,
    }

    let content = std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    let options = serde_json::to_vec(&NewBatch { concurrency: None, ..new.clone() })?;
    let key = hex::encode(secrets::hash(&[secrets::hash(&content), secrets::hash(&options)].concat()));
    drop(content);
    let found: Found =
        client.send(|| client.request(Method::GET, &format!("/v1/batches?idempotency_key={key}"))).await?;
    if let Some(earlier) = found.data.first() {
        let path = format!("/v1/batches/{}", earlier.id);
        if !fresh {
            eprintln!(
                "Picking up {}, with {} of {} rows done. --fresh starts anew.",
                earlier.id, earlier.counts.completed, earlier.counts.total
            );
            return client.send(|| client.request(Method::POST, &format!("{path}/retry"))).await;
        }
        client.respond(|| client.request(Method::DELETE, &path)).await?;
    }

    let uploaded = client.upload(file).await?.id;
    new.file_id = Some(uploaded);
    let created = client
        .send(|| client.request(Method::POST, "/v1/batches").header("idempotency-key", &key).json(&new))
        .await;
    // The upload is only a copy of the user's file, so a failure to delete it does no harm.
    let _ = client.request(Method::DELETE, &format!("/v1/files/{uploaded}")).send().await;
    created.with_context(|| file.display().to_string())
}

async fn watch(client: &Client, mut report: BatchReport) -> Result<BatchReport> {
    let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} {msg}")?;
    let bar = ProgressBar::new(report.counts.total as u64).with_style(style);
    let done = |counts: Counts| (counts.completed + counts.failed) as u64;
    let started = std::time::Instant::now();
    let done_before = done(report.counts);
    while report.status == BatchStatus::Running {
        let rate = done(report.counts).saturating_sub(done_before) as f64 / started.elapsed().as_secs_f64();
        let rows_left = report.counts.total as u64 - done(report.counts);
        let left = std::time::Duration::try_from_secs_f64(rows_left as f64 / rate);
        let left = left.map_or("?".into(), |left| indicatif::HumanDuration(left).to_string());
        bar.set_message(format!(
            "done, {} failed, {rate:.1}/s, {left} left, {}",
            report.counts.failed,
            cost(&report)
        ));
        bar.set_position(done(report.counts));
        let path = format!("/v1/batches/{}?wait=0.4", report.id);
        report = client.send(|| client.request(Method::GET, &path)).await?;
    }
    bar.finish_and_clear();
    Ok(report)
}

async fn save(client: &Client, id: BatchId, format: &str, target: &mut impl Write) -> Result<()> {
    let path = format!("/v1/batches/{id}/results?format={format}");
    let mut response = client.respond(|| client.request(Method::GET, &path)).await?;
    while let Some(bytes) =
        response.chunk().await.context("the results broke off; run the same command again")?
    {
        target.write_all(&bytes).context("cannot write the results")?;
    }
    Ok(target.flush()?)
}

fn conclude(report: &BatchReport) -> Result<ExitCode> {
    let Counts { total, completed, failed, .. } = report.counts;
    eprintln!("{completed} of {total} rows done, {failed} failed, {}", cost(report));
    match (report.status, &report.error) {
        (BatchStatus::Completed, _) if failed == 0 => Ok(ExitCode::SUCCESS),
        (BatchStatus::Completed, _) => {
            eprintln!("Each failed row has its error beside it. The same command again retries those.");
            Ok(SOME_FAILED.into())
        }
        (_, Some(error)) => bail!(
            "the batch is paused: {} ({}). Mend that, and run the same command again",
            error.message,
            wire_name(&error.code)
        ),
        (_, None) => bail!("the batch was cancelled"),
    }
}

fn cost(report: &BatchReport) -> String {
    let tokens = report.usage.input_tokens + report.usage.output_tokens;
    report.usage.cost_usd.map_or(format!("{tokens} tokens"), |cost| format!("${cost:.4}"))
}
