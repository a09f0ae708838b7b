//! A datasource's URL. It is read here and not by the drivers, whose options can name any host or file.

use std::{net::IpAddr, path::PathBuf};

use percent_encoding::percent_decode_str;
use url::Url;

use crate::{Dialect, ErrorKind, Result};

/// These options are meant for other programs, and change nothing here.
const IGNORED_OPTIONS: &str = "
    application_name channel_binding charset connect_timeout encoding pgbouncer pool reconnect
    connection_limit pool_timeout socket_timeout statement_cache_size collation parsetime loc timeout timezone
    applicationname useunicode characterencoding charactersetresults connectioncollation servertimezone connectiontimezone
    uselegacydatetimecode usejdbccomplianttimezoneshift autoreconnect failoverreadonly maxreconnects connecttimeout sockettimeout
    tcpkeepalive zerodatetimebehavior tinyint1isbit allowpublickeyretrieval allowmultiqueries rewritebatchedstatements
    rewritebatchedinserts cacheprepstmts prepstmtcachesize prepstmtcachesqllimit useserverprepstmts preparethreshold usecursorfetch
    defaultfetchsize nullcatalogmeanscurrent useaffectedrows createdatabaseifnotexist stringtype";

#[derive(Clone, PartialEq)]
pub enum Target {
    File(PathBuf),
    Server(Box<Server>),
}

#[derive(Clone, PartialEq)]
pub struct Server {
    /// A `mysql://` server may turn out to be MariaDB.
    pub dialect: Dialect,
    pub host: String,
    pub port: u16,
    pub database: String,
    pub(crate) user: String,
    pub(crate) password: String,
    pub(crate) tls: Tls,
    pub(crate) search_path: Option<String>,
    pub(crate) files: Files,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tls {
    Never,
    IfOffered,
    Always,
    VerifyIssuer,
    VerifyName,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Files {
    pub socket: Option<PathBuf>,
    pub root_certificate: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

/// No error repeats the URL, which holds a password.
fn invalid<T>(why: impl std::fmt::Display) -> Result<T> {
    Err(ErrorKind::Misconfigured.because(why))
}

fn decoded(part: &str) -> Result<String> {
    match percent_decode_str(part).decode_utf8() {
        // A NUL would end the field in the handshake, and start one of the tenant's choosing.
        Ok(text) if !text.contains('\0') => Ok(text.into()),
        _ => invalid("it holds a NUL, or bytes that are not UTF-8"),
    }
}

impl Target {
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim().trim_start_matches("jdbc:");
        let (scheme, rest) = text.split_once(':').unwrap_or_default();
        let (dialect, port) = match &*scheme.to_lowercase() {
            "sqlite" | "sqlite3" => return Self::file(rest),
            "postgres" | "postgresql" => (Dialect::Postgres, 5432),
            "mysql" | "mysql2" | "mariadb" => (Dialect::MySql, 3306),
            "oracle" if cfg!(feature = "oracle") => (Dialect::Oracle, 1521),
            "oracle" => return invalid("this askd was built without the cargo feature `oracle`"),
            _ => {
                return invalid("it must start with postgres://, mysql://, mariadb://, sqlite: or oracle://");
            }
        };
        // libpq allows a user with no host, which a URL does not.
        let url = match Url::parse(text).or_else(|_| Url::parse(&text.replacen("@/", "@localhost/", 1))) {
            Ok(url) if url.fragment().is_none() => url,
            Ok(_) => return invalid("it has a `#`; in a password, write that as %23"),
            Err(error) => {
                return invalid(format!("{error}; special characters in a password must be percent-encoded"));
            }
        };
        let mut server = Server {
            dialect,
            host: "localhost".into(),
            port: url.port().unwrap_or(port),
            database: decoded(url.path().trim_start_matches('/'))?,
            user: decoded(url.username())?,
            password: decoded(url.password().unwrap_or_default())?,
            tls: Tls::IfOffered,
            search_path: None,
            files: Files::default(),
        };
        server.set("host", decoded(url.host_str().unwrap_or_default())?)?;
        let options = url.query().unwrap_or_default().split('&');
        for option in options.filter(|option| !option.is_empty()) {
            let (name, value) = option.split_once('=').unwrap_or((option, ""));
            server.set(&name.to_lowercase().replace('-', "_"), decoded(value)?)?;
        }
        if server.user.is_empty() {
            return invalid("it must name a user, as in postgres://USER:PASSWORD@HOST/DATABASE");
        }
        if server.database.is_empty() && dialect == Dialect::Postgres {
            server.database.clone_from(&server.user);
        }
        Ok(Self::Server(Box::new(server)))
    }

    /// Returns the URL of a SQLite file. `path` must be absolute.
    pub fn file_url(path: &std::path::Path) -> String {
        format!("sqlite://{}", path.display().to_string().replace('%', "%25").replace('?', "%3F"))
    }

    fn file(rest: &str) -> Result<Self> {
        let (path, options) = rest.split_once('?').unwrap_or((rest, ""));
        let path = PathBuf::from(decoded(path.strip_prefix("//").unwrap_or(path))?);
        if !matches!(options, "" | "mode=ro" | "mode=rw") {
            return invalid("a SQLite URL takes no options");
        }
        if !path.is_absolute() {
            return invalid("a SQLite URL needs the file's full path, as in sqlite:///data/shop.db");
        }
        Ok(Self::File(path))
    }

    /// Says why only a trusted tenant may use the URL, if there is a reason other than its address.
    pub fn needs_trust(&self) -> Option<&'static str> {
        match self {
            Self::File(_) => Some("a file on the server"),
            Self::Server(server) if server.files != Files::default() => {
                Some("a socket or a file on the server")
            }
            // Oracle's driver follows wherever the listener redirects it.
            Self::Server(server) if server.dialect == Dialect::Oracle => Some("an Oracle server"),
            // sqlx would log in with that certificate, and has no way to unset it.
            Self::Server(server)
                if server.dialect == Dialect::Postgres && std::env::var_os("PGSSLCERT").is_some() =>
            {
                Some("a PostgreSQL server while askd runs with PGSSLCERT set")
            }
            Self::Server(_) => None,
        }
    }

    /// Returns the server's address, if it takes no DNS look-up to know it.
    pub fn plain_address(&self) -> Option<IpAddr> {
        let Self::Server(server) = self else { return None };
        if server.host == "localhost" {
            return Some([127, 0, 0, 1].into());
        }
        match url::Host::parse(&server.host) {
            Ok(url::Host::Ipv4(address)) => Some(address.into()),
            _ => server.host.parse().ok(),
        }
    }

    pub fn dialect(&self) -> Dialect {
        if let Self::Server(server) = self { server.dialect } else { Dialect::Sqlite }
    }

    /// Returns the database's name, which for a file is the file's name without the extension.
    pub fn database_name(&self) -> Option<&str> {
        match self {
            Self::File(path) => path.file_stem()?.to_str(),
            Self::Server(server) => Some(&server.database),
        }
    }
}

impl Server {
    fn set(&mut self, option: &str, value: String) -> Result<()> {
        match option {
            "host" | "socket" if value.starts_with('/') => self.files.socket = Some(value.into()),
            "host" if value.is_empty() => {}
            "host" => self.host = value.trim_matches(['[', ']']).to_lowercase(),
            "port" => self.port = value.parse().or_else(|_| invalid("its option `port` must be a number"))?,
            "user" => self.user = value,
            "password" => self.password = value,
            "dbname" => self.database = value,
            "schema" | "search_path" | "currentschema" if self.dialect == Dialect::Postgres => {
                self.search_path = Some(value)
            }
            "sslmode" | "ssl_mode" => {
                self.tls = match &*value.to_lowercase().replace('-', "_") {
                    "disable" | "disabled" => Tls::Never,
                    "allow" | "prefer" | "preferred" => Tls::IfOffered,
                    "require" | "required" => Tls::Always,
                    "verify_ca" => Tls::VerifyIssuer,
                    "verify_full" | "verify_identity" => Tls::VerifyName,
                    _ => {
                        return invalid("sslmode must be disable, prefer, require, verify-ca or verify-full");
                    }
                }
            }
            "sslrootcert" if value == "system" => {}
            "sslrootcert" | "ssl_ca" => self.files.root_certificate = Some(value.into()),
            "sslcert" | "ssl_cert" => self.files.certificate = Some(value.into()),
            "sslkey" | "ssl_key" => self.files.key = Some(value.into()),
            // These are JDBC's switches for TLS, which must not be ignored.
            "usessl" | "requiressl" | "ssl" if value.eq_ignore_ascii_case("true") => {
                self.tls = self.tls.max(Tls::Always)
            }
            "verifyservercertificate" if value.eq_ignore_ascii_case("true") => {
                self.tls = self.tls.max(Tls::VerifyIssuer)
            }
            "usessl" if value.eq_ignore_ascii_case("false") => self.tls = Tls::Never,
            "requiressl" | "ssl" | "verifyservercertificate" if value.eq_ignore_ascii_case("false") => {}
            _ if IGNORED_OPTIONS.split_ascii_whitespace().any(|ignored| ignored == option) => {}
            _ => return invalid(format!("askd does not take its option `{option:.30}`")),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whatever_names_a_socket_or_a_file_needs_trust() {
        for url in [
            "sqlite:///data/shop.db",
            "postgres://u@%2Frun%2Fpostgresql/shop",
            "postgres://u@/shop?host=/run/postgresql",
            "postgres://u@db.example/shop?sslrootcert=/data/a.pem",
            "postgres://u@db.example/shop?sslkey=a.pem",
            "mysql://u@db.example/shop?socket=/run/mysqld.sock",
            "mysql://u@db.example/shop?ssl-ca=/data/a.pem",
        ] {
            assert!(Target::parse(url).unwrap().needs_trust().is_some(), "{url}");
        }
        assert!(
            Target::parse("postgres://u:p@db.example/shop?sslmode=require").unwrap().needs_trust().is_none()
        );
    }

    #[test]
    fn the_address_that_is_checked_is_the_one_that_is_used() {
        for url in [
            "postgres://u@db.example/shop?host=127.0.0.1",
            "mysql://u@2130706433/shop",
            "postgres://u@/shop",
            "mysql://u@[::1]/shop",
        ] {
            assert!(Target::parse(url).unwrap().plain_address().unwrap().is_loopback(), "{url}");
        }
    }

    #[test]
    fn a_refusal_never_repeats_the_password() {
        for url in [
            "postgres://u:hunter2@h/d?hostaddr=127.0.0.1",
            "postgres://u:hunter2#@h/d",
            "postgres://u:hunter2/x@h/d",
            "redis://u:hunter2@h",
            "postgres://u%00options:hunter2@h/d",
            "sqlite:hunter2.db",
        ] {
            assert!(!Target::parse(url).err().expect(url).message.contains("hunter2"), "{url}");
        }
    }
}
