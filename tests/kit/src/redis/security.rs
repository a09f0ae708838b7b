//! TLS, a password and an ACL user, as a managed Redis has them.

use std::{fs, process::Command};

use tempfile::TempDir;

/// The password of the default user, and of the sentinels.
pub(super) const PASSWORD: &str = "operators-password";
/// askd's user and password, as they stand in a URL.
pub(super) const ASKD_LOGIN: &str = "askd:p%40ss,word";

pub(super) struct Security {
    files: TempDir,
}

impl Security {
    pub fn new() -> Self {
        let files = TempDir::new().unwrap();
        let signed = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        fs::write(files.path().join("certificate.pem"), signed.cert.pem()).unwrap();
        fs::write(files.path().join("key.pem"), signed.signing_key.serialize_pem()).unwrap();
        Self { files }
    }

    pub fn certificate(&self) -> String {
        self.files.path().join("certificate.pem").display().to_string()
    }

    /// Returns the settings that servers and sentinels share.
    pub fn settings(&self, port: u16) -> String {
        let certificate = self.certificate();
        let key = self.files.path().join("key.pem");
        format!(
            "port 0
            tls-port {port}
            tls-cert-file {certificate:?}
            tls-ca-cert-file {certificate:?}
            tls-key-file {key:?}
            tls-auth-clients no
            tls-replication yes
            tls-cluster yes
            requirepass {PASSWORD}"
        )
    }

    /// Makes `redis-cli` connect as the default user.
    pub fn log_in(&self, cli: &mut Command) {
        cli.args(["--tls", "--cacert", &self.certificate()]).env("REDISCLI_AUTH", PASSWORD);
    }
}

pub(super) fn data_server_settings() -> String {
    format!("masterauth {PASSWORD}\nuser askd on >p@ss,word ~askd:* &askd:* +@all -@dangerous +role")
}
