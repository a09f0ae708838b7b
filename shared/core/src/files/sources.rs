//! Files that come inside a message, or that it points to.

use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::{future::BoxFuture, stream};

use super::Files;
use crate::{
    BatchId, Error, Plan, Result, TenantId,
    model::{File, FileOrigin, FileSource, Given, MAX_ATTACHED_BYTES, Tenant, check_attached_size},
    outbound::{Reach, parse_url},
    store::FileAccess,
};

/// All the URLs of one request must be fetched within this time.
const FETCH_TIME: Duration = Duration::from_secs(60);

impl Files {
    /// Stores the messages' files, and also returns them all in one list.
    /// They last as long as `batch`, or else as the chats that have them.
    pub(crate) async fn store_given(
        self: &std::sync::Arc<Self>,
        tenant: &Tenant,
        plan: Option<&Plan>,
        messages: Vec<Given>,
        batch: Option<BatchId>,
    ) -> Result<(Vec<Given<File>>, Vec<File>)> {
        let mut stored = Vec::new();
        let mut all = Vec::new();
        let deadline = Instant::now() + FETCH_TIME;
        let storing = async {
            for Given { role, content, files, tool_calls, tool_call_id } in messages {
                let first = all.len();
                for source in files {
                    let file = all
                        .push_mut(self.take_file(tenant, Reach::of(tenant), source, batch, deadline).await?);
                    if let Some(plan) = plan {
                        self.check_attachable(tenant.id, file, plan).await?;
                    }
                    check_attached_size(&all)?;
                }
                stored.push(Given { role, content, files: all[first..].to_vec(), tool_calls, tool_call_id });
            }
            Ok(())
        };
        if let Err(error) = storing.await {
            self.remove_unused(tenant.id, &all).await;
            return Err(error);
        }
        Ok((stored, all))
    }

    /// Stores files that came inside a question. `reach` says how far their URLs may lead.
    pub async fn store_inline(
        &self,
        tenant: &Tenant,
        reach: Reach,
        sources: Vec<FileSource>,
    ) -> Result<Vec<File>> {
        let deadline = Instant::now() + FETCH_TIME;
        let mut files = Vec::new();
        for source in sources {
            let taken =
                self.take_file(tenant, reach, source, None, deadline).await.map(|file| files.push(file));
            if let Err(error) = taken.and_then(|()| check_attached_size(&files)) {
                self.remove_unused(tenant.id, &files).await;
                return Err(error);
            }
        }
        Ok(files)
    }

    /// Removes those of `files` that came inline and that nothing has any more. Whatever this fails to
    /// remove, the sweeper or retention does.
    pub async fn remove_unused(&self, tenant: TenantId, files: &[File]) {
        for file in files {
            if self.store.tenant(tenant).hide_if_spent(file.id).await.unwrap_or(false) {
                let _ = self.remove_file(tenant, file.id).await;
            }
        }
    }

    fn take_file<'a>(
        &'a self,
        tenant: &'a Tenant,
        reach: Reach,
        source: FileSource,
        batch: Option<BatchId>,
        deadline: Instant,
    ) -> BoxFuture<'a, Result<File>> {
        Box::pin(async move {
            let (filename, bytes) = match source {
                FileSource::Stored(id) => {
                    let file = self.store.tenant(tenant.id).file(id, FileAccess::All).await;
                    return file.map_err(|error| error.in_field("file_id", id));
                }
                FileSource::Inline { filename, bytes } => (filename, bytes),
                FileSource::Url(url) => {
                    (parse_url("url", &url)?.path().into(), self.fetch(reach, &url, deadline).await?)
                }
            };
            self.upload(
                tenant.id,
                FileOrigin::Inline(batch),
                &filename,
                stream::iter([Ok(Bytes::from(bytes))]),
            )
            .await
        })
    }

    async fn fetch(&self, reach: Reach, url: &str, deadline: Instant) -> Result<Vec<u8>> {
        let client = self.outbound.client(reach, url, FETCH_TIME)?;
        let fetching = async {
            let mut response = client.get(url).timeout(deadline - Instant::now()).send().await?;
            let mut bytes = Vec::new();
            while bytes.len() as u64 <= MAX_ATTACHED_BYTES
                && let Some(chunk) = response.chunk().await?
            {
                bytes.extend_from_slice(&chunk);
            }
            Ok::<_, reqwest::Error>((response.status(), bytes))
        };
        let why = match fetching.await {
            Ok((status, bytes)) if status.is_success() => return Ok(bytes),
            Ok((status, _)) => format!("it answered {status}"),
            Err(error) => askd_llm::root_cause(&error.without_url()).to_string(),
        };
        Err(Error::Invalid(format!("url: {url:.200} could not be fetched: {why}")))
    }
}
