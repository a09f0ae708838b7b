//! Says why askd will not start on a Redis, and what to change.

use redis::{ConnectionInfo, ErrorKind, RedisError};

use crate::{Error, Result};

/// `ZADD LT`, `XADD NOMKSTREAM` and `GETEX` came with this version.
const OLDEST_SERVER: [u32; 2] = [6, 2];
/// `SPUBLISH` came with this one.
const OLDEST_CLUSTER: [u32; 2] = [7, 0];
const CERTIFICATE: &str = "name the file of its certificate authority in SSL_CERT_FILE";
const LOGIN: &str = "give a user and a password that it knows, as in redis://USER:PASSWORD@HOST";

/// What a server says of itself.
pub(super) struct Greeting {
    pub version: String,
    pub mode: String,
    pub role: String,
}

impl Greeting {
    pub fn is_cluster(&self) -> bool {
        self.mode == "cluster"
    }

    pub fn check(&self) -> Result<()> {
        let version: Vec<u32> = self.version.split('.').map_while(|number| number.parse().ok()).collect();
        let (kind, oldest) =
            if self.is_cluster() { ("a cluster", OLDEST_CLUSTER) } else { ("a server", OLDEST_SERVER) };
        if self.mode == "sentinel" {
            Err(Error::invalid(
                "that is a sentinel; write redis+sentinel://HOST:PORT/NAME, with its name for the primary",
            ))
        } else if version[..] < oldest[..] {
            let [major, minor] = oldest;
            Err(Error::Invalid(format!(
                "that is Redis {}; askd needs {kind} of {major}.{minor} or later",
                self.version
            )))
        } else if self.role == "replica" && !self.is_cluster() {
            Err(Error::invalid("that is a read-only replica; name its primary, or use redis+sentinel://"))
        } else {
            Ok(())
        }
    }
}

pub(super) fn of_connection(server: &ConnectionInfo, error: &RedisError) -> Error {
    let cure = if error.kind() == ErrorKind::AuthenticationFailed || error.code() == Some("NOAUTH") {
        LOGIN
    } else if error.to_string().contains("cluster mode") {
        "a cluster has only database 0, so take the number out of the URL"
    } else if error.to_string().contains("certificate") {
        CERTIFICATE
    } else {
        "check the host and the port, and write rediss:// if and only if it speaks TLS"
    };
    Error::redis_unavailable(format!("{}: {error}; {cure}", server.addr()))
}

pub(super) fn of_greeting(server: &ConnectionInfo, error: &RedisError) -> Error {
    if error.to_string().contains("unknown command") {
        return Error::invalid(
            "that server does not know HELLO; askd needs Redis 6.2 or later, with no proxy in between",
        );
    }
    of_connection(server, error)
}

pub(super) fn of_sentinels(name: &str, error: &RedisError) -> Error {
    let cure = if error.to_string().contains("certificate") {
        CERTIFICATE
    } else {
        "check their addresses and that name, that the URL's user may run ROLE on the primary, and that \
         sentinel_password is given if they have one"
    };
    Error::redis_unavailable(format!("the sentinels lead to no primary named `{name}`: {error}; {cure}"))
}

/// Explains the failure of the first commands, which try everything that askd will need.
pub(super) fn of_trial(error: &RedisError, is_cluster: bool) -> Error {
    let text = error.to_string();
    let is_forbidden = error.code() == Some("NOPERM")
        || text.contains("can't run")
        || text.contains("can't access")
        || text.contains("can't publish")
        || text.contains("ACL");
    let cure = match error.code() {
        _ if is_forbidden => "allow this user `~askd:* &askd:* +@all -@dangerous`",
        Some("CLUSTERDOWN" | "TRYAGAIN" | "ASK") => {
            "every slot needs a node that is up, which `redis-cli --cluster check` tests and `--cluster fix` mends"
        }
        Some("OOM") => "raise its maxmemory",
        Some("ERR") => "askd needs Redis or Valkey itself, with Lua scripts and no commands renamed",
        _ if is_cluster => {
            "`CLUSTER SLOTS` must give a node for every slot, at an address that askd can reach"
        }
        _ => "askd needs a primary that takes writes",
    };
    Error::redis_unavailable(format!("{text}; {cure}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cluster_must_be_newer_than_one_server() {
        let check = |version: &str, mode: &str| {
            Greeting { version: version.into(), mode: mode.into(), role: "master".into() }.check()
        };
        assert!(check("6.0.16", "standalone").unwrap_err().to_string().contains("6.2 or later"));
        assert!(check("6.2.14", "cluster").unwrap_err().to_string().contains("7.0 or later"));
        for (version, mode) in [("6.2.0", "standalone"), ("7.0.0", "cluster"), ("10.1.0", "cluster")] {
            check(version, mode).unwrap();
        }
    }
}
