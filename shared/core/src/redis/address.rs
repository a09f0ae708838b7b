//! Reads `REDIS_URL`. The client library knows URLs of one host; askd's may list several, or name sentinels.

use redis::{ConnectionInfo, IntoConnectionInfo, io::tcp::TcpSettings};
use url::form_urlencoded;

use crate::{Error, Result};

const SENTINEL_PORT: u16 = 26379;

pub(super) enum Address {
    /// One server, or some nodes of a cluster. Only asking them tells which.
    Servers(Vec<ConnectionInfo>),
    Sentinels {
        sentinels: Vec<ConnectionInfo>,
        /// The sentinels' name for the primary.
        name: String,
        /// How to log in to the primary. Its address here is only a stand-in.
        login: Box<ConnectionInfo>,
    },
}

/// A URL of the form `scheme://user@hosts/path?query#fragment`. Each part keeps its `@`, `/`, `?` or `#`.
struct Parts<'a> {
    scheme: &'a str,
    user: &'a str,
    hosts: Vec<&'a str>,
    path: &'a str,
    query: &'a str,
    fragment: &'a str,
}

impl Address {
    /// An error never repeats the URL, which may hold a password.
    pub fn parse(url: &str) -> Result<Self> {
        let Some((scheme, rest)) = url.split_once("://") else {
            return Ok(Self::Servers(vec![server(url)?]));
        };
        // Further nodes may be whole URLs. They get the first one's settings, as all of a cluster's nodes do.
        let separator = format!(",{scheme}://");
        let mut urls = rest.split(&separator).map(|rest| Parts::split(scheme, rest));
        let mut parts = urls.next().ok_or_else(|| Error::invalid("it is empty"))?;
        parts.hosts.extend(urls.flat_map(|url| url.hosts));
        match scheme.strip_suffix("+sentinel") {
            Some(scheme) => Parts { scheme, ..parts }.sentinels(),
            None => parts.servers(),
        }
    }
}

impl<'a> Parts<'a> {
    fn split(scheme: &'a str, rest: &'a str) -> Self {
        let split_before = |text: &'a str, mark| text.split_at(text.find(mark).unwrap_or(text.len()));
        let (rest, fragment) = split_before(rest, '#');
        let (rest, query) = split_before(rest, '?');
        let (rest, path) = split_before(rest, '/');
        let (user, hosts) = rest.split_at(rest.rfind('@').map_or(0, |at| at + 1));
        Self { scheme, user, hosts: hosts.split(',').map(str::trim).collect(), path, query, fragment }
    }

    fn servers(self) -> Result<Address> {
        let Self { scheme, user, hosts, path, query, fragment } = self;
        let servers =
            hosts.iter().map(|host| server(&format!("{scheme}://{user}{host}{path}{query}{fragment}")));
        servers.collect::<Result<_>>().map(Address::Servers)
    }

    fn sentinels(self) -> Result<Address> {
        let Self { scheme, user, hosts, path, query, fragment } = self;
        let path = path.trim_start_matches('/');
        let (name, database) = path.split_once('/').unwrap_or((path, ""));
        if name.is_empty() {
            return Err(Error::invalid("it lacks the primary's name, as in redis+sentinel://HOST:PORT/NAME"));
        }
        let sentinel = |host: &&str| {
            let has_port = host.rsplit_once(':').is_some_and(|(_, port)| !port.ends_with(']'));
            let port = if has_port { String::new() } else { format!(":{SENTINEL_PORT}") };
            with_sentinel_login(server(&format!("{scheme}://{host}{port}/{fragment}"))?, query)
        };
        Ok(Address::Sentinels {
            sentinels: hosts.iter().map(sentinel).collect::<Result<_>>()?,
            name: name.into(),
            login: server(&format!("{scheme}://{user}primary/{database}{fragment}"))?.into(),
        })
    }
}

fn with_sentinel_login(sentinel: ConnectionInfo, query: &str) -> Result<ConnectionInfo> {
    let mut login = sentinel.redis_settings().clone();
    for (name, value) in form_urlencoded::parse(query.trim_start_matches('?').as_bytes()) {
        login = match &*name {
            "sentinel_username" => login.set_username(value),
            "sentinel_password" => login.set_password(value),
            _ => {
                return Err(Error::invalid(
                    "after the `?` come only sentinel_username and sentinel_password",
                ));
            }
        };
    }
    Ok(sentinel.set_redis_settings(login))
}

fn server(url: &str) -> Result<ConnectionInfo> {
    let server = url.into_connection_info().map_err(|error| Error::Invalid(error.to_string()))?;
    Ok(server.set_tcp_settings(tcp_settings()))
}

/// A command must not wait for the acknowledgement of the one before it.
pub(super) fn tcp_settings() -> TcpSettings {
    TcpSettings::default().set_nodelay(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn describe(server: &ConnectionInfo) -> String {
        let login = server.redis_settings();
        let [user, password] = [login.username(), login.password()].map(Option::unwrap_or_default);
        format!("{user}:{password}@{}/{}", server.addr(), login.db())
    }

    fn read(url: &str) -> Result<String> {
        Ok(match Address::parse(url)? {
            Address::Servers(servers) => servers.iter().map(describe).collect::<Vec<_>>().join(" "),
            Address::Sentinels { sentinels, name, login } => {
                let sentinels = sentinels.iter().map(describe).collect::<Vec<_>>().join(" ");
                format!("{sentinels} {name} {}", describe(&login))
            }
        })
    }

    #[test]
    fn hosts_share_the_login() {
        for (url, expected) in [
            ("redis://a", ":@a:6379/0"),
            ("redis://:p,w%40@a:1/2", ":p,w@@a:1/2"),
            ("rediss://u:p@a:1, b:2", "u:p@a:1/0 u:p@b:2/0"),
            ("redis://u:p@a:1/0,redis://b:2", "u:p@a:1/0 u:p@b:2/0"),
            ("redis+unix:///run/redis.sock?db=3", ":@/run/redis.sock/3"),
            ("redis+sentinel://u:p@a,b:2/main/4", ":@a:26379/0 :@b:2/0 main u:p@primary:6379/4"),
            ("rediss+sentinel://[::1]/main?sentinel_password=s", ":s@::1:26379/0 main :@primary:6379/0"),
        ] {
            assert_eq!(read(url).unwrap(), expected);
        }
    }

    #[test]
    fn a_bad_url_is_refused_without_its_password() {
        for url in [
            "u:hunter2@a",
            "http://u:hunter2@a",
            "redis://u:hunter2@a:1,",
            "redis://u:hunter2@a:port",
            "redis+sentinel://u:hunter2@a",
            "redis+sentinel://u:hunter2@a/main/first",
            "redis+sentinel://a/main?password=hunter2",
        ] {
            assert!(!read(url).unwrap_err().to_string().contains("hunter2"), "{url}");
        }
    }
}
