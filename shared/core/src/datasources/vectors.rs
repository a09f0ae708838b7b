//! The vectors of a datasource's passages, and of the questions that are compared with them.
//!
//! They are kept by the model's name. When that name comes to stand for another model, a new vector of another size shows it.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use askd_sql::{Knowledge, SourceKind};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use super::{Datasources, Source};
use crate::{
    Error, Result,
    model::{AskError, ChatSettings, ChatSpec, Fallback, IndexReport, Tenant},
    secrets,
};

const TEXTS_AT_ONCE: usize = 64;

impl Source {
    pub(super) fn vector_hash(&self, text: &str) -> Vec<u8> {
        secrets::hash(crate::to_json(&(&self.spec.models.embedding, text)).as_bytes()).into()
    }
}

impl Datasources {
    /// Embeds through the queue, so that the tenant's limits and ledger apply. The inner error is the provider's.
    pub async fn embed_with(
        &self,
        tenant: &Tenant,
        choice: &Fallback,
        texts: &[String],
    ) -> Result<Result<Vec<Vec<f32>>, AskError>> {
        let Fallback { provider, model } = choice.clone();
        let chat = ChatSpec {
            settings: ChatSettings { provider, model, ..ChatSettings::default() },
            ..ChatSpec::default()
        };
        let named =
            |error: AskError| AskError::new(error.code, format!("models.embedding: {}", error.message));
        Ok(self
            .embeddings
            .embed(tenant, &chat, texts, None)
            .await?
            .map(|embedded| embedded.vectors)
            .map_err(named))
    }

    /// Has the passages embedded anew if a question's vector cannot be compared with theirs. Returns whether it did.
    pub async fn renew_vectors_unlike(
        &self,
        source: &Source,
        knowledge: &Knowledge,
        question: &[f32],
    ) -> Result<bool> {
        if !knowledge.has_vector_unlike(question) {
            return Ok(false);
        }
        let store = self.store.tenant(source.tenant);
        let outdated = store.vector_hashes_unlike(&source.name, question).await?;
        if outdated.is_empty() {
            return Ok(false);
        }
        store.delete_vectors(&source.name, &outdated).await?;
        self.request_index(source.tenant, &source.name, &SourceKind::ALL).await?;
        Ok(true)
    }

    /// Does the same at most once an hour, for users' questions.
    /// If two models answer to one name, each question could otherwise pay for a whole index.
    pub fn renew_vectors_seldom<'a>(
        &'a self,
        source: &'a Source,
        knowledge: &'a Knowledge,
        question: &'a [f32],
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let renewed = &self.sources.renewed;
            let key = (source.tenant, source.name.clone());
            if !renewed.contains_key(&key) && self.renew_vectors_unlike(source, knowledge, question).await? {
                renewed.insert(key, ());
            }
            Ok(())
        })
    }

    /// `stale` starts as the hashes of all that is stored, and ends as those that no passage has.
    pub(super) async fn embed_passages(
        &self,
        tenant: &Tenant,
        source: &Arc<Source>,
        sources: &[SourceKind],
        mut stale: HashSet<Vec<u8>>,
        report: &Mutex<IndexReport>,
    ) -> Result<()> {
        if let Some(choice) = &source.spec.models.embedding {
            let knowledge = self.knowledge(source).await?;
            let mut missing = BTreeMap::new();
            let mut kept = BTreeMap::new();
            for passage in knowledge.passages() {
                let text = passage.embedded_text();
                let hash = source.vector_hash(&text);
                if stale.contains(&hash) {
                    kept.insert(hash, text);
                } else if sources.contains(&passage.source) {
                    missing.insert(hash, text);
                }
            }
            stale.retain(|hash| !kept.contains_key(hash));
            self.embed_missing(tenant, source, choice, missing, kept, report).await?;
        }

        self.store.tenant(tenant.id).delete_vectors(&source.name, &Vec::from_iter(stale)).await
    }

    /// Both maps are from hash to text.
    async fn embed_missing(
        &self,
        tenant: &Tenant,
        source: &Source,
        choice: &Fallback,
        mut missing: BTreeMap<Vec<u8>, String>,
        mut kept: BTreeMap<Vec<u8>, String>,
        report: &Mutex<IndexReport>,
    ) -> Result<()> {
        let store = self.store.tenant(tenant.id);
        let mut size = None;
        report.lock().to_embed = missing.len();
        while !missing.is_empty() {
            let (hashes, texts): (Vec<_>, Vec<_>) =
                std::iter::from_fn(|| missing.pop_first()).take(TEXTS_AT_ONCE).unzip();
            let vectors = self
                .embed_with(tenant, choice, &texts)
                .await?
                .map_err(|error| Error::Invalid(error.message))?;
            let first = vectors.first().map_or(&[][..], Vec::as_slice);
            let wanted = size.unwrap_or(first.len());
            // To follow a model that keeps changing would cost without end.
            if let Some(odd) = vectors.iter().find(|vector| vector.len() != wanted) {
                return Err(Error::Invalid(format!(
                    "models.embedding: it gave vectors of both {wanted} and {} numbers",
                    odd.len()
                )));
            }
            if size.replace(wanted).is_none() {
                // Each stays until it is replaced, so that a question finds any that a crash leaves.
                let outdated = store.vector_hashes_unlike(&source.name, first).await?;
                missing.extend(outdated.iter().filter_map(|hash| kept.remove_entry(hash)));
                report.lock().to_embed = texts.len() + missing.len();
            }
            let pairs: Vec<_> = hashes.iter().map(Vec::as_slice).zip(&vectors).collect();
            store.add_vectors(&source.name, &pairs).await?;
            report.lock().embedded += texts.len();
        }
        Ok(())
    }
}
