//! Files that come inside a message, or that it points to.

use std::time::Duration;

use bytes::Bytes;
use futures_util::stream;

use crate::{
    BatchId, Core, Error, Result,
    model::{File, FileOrigin, FileSource, MAX_ATTACHED_BYTES, Tenant},
    outbound::{Reach, parse_url},
    store::FileAccess,
};

const FETCH_TIME: Duration = Duration::from_secs(20);

impl Core {
    pub(crate) async fn take_file(
        &self,
        tenant: &Tenant,
        source: FileSource,
        batch: Option<BatchId>,
    ) -> Result<File> {
        let (filename, bytes) = match source {
            FileSource::Stored(id) => {
                let file = self.store.tenant(tenant.id).file(id, FileAccess::All).await;
                return file.map_err(|error| error.in_field("file_id", id));
            }
            FileSource::Inline { filename, bytes } => (filename, bytes),
            FileSource::Url(url) => (parse_url("url", &url)?.path().into(), self.fetch(tenant, &url).await?),
        };
        self.upload(tenant.id, FileOrigin::Inline(batch), &filename, stream::iter([Ok(Bytes::from(bytes))]))
            .await
    }

    async fn fetch(&self, tenant: &Tenant, url: &str) -> Result<Vec<u8>> {
        let client = self.outbound.client(Reach::of(tenant), url, FETCH_TIME)?;
        let fetching = async {
            let (mut response, mut bytes) = (client.get(url).timeout(FETCH_TIME).send().await?, Vec::new());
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
