//! `--database`: finds or makes the datasource, and shows a query's result.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use askd_core::{model::QueryPreview, secrets};
use askd_sql::{Rows, Target};
use comfy_table::{Table, presets};
use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use super::{Client, printer::printable};

impl Client {
    /// Returns the datasource's name. One that is made for a URL is found again by the same URL, with
    /// whatever has been set on it since.
    pub(super) async fn datasource(&self, given: &str, mode: Option<&str>) -> Result<String> {
        let Some(url) = url_of(given)? else {
            ensure!(mode.is_none(), "--mode goes with a URL or a file; a named datasource has its own");
            return Ok(given.into());
        };
        let target = Target::parse(&url).context("--database")?;
        let mode = mode.unwrap_or("read_only");
        let stem: String = target
            .database_name()
            .unwrap_or_default()
            .chars()
            .filter(char::is_ascii_alphanumeric)
            .take(40)
            .collect();
        let [a, b, c, d, ..] = secrets::hash(format!("{mode} {url}").as_bytes());
        let name = format!("{stem}-{:08x}", u32::from_be_bytes([a, b, c, d]));
        let path = format!("/v1/datasources/{name}");
        let found = self.request(Method::GET, &path).send().await.map_err(|error| self.unreachable(error))?;
        let is_new = found.status() == StatusCode::NOT_FOUND;
        if is_new {
            self.respond(|| self.request(Method::PUT, &path).json(&json!({"url": url, "mode": mode})))
                .await?;
        }
        let status = self.send::<Value>(|| self.request(Method::GET, &format!("{path}/status"))).await;
        match &status {
            Ok(status) if is_new => {
                let warnings = status["warnings"].as_array().into_iter().flatten();
                for warning in warnings.filter_map(Value::as_str) {
                    eprintln!("askd: {}", printable(warning));
                }
            }
            Err(_) if is_new => {
                // A datasource with a mistyped password is not worth keeping. If it cannot be deleted, the first
                // error is still the one to report.
                let _ = self.request(Method::DELETE, &path).send().await;
            }
            _ => {}
        }
        status?;
        Ok(name)
    }

    /// Prints the query and its rows, because a model drops items when it retells a list.
    pub(super) async fn show_result(&self, query: &QueryPreview) -> Result<()> {
        let result: Rows =
            self.send(|| self.request(Method::GET, &format!("/v1/runs/{}", query.run_id))).await?;
        eprintln!("\n{}", printable(&query.sql));
        if !result.columns.is_empty() {
            let cell = |value: &Value| match value {
                Value::String(text) => printable(text),
                Value::Null => "NULL".into(),
                other => printable(&other.to_string()),
            };
            let headings = result.columns.iter().map(|name| printable(name)).collect();
            let rows = result.rows.iter().map(|row| row.iter().map(cell).collect());
            println!("\n{}", table(headings, rows));
        }
        if result.truncated {
            eprintln!("(only the first {} rows)", result.rows.len());
        }
        if let Some(count) = result.affected_rows {
            eprintln!("(rows changed: {count})");
        }
        Ok(())
    }
}

pub fn table(headings: Vec<String>, rows: impl Iterator<Item = Vec<String>>) -> Table {
    let mut table = Table::new();
    table.load_preset(presets::ASCII_MARKDOWN).set_header(headings).add_rows(rows);
    table
}

/// Returns the URL that `given` stands for, or `None` if it is a datasource's name. A file's path is made
/// absolute, because the server has another working folder.
fn url_of(given: &str) -> Result<Option<String>> {
    let path = match given.strip_prefix("sqlite:") {
        Some(rest) if rest.starts_with("///") => return Ok(Some(given.into())),
        Some(rest) => rest.trim_start_matches("//"),
        None if given.contains("://") => return Ok(Some(given.into())),
        None if Path::new(given).is_file() || given.contains('/') => given,
        None => return Ok(None),
    };
    ensure!(Path::new(path).is_file(), "--database: there is no file {path}");
    Ok(Some(Target::file_url(&std::path::absolute(path).context("--database")?)))
}
