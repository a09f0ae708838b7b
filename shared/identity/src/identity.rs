//! The crate's entry point: a source of credentials, with a cache in front of it.

use std::fmt;
use std::sync::Arc;

use crate::cache::{Cache, Timing};
use crate::credential::ExpiringCredential;
use crate::host::Host;
use crate::service_account::ServiceAccount;
use crate::transport::Transport;
use crate::{Credential, Error, Variables, aws, azure, google};

/// Who askd is to a cloud. Clones share one cache, and no constructor does any I/O.
///
/// A host's identity reads variables only from the map that it is given, `HOME` included. An empty variable
/// counts as unset.
#[derive(Clone)]
pub struct Identity {
    source: Arc<Source>,
    cache: Arc<Cache>,
}

enum Source {
    AwsHost {
        host: Host,
        region: String,
    },
    GoogleHost(Host),
    AzureHost(Host),
    /// This holds no [`Host`], so a tenant's key has no way to reach the host's variables or files.
    ServiceAccount(ServiceAccount),
}

impl Identity {
    /// The host's usual AWS credentials: keys in variables, the shared profile, a web identity (EKS), the
    /// container endpoint (ECS or EKS), or the EC2 instance role. A web identity is exchanged in `region`.
    ///
    /// `AWS_EC2_METADATA_DISABLED=true` switches the instance role off, and
    /// `AWS_EC2_METADATA_SERVICE_ENDPOINT` gives it another URL.
    pub fn of_aws_host(variables: Variables, region: &str) -> Self {
        Self::new(Source::AwsHost { host: Host::new(variables), region: region.to_owned() })
    }

    /// Google's application default credentials: the file that `GOOGLE_APPLICATION_CREDENTIALS` names, the
    /// file that gcloud writes, or the metadata server.
    ///
    /// `NO_GCE_CHECK=true` switches the metadata server off, and `GCE_METADATA_HOST` gives it another host
    /// and port.
    pub fn of_google_host(variables: Variables) -> Self {
        Self::new(Source::GoogleHost(Host::new(variables)))
    }

    /// The host's Microsoft Entra identity: a client secret, a workload identity (AKS), the endpoint of App
    /// Service or Container Apps, or the VM's managed identity.
    ///
    /// `AZURE_METADATA_DISABLED=true` switches the VM's identity off, and `AZURE_POD_IDENTITY_AUTHORITY_HOST`
    /// gives it another URL. `AZURE_AUTHORITY_HOST` gives Entra another URL.
    pub fn of_azure_host(variables: Variables) -> Self {
        Self::new(Source::AzureHost(Host::new(variables)))
    }

    /// A tenant's own Google service account key, as JSON text. Every other type of credential is refused,
    /// because those can name files to read and programs to run.
    pub fn of_service_account(json: &str) -> Result<Self, Error> {
        let account = ServiceAccount::parse(json)?;
        Ok(Self::new(Source::ServiceAccount(account)))
    }

    fn new(source: Source) -> Self {
        Self { source: Arc::new(source), cache: Cache::new(Timing::default()) }
    }

    /// The one URL that a tenant's service account sends requests to. The tenant chose it, so check it
    /// against the address rules before asking for a credential. A host's identity has none.
    pub fn token_url(&self) -> Option<&str> {
        match self.source.as_ref() {
            Source::ServiceAccount(account) => Some(account.token_url()),
            Source::AwsHost { .. } | Source::GoogleHost(_) | Source::AzureHost(_) => None,
        }
    }

    /// Returns the cached credential, or fetches one through `client`. The client should follow no redirects,
    /// and a host's client has to reach link-local addresses without a proxy.
    pub async fn credential(&self, client: &reqwest::Client) -> Result<Credential, Error> {
        let fetch = |is_renewal| {
            let source = self.source.clone();
            let transport = Transport::new(client.clone());
            async move { source.fetch(&transport, is_renewal).await }
        };
        self.cache.get(fetch).await
    }
}

impl Source {
    async fn fetch(&self, transport: &Transport, is_renewal: bool) -> Result<ExpiringCredential, Error> {
        match self {
            Self::AwsHost { host, region } => aws::fetch(host, transport, region, is_renewal).await,
            Self::GoogleHost(host) => google::fetch(host, transport, is_renewal).await,
            Self::AzureHost(host) => azure::fetch(host, transport, is_renewal).await,
            Self::ServiceAccount(account) => {
                let result = account.fetch(transport).await;
                result.map_err(|error| error.context("cannot get a token for the Google service account"))
            }
        }
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.source.as_ref() {
            Source::AwsHost { .. } => "AWS host",
            Source::GoogleHost(_) => "Google host",
            Source::AzureHost(_) => "Azure host",
            Source::ServiceAccount(_) => "Google service account",
        };
        write!(formatter, "Identity({kind})")
    }
}
