//! Answers, from the terminal, a tool call that an ask waits for.

use anyhow::Result;
use askd_core::model::{Ask, Need};
use reqwest::Method;
use serde_json::json;
use tokio::{
    io::{BufReader, Lines, Stdin},
    sync::mpsc,
};

use super::Client;

pub type Input = Lines<BufReader<Stdin>>;

/// Answers the first call that `ask` waits for. Anything but a yes is a no.
pub async fn approve(
    client: &Client,
    ask: &Ask,
    input: &mut Input,
    interrupts: &mut mpsc::UnboundedReceiver<()>,
) -> Result<()> {
    let Some(call) = ask.pending.first() else { return Ok(()) };
    let (route, body) = match call.needs {
        Need::Result => (
            "tool_results",
            json!({"tool_call_id": call.id, "content": "A terminal cannot run this tool.", "is_error": true}),
        ),
        Need::Approval => {
            match call.arguments["sql"].as_str() {
                Some(sql) if call.name == "execute_query" => eprint!("{}\nRun this? [y/N] ", visible(sql)),
                _ => eprint!("Run {} with {}? [y/N] ", call.name, call.arguments),
            }
            let line = tokio::select! {
                line = input.next_line() => line?,
                _ = interrupts.recv() => None,
            };
            let is_yes = line.is_some_and(|line| matches!(&*line.trim().to_lowercase(), "y" | "yes"));
            ("approvals", json!({"tool_call_id": call.id, "approve": is_yes}))
        }
    };
    let path = format!("/v1/asks/{}/{route}", ask.id);
    // Someone else may have answered it first, and the events tell what came of that.
    if let Err(error) = client.send::<Ask>(|| client.request(Method::POST, &path).json(&body)).await {
        eprintln!("askd: {error:#}");
    }
    Ok(())
}

/// Escapes control characters instead of dropping them, because the user must see all that they approve.
fn visible(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() && c != '\n' { c.escape_default().to_string() } else { c.into() })
        .collect()
}
