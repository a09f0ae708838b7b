//! A throw-away S3 server, which is moto, with one bucket.

use std::process::Command;

use reqwest::Method;

use crate::{Client, Process, Proxy, Reply, eventually, free_port, text};

pub struct S3 {
    /// askd reaches the server through this, so that an outage loses nothing that it holds.
    pub proxy: Proxy,
    client: Client,
    _process: Process,
}

impl S3 {
    pub const FILES_URL: &str = "s3://uploads/under/here";

    pub async fn start() -> Self {
        let port = free_port();
        let mut command = Command::new("moto_server");
        command.args(["-H", "127.0.0.1", "-p", &port.to_string()]).env("AWS_EC2_METADATA_DISABLED", "true");
        let process = Process::spawn(command);
        let client = Client::new(&format!("http://127.0.0.1:{port}"), "");
        let create = async || Reply::try_of(client.request(Method::PUT, "/uploads")).await;
        eventually("moto to start", async || create().await.is_ok_and(|reply| reply.status == 200)).await;
        Self { proxy: Proxy::to(port).await, client, _process: process }
    }

    /// Returns the variables with which askd reaches this server, but not `ASKD_FILES_URL`.
    pub fn env(&self) -> [(&'static str, String); 4] {
        [
            ("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{}", self.proxy.port)),
            ("AWS_REGION", "us-east-1".into()),
            ("AWS_ACCESS_KEY_ID", "test".into()),
            ("AWS_SECRET_ACCESS_KEY", "test".into()),
        ]
    }

    /// Returns the keys of the bucket's objects, and then those of its unfinished uploads.
    pub async fn keys(&self) -> Vec<String> {
        let mut keys = Vec::new();
        for path in ["/uploads?list-type=2", "/uploads?uploads"] {
            let list = text(&self.client.get(path).await.expect(200));
            keys.extend(list.split("<Key>").skip(1).map(|rest| rest.split('<').next().unwrap().to_owned()));
        }
        keys
    }
}
