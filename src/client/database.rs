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
    /// Gives the datasource's name. One that is made for a URL is found again by the same URL, with whatever has been set on it since.
    pub(super) async fn datasource(&self, given: &str, mode: Option<&str>) -> Result<String> {
        let Some(url) = url_of(given)? else {
            ensure!(mode.is_none(), "--mode goes with a URL or a file; a named datasource has its own");
            return Ok(given.into());
        };
        let (target, mode) = (Target::parse(&url).context("--database")?, mode.unwrap_or("read_only"));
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
            Ok(status) if is_new => status["warnings"]
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(Value::as_str)
                .for_each(|warning| eprintln!("askd: {}", printable(warning))),
            // A mistyped password is not worth keeping.
            Err(_) if is_new => drop(self.request(Method::DELETE, &path).send().await),
            _ => {}
        }
        status.map(|_| name)
    }

    /// A model drops items when it retells a list, so the rows themselves are shown.
    pub(super) async fn show_result(&self, query: &QueryPreview) -> Result<()> {
        let result: Rows =
            self.send(|| self.request(Method::GET, &format!("/v1/runs/{}", query.run_id))).await?;
        eprintln!("\n{}", printable(&query.sql));
        if !result.columns.is_empty() {
            let cell = |value: &Value| {
                printable(&value.as_str().map_or_else(
                    || if value.is_null() { "NULL".into() } else { value.to_string() },
                    Into::into,
                ))
            };
            println!(
                "\n{}",
                table(
                    result.columns.iter().map(|name| printable(name)).collect(),
                    result.rows.iter().map(|row| row.iter().map(cell).collect())
                )
            );
        }
        if result.truncated {
            eprintln!("(only the first {} rows)", result.rows.len());
        }
        result.affected_rows.into_iter().for_each(|count| eprintln!("(rows changed: {count})"));
        Ok(())
    }
}

pub fn table(headings: Vec<String>, rows: impl Iterator<Item = Vec<String>>) -> Table {
    let mut table = Table::new();
    table.load_preset(presets::ASCII_MARKDOWN).set_header(headings).add_rows(rows);
    table
}

/// `None` for a datasource's name. The server does not share this folder, so a file's path is made whole.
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
