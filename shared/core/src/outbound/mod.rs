//! The one HTTP client for calls that leave askd, and its guard on tenants' URLs.

mod address;

use std::{
    io,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use ipnet::IpNet;
use parking_lot::Mutex;
use reqwest::dns::{Name, Resolve, Resolving};
use url::{Host, Url};

use crate::{Error, Result, model::Tenant};

/// reqwest keeps one HTTP/2 connection per host, and calls beyond the server's stream limit (often
/// 100) wait unseen. So each client carries only this many, and a busy worker has several clients.
const CALLS_PER_CLIENT: usize = 64;
const MAX_IDLE_CLIENTS: usize = 256;

/// Whose URL is being called, which decides where it may lead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// The operator's own URL may lead anywhere, and goes through the system's proxy if there is one.
    Server,
    Trusted,
    /// The URL may lead only to public addresses and `ASKD_ALLOWED_NETWORKS`.
    Public,
}

impl Reach {
    pub fn of(tenant: &Tenant) -> Self {
        if tenant.spec.trusted { Self::Trusted } else { Self::Public }
    }
}

pub struct Outbound {
    allowed_networks: Arc<[IpNet]>,
    tls: rustls::ClientConfig,
    clients: Mutex<Vec<Client>>,
}

struct Client {
    reach: Reach,
    connect_timeout: Duration,
    /// Each call under way holds one reference.
    shared: Arc<reqwest::Client>,
}

impl Outbound {
    pub fn new(allowed_networks: Vec<IpNet>) -> Self {
        let mut roots = rustls::RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if roots.is_empty() {
            tracing::warn!("no root certificates were found, so calls to https URLs will fail");
        }
        let mut tls =
            rustls::ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
                .with_safe_default_protocol_versions()
                .expect("the provider supports the default versions")
                .with_root_certificates(roots)
                .with_no_client_auth();
        tls.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Self { allowed_networks: allowed_networks.into(), tls, clients: Mutex::default() }
    }

    /// Refuses a URL whose host is plainly out of reach. A name is checked each time it is resolved.
    pub fn check(&self, reach: Reach, field: &str, url: &str) -> Result<()> {
        let address: IpAddr = match parse_url(field, url)?.host() {
            Some(Host::Ipv4(address)) => address.into(),
            Some(Host::Ipv6(address)) => address.into(),
            Some(Host::Domain("localhost")) => Ipv4Addr::LOCALHOST.into(),
            _ => return Ok(()),
        };
        let Some(rule) = self.address_rule(reach) else { return Ok(()) };
        rule(address).map_err(|why| Error::Invalid(format!("{field}: {why}")))
    }

    /// Returns the rule that addresses must pass, or `None` if any address will do.
    pub(crate) fn address_rule(&self, reach: Reach) -> Option<askd_sql::AddressRule> {
        let networks = self.allowed_networks.clone();
        let rule = move |address| {
            if address::is_allowed(address, &networks) { Ok(()) } else { Err(refusal(&address)) }
        };
        (reach == Reach::Public).then(|| Arc::new(rule) as _)
    }

    /// Returns a client for one call to a provider. Hold it until the call has ended.
    pub fn client_for(&self, reach: Reach, endpoint: &askd_llm::Endpoint) -> Result<Arc<reqwest::Client>> {
        self.client(reach, &endpoint.base_url, Duration::from_secs_f64(endpoint.timeouts.connect_seconds))
    }

    /// Returns a client for one call to `url`. Hold it until the call has ended.
    pub fn client(&self, reach: Reach, url: &str, connect_timeout: Duration) -> Result<Arc<reqwest::Client>> {
        if reach == Reach::Public && !url.is_empty() {
            self.check(reach, "url", url)?;
        }
        let calls = |client: &Client| Arc::strong_count(&client.shared) - 1;
        let mut clients = self.clients.lock();
        let with_room = clients.iter().find(|client| {
            (client.reach, client.connect_timeout) == (reach, connect_timeout)
                && calls(client) < CALLS_PER_CLIENT
        });
        if let Some(client) = with_room {
            return Ok(client.shared.clone());
        }
        if clients.len() >= MAX_IDLE_CLIENTS {
            clients.retain(|client| calls(client) > 0);
        }
        let shared = Arc::new(self.build(reach, connect_timeout).map_err(Error::internal)?);
        clients.push(Client { reach, connect_timeout, shared: shared.clone() });
        Ok(shared)
    }

    fn build(&self, reach: Reach, connect_timeout: Duration) -> reqwest::Result<reqwest::Client> {
        let builder = reqwest::Client::builder()
            .tls_backend_preconfigured(self.tls.clone())
            .user_agent(concat!("askd/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .pool_idle_timeout(Duration::from_secs(30))
            .connect_timeout(connect_timeout);
        match reach {
            Reach::Server => builder,
            Reach::Trusted => builder.no_proxy(),
            Reach::Public => builder.no_proxy().dns_resolver(GuardedResolver(self.allowed_networks.clone())),
        }
        .build()
    }
}

pub(crate) fn parse_url(field: &str, text: &str) -> Result<Url> {
    let invalid = |why: &str| Error::Invalid(format!("{field} {why}"));
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or_else(|| invalid("must be a URL that starts with http:// or https://"))?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err(invalid("must not hold a user name or password, because it is stored unencrypted"));
    }
    Ok(url)
}

fn refusal(host: &dyn std::fmt::Display) -> String {
    format!("{host} is not a public address; the operator can open its range with ASKD_ALLOWED_NETWORKS")
}

/// Checks the very addresses that are then connected to, so a name cannot change in between.
struct GuardedResolver(Arc<[IpNet]>);

impl Resolve for GuardedResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let allowed_networks = self.0.clone();
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let allowed: Vec<SocketAddr> =
                found.filter(|found| address::is_allowed(found.ip(), &allowed_networks)).collect();
            if allowed.is_empty() {
                return Err(io::Error::new(io::ErrorKind::PermissionDenied, refusal(&name.as_str())).into());
            }
            Ok(Box::new(allowed.into_iter()) as _)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_name_that_resolves_to_loopback_is_refused_inside_the_client() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://localhost:{}/", listener.local_addr().unwrap().port());
        let send = |networks| {
            Outbound::new(networks).build(Reach::Public, Duration::from_secs(5)).unwrap().get(&url).send()
        };

        let error = send(vec![]).await.unwrap_err();
        assert!(format!("{error:?}").contains("ASKD_ALLOWED_NETWORKS"), "{error:?}");

        tokio::select! {
            accepted = listener.accept() => assert!(accepted.is_ok()),
            reply = send(vec!["127.0.0.0/8".parse().unwrap()]) => panic!("never connected: {reply:?}"),
        }
    }

    #[test]
    fn every_spelling_of_a_literal_address_is_checked() {
        let outbound = Outbound::new(vec![]);
        for host in
            ["127.0.0.1", "127.1", "2130706433", "0x7f000001", "[::1]", "[::ffff:7f00:1]", "LocalHost"]
        {
            let url = format!("http://{host}/v1");
            assert!(outbound.check(Reach::Public, "base_url", &url).is_err(), "{host}");
            assert!(outbound.check(Reach::Trusted, "base_url", &url).is_ok(), "{host}");
        }
    }
}
