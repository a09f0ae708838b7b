//! Where a batch's results go, and in which format.

use std::{
    io::{IsTerminal, Write, stdout},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use askd_core::{BatchId, model::BatchKind};
use reqwest::Method;
use tempfile::NamedTempFile;

use crate::client::Client;

pub(super) const FORMATS: [&str; 5] = ["csv", "tsv", "xlsx", "json", "jsonl"];
/// A file under one of these names would not be what its name says.
const NOT_WRITTEN: &[&str] = &["xls", "xlsm", "xlsb", "ods", "numbers", "parquet", "gz", "zip"];

pub(super) struct Output {
    format: String,
    /// A temporary file, and the name that it takes once it is whole. Without one, the results go to standard output.
    file: Option<(NamedTempFile, PathBuf)>,
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

impl Output {
    pub fn open(
        path: Option<PathBuf>,
        format: Option<String>,
        input: &Path,
        kind: BatchKind,
    ) -> Result<Self> {
        let named = extension(path.as_deref().unwrap_or(input));
        let format = match (format, &*named) {
            (Some(format), _) => format,
            (None, "tsv" | "xlsx" | "json") if path.is_some() => named,
            (None, other) if path.is_some() && NOT_WRITTEN.contains(&other) => {
                bail!("--output cannot be .{other}; name a file that ends in one of: {}", FORMATS.join(", "))
            }
            (None, "json" | "jsonl" | "ndjson") => "jsonl".into(),
            (None, other) if other != "csv" && kind == BatchKind::Embed => "jsonl".into(),
            (None, _) => "csv".into(),
        };
        if format == "xlsx" && path.is_none() && stdout().is_terminal() {
            bail!("a workbook cannot be shown in a terminal; name a file with --output");
        }
        let file = match path {
            Some(path) => Some((staged(&path, input)?, path)),
            None => None,
        };
        Ok(Self { format, file })
    }

    pub async fn save(self, client: &Client, id: BatchId) -> Result<()> {
        let route = format!("/v1/batches/{id}/results?format={}", self.format);
        let Some((mut staged, path)) = self.file else {
            return download(client, &route, &mut stdout()).await;
        };
        download(client, &route, &mut staged).await?;
        staged.persist(&path).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(())
    }
}

/// Creates a temporary file beside `output`.
fn staged(output: &Path, input: &Path) -> Result<NamedTempFile> {
    if output.canonicalize().is_ok_and(|output| input.canonicalize().is_ok_and(|input| input == output)) {
        bail!("--output is the input file");
    }
    if output.is_dir() {
        bail!("--output must name a file, such as answers.csv, and not a folder");
    }
    let folder = output.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    tempfile::Builder::new()
        .make_in(folder, |path| std::fs::File::create_new(path))
        .with_context(|| format!("cannot write {}", output.display()))
}

async fn download(client: &Client, route: &str, target: &mut impl Write) -> Result<()> {
    let mut response = client.respond(|| client.request(Method::GET, route)).await?;
    while let Some(bytes) =
        response.chunk().await.context("the results broke off; run the same command again")?
    {
        target.write_all(&bytes).context("cannot write the results")?;
    }
    Ok(target.flush()?)
}
