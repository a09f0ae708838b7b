//! Follows a batch to its end, and says how it went.

use std::process::ExitCode;

use anyhow::{Result, bail};
use askd_core::{
    model::{BatchReport, BatchStatus, Counts},
    wire_name,
};
use indicatif::{ProgressBar, ProgressStyle};
use reqwest::Method;

use crate::client::{Client, SOME_FAILED};

pub(super) async fn watch(client: &Client, mut report: BatchReport) -> Result<BatchReport> {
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

pub(super) fn conclude(report: &BatchReport) -> Result<ExitCode> {
    let Counts { total, completed, failed, cut_off, .. } = report.counts;
    let of_them = if cut_off > 0 { format!(" ({cut_off} cut off)") } else { String::new() };
    eprintln!("{completed} of {total} rows done{of_them}, {failed} failed, {}", cost(report));
    if cut_off > 0 {
        eprintln!(
            "An answer that was cut off has `cut_off` beside it. For longer answers, raise --max-tokens."
        );
    }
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
