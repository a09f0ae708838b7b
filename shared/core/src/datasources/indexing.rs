//! Indexing copies an app's code into the store, and embeds the passages that have no vector yet.
//!
//! Words need no index: each process works them out from the schema, the context and that copy.

use std::{collections::HashSet, io::Cursor, path::Path, sync::Arc};

use askd_sql::{CodeFiles, ErrorKind, Example, Knowledge, SourceKind};
use futures_util::FutureExt;
use parking_lot::Mutex;

use super::{Datasources, Source, source::blocking};
use crate::{
    Error, Notice, Result, TenantId,
    model::{IndexReport, Tenant},
    store::{FileAccess, IndexJob},
};

impl Datasources {
    pub async fn request_index(&self, tenant: TenantId, name: &str, sources: &[SourceKind]) -> Result<()> {
        self.store.tenant(tenant).request_index(name, sources).await?;
        self.notices.send(Notice::IndexRequested).await;
        Ok(())
    }

    /// Returns what is known of a datasource, with whatever code and vectors have been indexed so far.
    pub async fn knowledge(&self, source: &Arc<Source>) -> Result<Arc<Knowledge>> {
        let load = async || {
            let store = self.store.tenant(source.tenant);
            let schema = source.schema().await?;
            let files = store.code_files(&source.name).await?;
            let vectors = store.vectors(&source.name).await?;
            let examples = store.all_examples(&source.name).await?;
            let source = source.clone();
            let build = move || {
                let mut knowledge = Knowledge::new(schema, source.spec.notes(), &files);
                knowledge.set_examples(
                    examples
                        .into_iter()
                        .map(|saved| Example { question: saved.question, sql: saved.sql })
                        .collect(),
                );
                if !vectors.is_empty() {
                    knowledge.set_vectors(|text| vectors.get(&source.vector_hash(text)).cloned());
                }
                Ok(Arc::new(knowledge))
            };
            Ok::<_, Error>(blocking(build).await?)
        };
        source.knowledge.get_or_try_init(load).boxed().await.cloned()
    }

    /// Runs an index job. It is safe to repeat, and to drop at any point: what it has stored is not done again.
    pub async fn index(&self, job: &IndexJob, report: &Mutex<IndexReport>) -> Result<()> {
        let tenant = self.directory.tenant(job.tenant).await?;
        let store = self.store.tenant(job.tenant);
        let mut source = self.get(&tenant, &job.datasource).await?;
        if job.sources.contains(&SourceKind::Code) {
            let (files, warnings) = self.gather_code(&tenant, &source).await?.finish();
            report.lock().warnings = warnings;
            if files != store.code_files(&source.name).await? {
                store.replace_code_files(&source.name, &files).await?;
                source = self.refresh(&tenant, &source.name).await?;
            }
        }
        let stored: HashSet<_> = store.vector_hashes(&source.name).await?.into_iter().collect();
        if source.spec.models.embedding.is_none() && stored.is_empty() {
            return Ok(());
        }
        let embedded = self.embed_passages(&tenant, &source, &job.sources, stored, report).await;
        // This is done after a failure and after a crash too, because there may be vectors that no process has loaded.
        store.mark_datasource_refreshed(&source.name).await.and(embedded)
    }

    async fn gather_code(&self, tenant: &Tenant, source: &Source) -> Result<CodeFiles> {
        source.spec.check_code_paths(tenant)?;
        let mut files = CodeFiles::new(askd_tabular::decode_text);
        let folders = source.spec.code_paths.clone();
        let unreadable = |name: &str, error: &dyn std::fmt::Display| {
            ErrorKind::Misconfigured.because(format!("{name} cannot be read: {error}"))
        };
        files = blocking(move || {
            for folder in &folders {
                files.add_folder(Path::new(folder)).map_err(|error| unreadable(folder, &error))?;
            }
            Ok(files)
        })
        .await?;
        for &id in &source.spec.code_files {
            let file = self.store.tenant(tenant.id).file(id, FileAccess::All).await;
            let file = file.map_err(|error| error.in_field("code_files", id))?;
            let bytes = self.files.read(tenant.id, &file).await?;
            files = blocking(move || {
                if file.content_type != "application/zip" {
                    files.add(&file.filename, &bytes[..]);
                    return Ok(files);
                }
                let mut archive = zip::ZipArchive::new(Cursor::new(bytes))
                    .map_err(|error| unreadable(&file.filename, &error))?;
                for place in 0..archive.len().min(CodeFiles::MAX_ENTRIES) {
                    let entry =
                        archive.by_index(place).map_err(|error| unreadable(&file.filename, &error))?;
                    if entry.is_file()
                        && let Some(path) = entry.enclosed_name()
                    {
                        files.add(&path.to_string_lossy(), entry);
                    }
                }
                Ok(files)
            })
            .await?;
        }
        Ok(files)
    }
}
