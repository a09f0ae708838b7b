//! Indexing copies an app's code into the store, and embeds the passages that have no vector yet.
//!
//! Words need no index: each process works them out from the schema, the context and that copy.

use std::{
    collections::{BTreeMap, HashSet},
    io::Cursor,
    path::Path,
    sync::Arc,
};

use askd_sql::{CodeFiles, ErrorKind, Knowledge, SourceKind};
use parking_lot::Mutex;

use super::{Source, source::aside};
use crate::{
    Core, Error, Notice, Result, TenantId,
    model::{ChatSettings, ChatSpec, Fallback, IndexReport, Tenant},
    secrets,
    store::{FileAccess, IndexJob},
};

const TEXTS_AT_ONCE: usize = 64;

impl Source {
    fn vector_hash(&self, text: &str) -> Vec<u8> {
        secrets::hash(crate::to_json(&(&self.spec.models.embedding, text)).as_bytes()).into()
    }
}

impl Core {
    pub async fn request_index(&self, tenant: TenantId, name: &str, sources: &[SourceKind]) -> Result<()> {
        self.store.tenant(tenant).request_index(name, sources).await?;
        self.notify(Notice::IndexRequested).await;
        Ok(())
    }

    /// With whatever code and vectors have been indexed so far.
    pub async fn knowledge(&self, source: &Arc<Source>) -> Result<Arc<Knowledge>> {
        let load = async || {
            let store = self.store.tenant(source.tenant);
            let (schema, files) = (source.schema().await?, store.code_files(&source.name).await?);
            let (source, vectors) = (source.clone(), store.vectors(&source.name).await?);
            let build = move || {
                let mut knowledge = Knowledge::new(schema, source.spec.notes(), &files);
                if !vectors.is_empty() {
                    knowledge.set_vectors(|text| vectors.get(&source.vector_hash(text)).cloned());
                }
                Ok(Arc::new(knowledge))
            };
            Ok::<_, Error>(aside(build).await?)
        };
        Box::pin(source.knowledge.get_or_try_init(load)).await.cloned()
    }

    /// Through the queue, so that the tenant's limits and ledger apply. It fails with `Invalid` if the provider does.
    pub async fn embed_with(
        &self,
        tenant: &Tenant,
        choice: &Fallback,
        texts: &[String],
    ) -> Result<Vec<Vec<f32>>> {
        let Fallback { provider, model } = choice.clone();
        let chat = ChatSpec {
            settings: ChatSettings { provider, model, ..ChatSettings::default() },
            ..ChatSpec::default()
        };
        let embedded = self.embed(tenant, &chat, texts, None).await?;
        embedded
            .map(|embedded| embedded.vectors)
            .map_err(|error| Error::Invalid(format!("models.embedding: {}", error.message)))
    }

    /// Safe to repeat, and to drop at any point: what it has stored is not done again.
    pub async fn index(&self, job: &IndexJob, report: &Mutex<IndexReport>) -> Result<()> {
        let (tenant, store) = (self.directory.tenant(job.tenant).await?, self.store.tenant(job.tenant));
        let mut source = self.source(&tenant, &job.datasource).await?;
        if job.sources.contains(&SourceKind::Code) {
            let (files, warnings) = self.gather_code(&tenant, &source).await?.finish();
            report.lock().warnings = warnings;
            if files != store.code_files(&source.name).await? {
                store.replace_code_files(&source.name, &files).await?;
                source = self.refresh_source(&tenant, &source.name).await?;
            }
        }
        let stored: HashSet<_> = store.vector_hashes(&source.name).await?.into_iter().collect();
        if source.spec.models.embedding.is_none() && stored.is_empty() {
            return Ok(());
        }
        let embedded = self.embed_passages(&tenant, &source, &job.sources, stored, report).await;
        // Also after a failure, and after a crash: there may be vectors that no process has loaded.
        store.mark_datasource_refreshed(&source.name).await.and(embedded)
    }

    async fn gather_code(&self, tenant: &Tenant, source: &Source) -> Result<CodeFiles> {
        source.spec.check_code_paths(tenant)?;
        let (mut files, folders) = (CodeFiles::new(crate::decode_text), source.spec.code_paths.clone());
        let unreadable = |name: &str, error: &dyn std::fmt::Display| {
            ErrorKind::Misconfigured.because(format!("{name} cannot be read: {error}"))
        };
        files = aside(move || {
            let read = folders.iter().try_for_each(|folder| {
                files.add_folder(Path::new(folder)).map_err(|error| unreadable(folder, &error))
            });
            read.map(|()| files)
        })
        .await?;
        for &id in &source.spec.code_files {
            let file = self
                .store
                .tenant(tenant.id)
                .file(id, FileAccess::All)
                .await
                .map_err(|error| error.in_field("code_files", id))?;
            let bytes = self.read_file(tenant.id, &file).await?;
            files = aside(move || {
                if file.content_type != "application/zip" {
                    files.add(&file.filename, &bytes[..]);
                    return Ok(files);
                }
                let mut archive = zip::ZipArchive::new(Cursor::new(bytes))
                    .map_err(|error| unreadable(&file.filename, &error))?;
                for place in 0..archive.len().min(CodeFiles::MAX_ENTRIES) {
                    let entry =
                        archive.by_index(place).map_err(|error| unreadable(&file.filename, &error))?;
                    if let Some(path) = entry.enclosed_name().filter(|_| entry.is_file()) {
                        files.add(&path.to_string_lossy(), entry);
                    }
                }
                Ok(files)
            })
            .await?;
        }
        Ok(files)
    }

    async fn embed_passages(
        &self,
        tenant: &Tenant,
        source: &Arc<Source>,
        sources: &[SourceKind],
        mut stale: HashSet<Vec<u8>>,
        report: &Mutex<IndexReport>,
    ) -> Result<()> {
        let store = self.store.tenant(tenant.id);
        if let Some(choice) = &source.spec.models.embedding {
            let knowledge = self.knowledge(source).await?;
            let passages =
                knowledge.passages().iter().map(|passage| (passage.embedded_text(), passage.source));
            let mut missing: BTreeMap<_, _> =
                passages.map(|(text, kind)| (source.vector_hash(&text), (text, kind))).collect();
            missing.retain(|hash, (_, kind)| !stale.remove(hash) && sources.contains(kind));
            let (hashes, texts): (Vec<_>, Vec<_>) =
                missing.into_iter().map(|(hash, (text, _))| (hash, text)).unzip();
            report.lock().to_embed = texts.len();
            for (hashes, texts) in hashes.chunks(TEXTS_AT_ONCE).zip(texts.chunks(TEXTS_AT_ONCE)) {
                let vectors = self.embed_with(tenant, choice, texts).await?;
                let pairs: Vec<_> = hashes.iter().map(Vec::as_slice).zip(&vectors).collect();
                store.add_vectors(&source.name, &pairs).await?;
                report.lock().embedded += texts.len();
            }
        }
        store.delete_vectors(&source.name, &stale.iter().map(Vec::as_slice).collect::<Vec<_>>()).await
    }
}
