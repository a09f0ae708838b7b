//! Files' content in S3, or in anything that speaks its protocol. A file is one object, `PREFIX/TENANT/FILE`.

use std::{ops::Range, sync::Arc, time::Duration};

use object_store::{
    ClientOptions, MultipartUpload, ObjectStore, ObjectStoreExt, RetryConfig,
    aws::{AmazonS3Builder, AmazonS3ConfigKey as Key},
    path::Path,
};

use crate::{Error, FileId, Result, TenantId};

/// S3 takes no smaller part, but for a file's last. It is a whole number of chunks, so all parts are equal.
const PART_BYTES: usize = 5 << 20;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
/// No further try starts after this time, so that an outage is reported while the caller still waits.
const RETRY_TIME: Duration = Duration::from_secs(5);

/// A bucket and a prefix in it. It is cheap to clone.
#[derive(Clone)]
pub struct Bucket {
    url: String,
    prefix: Path,
    store: Arc<dyn ObjectStore>,
}

impl Bucket {
    /// Takes `s3://BUCKET/PREFIX`, and all else from the process's `AWS_*` variables. It sends nothing yet.
    pub fn open(url: &str) -> Result<Self> {
        let url = url.trim_end_matches('/');
        let malformed = || Error::invalid("it must be like s3://BUCKET or s3://BUCKET/PREFIX");
        let rest = url.strip_prefix("s3://").ok_or_else(malformed)?;
        let (name, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c)) {
            return Err(malformed());
        }
        let prefix = Path::parse(prefix).map_err(|_| malformed())?;
        let store = builder_from_environment()?.with_bucket_name(name).build();
        let store =
            store.map_err(|error| Error::Invalid(format!("the AWS_* variables do not fit: {error}")))?;
        Ok(Self { url: url.into(), prefix, store: Arc::new(store) })
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// Writes, reads and deletes a small object. The error is transient unless the bucket itself has refused.
    pub async fn check(&self) -> Result<()> {
        let path = self.prefix.clone().join(format!("trial-{}", FileId::generate()));
        let trial = async {
            self.store.put(&path, "askd".into()).await?;
            self.store.get_range(&path, 0..4).await?;
            self.store.delete(&path).await
        };
        trial.await.map_err(|error| {
            let cure = match &error {
                object_store::Error::NotFound { .. } => "there is no such bucket; create it, or check its name",
                object_store::Error::PermissionDenied { .. } | object_store::Error::Unauthenticated { .. } => {
                    "access was refused; check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and that they may put, get \
                     and delete objects"
                }
                _ => return unavailable(error),
            };
            Error::invalid(cure)
        })
    }

    pub(super) fn writer(&self, tenant: TenantId, id: FileId) -> ObjectWriter {
        ObjectWriter {
            store: self.store.clone(),
            path: self.path(tenant, id),
            unsent: Vec::new(),
            upload: None,
        }
    }

    pub(super) async fn read(&self, tenant: TenantId, id: FileId, range: Range<u64>) -> Result<Vec<u8>> {
        let wanted = range.end - range.start;
        match self.store.get_range(&self.path(tenant, id), range).await {
            Ok(bytes) if bytes.len() as u64 == wanted => Ok(bytes.into()),
            Err(error) if !is_missing_object(&error) => Err(unavailable(error)),
            _ => Err(Error::NotFound("file")),
        }
    }

    pub(super) async fn remove(&self, tenant: TenantId, id: FileId) -> Result<()> {
        match self.store.delete(&self.path(tenant, id)).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(unavailable(error)),
        }
    }

    fn path(&self, tenant: TenantId, id: FileId) -> Path {
        self.prefix.clone().join(tenant.to_string()).join(id.to_string())
    }
}

/// Sends a small file in one request, and a large one a part at a time.
pub(super) struct ObjectWriter {
    store: Arc<dyn ObjectStore>,
    path: Path,
    unsent: Vec<u8>,
    upload: Option<Box<dyn MultipartUpload>>,
}

impl ObjectWriter {
    pub async fn write(&mut self, chunk: &[u8]) -> Result<()> {
        if self.unsent.len() >= PART_BYTES {
            self.send_part().await.map_err(unavailable)?;
        }
        self.unsent.extend_from_slice(chunk);
        Ok(())
    }

    pub async fn finish(&mut self) -> Result<()> {
        if self.upload.is_none() {
            let whole = std::mem::take(&mut self.unsent);
            return self.store.put(&self.path, whole.into()).await.map(drop).map_err(unavailable);
        }
        self.send_part().await.map_err(unavailable)?;
        if let Some(upload) = &mut self.upload {
            upload.complete().await.map_err(unavailable)?;
        }
        self.upload = None;
        Ok(())
    }

    /// Has the bucket drop the parts of a file that will never be whole.
    pub async fn abandon(self) {
        if let Some(mut upload) = self.upload {
            // If this fails, only the bucket's own rule for incomplete uploads removes them.
            let _ = upload.abort().await;
        }
    }

    async fn send_part(&mut self) -> object_store::Result<()> {
        let upload = match &mut self.upload {
            Some(upload) => upload,
            None => self.upload.insert(self.store.put_multipart(&self.path).await?),
        };
        upload.put_part(std::mem::take(&mut self.unsent).into()).await
    }
}

fn builder_from_environment() -> Result<AmazonS3Builder> {
    let retry = RetryConfig { max_retries: 3, retry_timeout: RETRY_TIME, ..RetryConfig::default() };
    // Plain HTTP is used only if the operator's endpoint says so.
    let client = ClientOptions::new().with_timeout(REQUEST_TIMEOUT).with_allow_http(true);
    // Not every look-alike can delete in bulk.
    let mut builder =
        AmazonS3Builder::new().with_retry(retry).with_client_options(client).with_disable_bulk_delete(true);
    // The crate's own `from_env` would take an empty variable for a value.
    for (name, value) in std::env::vars_os() {
        if let (Some(name), Some(value)) = (name.to_str(), value.to_str().map(str::trim))
            && name.starts_with("AWS_")
            && !value.is_empty()
            && let Ok(key) = name.to_ascii_lowercase().parse()
        {
            builder = builder.with_config(key, value);
        }
    }
    for key in [Key::Endpoint, Key::S3Endpoint] {
        if let Some(endpoint) = builder.get_config_value(&key) {
            crate::outbound::parse_url("AWS_ENDPOINT_URL", &endpoint)?;
        }
    }
    let sources = [
        Key::AccessKeyId,
        Key::WebIdentityTokenFile,
        Key::ContainerCredentialsRelativeUri,
        Key::ContainerCredentialsFullUri,
    ];
    let has_credentials = sources.iter().any(|key| builder.get_config_value(key).is_some());
    let may_ask_host =
        !std::env::var("AWS_EC2_METADATA_DISABLED").is_ok_and(|is| is.eq_ignore_ascii_case("true"));
    if !has_credentials && !may_ask_host {
        return Err(Error::invalid(
            "there are no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
        ));
    }
    Ok(builder)
}

/// A missing bucket is a 404 too, but says nothing of whether the file is lost.
fn is_missing_object(error: &object_store::Error) -> bool {
    matches!(error, object_store::Error::NotFound { .. }) && !error.to_string().contains("NoSuchBucket")
}

fn unavailable(error: object_store::Error) -> Error {
    let cause = format!("{:.500}", askd_llm::root_cause(&error).to_string().replace('\n', " "));
    Error::Unavailable { service: "the file bucket", cause }
}
