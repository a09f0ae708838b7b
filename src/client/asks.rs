//! `askd asks`: lists recent asks, or tells the story of one.

use anyhow::{Context, Result};
use askd_core::{
    AskId, AskReport,
    model::{Call, Timestamp, now},
    wire_name,
};
use chrono::TimeDelta;
use reqwest::{Method, Url};
use serde_json::{Value, json};

use super::{Client, database::table, printer::printable};
use crate::{data_dir::DataDir, environment::Environment};

#[derive(clap::Args)]
pub struct Arguments {
    /// An ask whose calls to show.
    id: Option<AskId>,
    #[command(flatten)]
    filter: Filter,
    /// Look across all tenants, with the admin key.
    #[arg(long)]
    admin: bool,
    /// Print what the API gives.
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
#[group(conflicts_with = "id")]
struct Filter {
    #[arg(long)]
    user: Option<String>,
    /// Such as failed, queued or running.
    #[arg(long)]
    status: Option<String>,
    /// An error's code, such as provider_auth.
    #[arg(long)]
    error: Option<String>,
    #[arg(long)]
    provider: Option<String>,
    /// So long ago, such as 30m, 2h or 7d, or a time in RFC 3339.
    #[arg(long, value_parser = parse_time)]
    since: Option<Timestamp>,
    /// The same, for the end of the period.
    #[arg(long, value_parser = parse_time)]
    until: Option<Timestamp>,
    #[arg(long, default_value_t = 20)]
    limit: u32,
}

fn parse_time(text: &str) -> Result<Timestamp, &'static str> {
    let ago = [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400)].into_iter().find_map(|(unit, seconds)| {
        let count: u32 = text.strip_suffix(unit)?.parse().ok()?;
        now().checked_sub_signed(TimeDelta::seconds(i64::from(count) * seconds))
    });
    ago.or_else(|| text.parse().ok()).ok_or("write it like 30m, 2h, 7d or 2026-12-25T09:00:00Z")
}

pub async fn run(arguments: Arguments, environment: &Environment) -> Result<()> {
    let (environment, path) = match arguments.admin {
        true => (environment.with("ASKD_API_KEY", &admin_key(environment)?), "/v1/deployment/asks"),
        false => (environment.clone(), "/v1/asks"),
    };
    let client = Client::connect(&environment, None).await?;
    let shown = match arguments.id {
        Some(id) => show_one(&client, &format!("{path}/{id}"), arguments.json).await,
        None => show_list(&client, path, arguments).await,
    };
    client.close().await;
    shown
}

fn admin_key(environment: &Environment) -> Result<String> {
    match environment.text("ASKD_ADMIN_KEY") {
        Some(key) => Ok(key.into()),
        // The key in the data folder is for the local server alone.
        None if environment.text("ASKD_URL").is_some() => {
            anyhow::bail!("ASKD_URL is set, so --admin needs ASKD_ADMIN_KEY")
        }
        None => DataDir::locate(environment)?
            .read("admin.key")?
            .context("the data folder has no admin.key; set ASKD_ADMIN_KEY"),
    }
}

async fn show_list(
    client: &Client,
    path: &str,
    Arguments { filter, admin, json, .. }: Arguments,
) -> Result<()> {
    let Filter { user, status, error, provider, since, until, limit } = filter;
    let time = |time: Option<Timestamp>| time.map(|time| time.to_rfc3339());
    let given = [
        ("user", user),
        ("status", status),
        ("error", error),
        ("provider", provider),
        ("since", time(since)),
        ("until", time(until)),
    ];
    let url = Url::parse_with_params(
        "http://askd",
        given.into_iter().filter_map(|(name, value)| Some((name, value?))),
    )?;
    let path = format!("{path}?details=true&limit={limit}&{}", url.query().unwrap_or_default());
    let mut page: Value = client.send(|| client.request(Method::GET, &path)).await?;
    if json {
        println!("{page:#}");
        return Ok(());
    }
    let reports: Vec<AskReport> = serde_json::from_value(page["data"].take())?;
    if reports.is_empty() {
        eprintln!(
            "No ask matches. A question that was refused when it was posted made none, and is in the server's log."
        );
        return Ok(());
    }
    let row = |report: &AskReport| {
        let details = report.details.as_ref();
        let tenant =
            admin.then(|| details.and_then(|details| details.tenant_name.clone()).unwrap_or_default());
        let rest = [
            details.and_then(|details| details.user.clone()).unwrap_or_default(),
            details.map(|details| details.provider.clone()).unwrap_or_default(),
            wire_name(&report.ask.status),
            format!("{:.80}", cause(report)),
        ];
        let cells =
            [report.ask.id.to_string(), clock(report.ask.created_at)].into_iter().chain(tenant).chain(rest);
        cells.map(|cell| one_line(&cell)).collect()
    };
    let headings = ["Ask", "Posted", "Tenant", "User", "Provider", "Status", "Why"];
    let headings =
        headings.into_iter().filter(|&heading| admin || heading != "Tenant").map(String::from).collect();
    println!("{}", table(headings, reports.iter().map(row)));
    Ok(())
}

async fn show_one(client: &Client, path: &str, as_json: bool) -> Result<()> {
    let report: AskReport =
        client.send(|| client.request(Method::GET, &format!("{path}?details=true"))).await?;
    let mut calls: Value =
        client.send(|| client.request(Method::GET, &format!("{path}/calls?limit=1000"))).await?;
    let calls: Vec<Call> = serde_json::from_value(calls["data"].take())?;
    if as_json {
        println!("{:#}", json!({"ask": report, "calls": calls}));
        return Ok(());
    }
    let ask = &report.ask;
    let user = report
        .details
        .as_ref()
        .and_then(|details| details.user.as_ref())
        .map(|user| format!(" by {}", one_line(user)));
    println!("{} in {}", ask.id, ask.chat_id);
    println!("Posted {}{}", clock(ask.created_at), user.unwrap_or_default());
    println!("{}", format!("Status: {}. {}", wire_name(&ask.status), one_line(&cause(&report))).trim_end());
    if !calls.is_empty() {
        let headings =
            ["At", "Attempt", "Call", "First chunk", "Took", "Tokens", "Cost", "Worker", "Outcome"];
        println!(
            "\n{}",
            table(headings.map(String::from).into(), calls.iter().map(|call| call_row(call, ask.created_at)))
        );
    }
    Ok(())
}

fn call_row(call: &Call, posted_at: Timestamp) -> Vec<String> {
    let times = call.times;
    let names: Vec<_> =
        [&call.provider, &call.model, &call.tool].into_iter().flatten().map(String::as_str).collect();
    let outcome = match (&call.error, times.finished_at) {
        (Some(error), _) => format!("{}: {}", error.code, error.message),
        (None, Some(_)) => "done".into(),
        (None, None) => "under way".into(),
    };
    let cells = [
        Some(format!("+{}", seconds(times.started_at - posted_at))),
        call.attempt.map(|attempt| attempt.to_string()),
        Some(names.join(" ")),
        times.first_chunk_at.map(|time| seconds(time - times.started_at)),
        Some(seconds(times.finished_at.unwrap_or_else(now) - times.started_at)),
        call.usage.map(|usage| format!("{} in, {} out", usage.input_tokens, usage.output_tokens)),
        call.cost_usd.map(|cost| format!("${cost:.4}")),
        // An id's end is its random part.
        call.worker.map(|worker| worker.to_string()).map(|id| id[id.len() - 6..].into()),
        Some(outcome),
    ];
    cells.map(|cell| one_line(&cell.unwrap_or_default())).into()
}

/// Says why the ask has no answer, if it has none.
fn cause(AskReport { ask, waiting_for, .. }: &AskReport) -> String {
    let wait = waiting_for.as_ref().map(|wait| format!("waiting for {}", wait.message));
    let pending =
        ask.pending.iter().map(|call| format!("{} needs its {}", call.name, wire_name(&call.needs)));
    let error = ask.error.as_ref().map(|error| format!("{}: {}", wire_name(&error.code), error.message));
    let step = ask
        .step
        .as_ref()
        .map(|step| format!("{step}, {} after it was posted", seconds(now() - ask.created_at)));
    wait.into_iter().chain(pending).chain(error).chain(step).collect::<Vec<_>>().join("; ")
}

fn clock(time: Timestamp) -> String {
    time.to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
}

fn seconds(time: TimeDelta) -> String {
    format!("{:.2} s", time.as_seconds_f64().max(0.0))
}

fn one_line(text: &str) -> String {
    printable(text).replace(['\n', '\t'], " ")
}
