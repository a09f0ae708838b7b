//! Shows what a batch is about to do.

use std::{
    io::{IsTerminal, Write, stderr, stdout},
    time::Duration,
};

use anyhow::Result;
use askd_core::{BatchEstimate, BatchPreview};

use crate::client::printer::printable;

/// A batch with this many questions is shown before it starts.
const LARGE: i64 = 1000;
const TIME_TO_STOP: Duration = Duration::from_secs(10);
const SHOWN_CHARACTERS: usize = 1000;
/// The fields of a request that its notes and errors point to, each of which is also a flag.
const FIELDS: &[&str] = &["column", "delimiter", "encoding", "header_line", "no_header", "quoting", "sheet"];

/// The server's words name the fields of its API, and a user of the terminal needs the flags.
pub(super) fn with_flags(message: &str) -> String {
    FIELDS.iter().fold(printable(message), |message, field| {
        message.replace(&format!("with `{field}`"), &format!("with --{}", field.replace('_', "-")))
    })
}

pub(super) fn show_notes(notes: &[String]) {
    for note in notes {
        eprintln!("Note: {}.", with_flags(note));
    }
}

pub(super) fn show_dry_run(preview: &BatchPreview) -> Result<()> {
    show_notes(&preview.notes);
    writeln!(stdout(), "{}", summary(preview))?;
    eprintln!("This was a dry run, and nothing was asked.");
    Ok(())
}

/// Someone at a terminal gets a moment to stop a large batch. A script is never held up.
pub(super) async fn announce(preview: &BatchPreview, starts_at_once: bool) {
    show_notes(&preview.notes);
    if preview.estimate.questions < LARGE {
        return;
    }
    eprintln!("{}", summary(preview));
    if starts_at_once || !stderr().is_terminal() {
        eprintln!("Starting. --dry-run shows this and asks nothing.");
        return;
    }
    let seconds = TIME_TO_STOP.as_secs();
    eprintln!(
        "Starting in {seconds} seconds. Ctrl-C stops it, --yes does not wait, and --dry-run shows only this."
    );
    tokio::time::sleep(TIME_TO_STOP).await;
}

fn summary(preview: &BatchPreview) -> String {
    let model = preview.model.as_deref().unwrap_or("the default model");
    let mut lines = vec![
        format!("Rows:     {}", preview.rows),
        format!("Columns:  {}", shortened(&preview.columns.join(", "))),
    ];
    for prompt in &preview.first_prompts {
        lines.push(format!("Prompt:   {}", shortened(prompt).replace('\n', "\n          ")));
    }
    lines.push(format!("Model:    {model} on {}", preview.provider));
    lines.push(format!("Estimate: {}", cost(&preview.estimate)));
    printable(&lines.join("\n"))
}

fn shortened(text: &str) -> String {
    match text.char_indices().nth(SHOWN_CHARACTERS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}

fn cost(estimate: &BatchEstimate) -> String {
    let BatchEstimate { input_tokens, tokens_per_answer, .. } = estimate;
    let size = format!("about {input_tokens} tokens of questions");
    let dollars = |cost: f64| if cost < 1.0 { format!("${cost:.4}") } else { format!("${cost:.2}") };
    match estimate.input_cost_usd.map(dollars).zip(estimate.cost_usd.map(dollars)) {
        None => format!("{size}; the model's price is not known"),
        Some((input, _)) if *tokens_per_answer == 0 => format!("{input} for {size}"),
        Some((input, all)) => {
            format!("{all} if each answer has {tokens_per_answer} tokens, of which {input} is for {size}")
        }
    }
}
