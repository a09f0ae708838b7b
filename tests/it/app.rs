//! What most tests start from: a running askd, a tenant, and a scripted provider.

use askd_testkit::{
    Call, Chat, Client, Deployment, Mode, Process, Provider, Reader, RedisGroup, eventually, text,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};

pub const PROVIDER_KEY: &str = "sk-scripted-0123456789";

pub async fn prepare(mode: Mode) -> Deployment {
    Deployment::prepare(env!("CARGO_BIN_EXE_askd"), mode, false).await
}

pub struct App {
    pub deployment: Deployment,
    pub provider: Provider,
    pub tenant_id: String,
    /// Has one provider, `main`, which is the scripted one.
    pub tenant: Client,
}

/// An answer that has begun, and a reader who has seen its start.
pub struct MidAnswer {
    pub chat: Chat,
    pub ask: String,
    pub call: Call,
    pub reader: Reader,
}

impl App {
    pub async fn start(mode: Mode) -> Self {
        Self::with_env(mode, &[]).await
    }

    pub async fn with_env(mode: Mode, env: &[(&str, &str)]) -> Self {
        let mut deployment = prepare(mode).await;
        env.iter().for_each(|(name, value)| deployment.set(name, value));
        deployment.start(1, 1).await;
        Self::on(deployment).await
    }

    /// Starts an API process and two workers on `redis`. Leases are long, so that none of them mends a fault.
    pub async fn on_redis(redis: RedisGroup) -> Self {
        let mut deployment = Deployment::prepare_on(env!("CARGO_BIN_EXE_askd"), redis, false).await;
        deployment.set("ASKD_LEASE_SECONDS", "3600");
        deployment.start(1, 2).await;
        Self::on(deployment).await
    }

    pub async fn on(deployment: Deployment) -> Self {
        let provider = Provider::start().await;
        let (tenant_id, tenant) = tenant_of(&deployment, &provider, json!({})).await;
        Self { deployment, provider, tenant_id, tenant }
    }

    pub async fn another_tenant(&self, fields: Value) -> (String, Client) {
        tenant_of(&self.deployment, &self.provider, fields).await
    }

    pub async fn change_tenant(&self, fields: Value) {
        self.deployment.admin().patch(&format!("/v1/tenants/{}", self.tenant_id), fields).await.expect(200);
    }

    /// The tenant, through an API process of its own where there can be several.
    pub async fn elsewhere(&mut self) -> Client {
        if self.deployment.mode == Mode::ScaledOut {
            self.deployment.add_api(&[]).await;
        }
        self.tenant.at(&self.deployment.apis.last().unwrap().1)
    }

    /// Runs a terminal command as the tenant.
    pub fn terminal(&self, arguments: &[&str]) -> Process {
        self.deployment
            .spawn(arguments, &[("ASKD_URL", &self.tenant.url), ("ASKD_API_KEY", &self.tenant.key)])
    }

    /// Gives the tenant a provider of a vendor's kind, which leads to the scripted one.
    pub async fn add_vendor(&self, name: &str, kind: &str, mut fields: Value) {
        fields["kind"] = kind.into();
        fields["base_url"] = self.provider.url.trim_end_matches("/v1").into();
        self.tenant.put(&format!("/v1/providers/{name}"), fields).await.expect(200);
    }

    /// A dollar for 1,000 tokens in, a tenth of that when cached, and two dollars for 1,000 out.
    pub async fn set_prices(&self) {
        let prices = json!({"input": 1000, "cached_input": 100, "output": 2000});
        self.tenant
            .patch("/v1/providers/main", json!({"models": {"scripted": {"prices": prices}}}))
            .await
            .expect(200);
    }

    /// Checks that the ask completes, and gives its answer.
    pub async fn answer_to(&self, ask: &str) -> Value {
        let ended = self.tenant.outcome(ask).await;
        assert_eq!(ended["status"], "completed", "{ended}");
        ended["answer"].clone()
    }

    pub async fn chat(&self) -> Chat {
        self.tenant.chat(json!({})).await
    }

    /// Asks, and has the provider give `answer`. Gives what the provider was sent.
    pub async fn exchange(&self, chat: &Chat, question: &str, answer: &str) -> Vec<String> {
        let ask = chat.ask(question).await;
        let call = self.provider.next_call().await;
        let lines = call.lines();
        call.answer(answer);
        assert_eq!(chat.client.outcome(&ask).await["status"], "completed");
        lines
    }

    /// The question is "Q", and the answer so far "Hel".
    pub async fn mid_answer(&self) -> MidAnswer {
        self.mid_answer_in(self.chat().await).await
    }

    pub async fn mid_answer_in(&self, chat: Chat) -> MidAnswer {
        let mut reader = chat.reader().await;
        let ask = chat.ask("Q").await;
        let call = self.provider.next_call().await;
        call.text("Hel");
        reader.until_streamed("Hel").await;
        MidAnswer { chat, ask, call, reader }
    }
}

/// Checks that the reader ends with what is stored, and that this is "Q" and `answer`. Gives the ask.
pub async fn assert_answered(reader: &mut Reader, ask: &str, answer: &str) -> Value {
    let ended = reader.until_ended(ask).await;
    assert_eq!(ended["status"], "completed", "{ended}");
    assert_eq!(reader.chat.lines().await, ["user: Q".into(), format!("assistant: {answer}")]);
    reader.assert_matches_store().await;
    ended
}

async fn tenant_of(deployment: &Deployment, provider: &Provider, mut fields: Value) -> (String, Client) {
    fields["trusted"] = true.into();
    let (id, client) = deployment.tenant(fields).await;
    client.put("/v1/providers/main", provider.spec(PROVIDER_KEY)).await.expect(200);
    (id, client)
}

pub async fn until_ready(client: &Client) {
    eventually("readiness", async || client.get("/readyz").await.status == 200).await;
}

/// Checks that the start fails with one line, which names `cause`. Returns that line.
pub async fn assert_refused(
    deployment: &Deployment,
    command: &str,
    env: &[(&str, &str)],
    cause: &str,
) -> String {
    let mut process = deployment.spawn(&[command], &[&[("PORT", "0")], env].concat());
    assert!(!process.exited().await.success(), "{env:?}");
    let error = process.stderr();
    assert!(error.contains(cause) && error.lines().count() == 1, "`{cause}` is not the one line of: {error}");
    error
}

pub async fn cancel(client: &Client, ask: &str) -> Value {
    client.post(&format!("/v1/asks/{ask}/cancel"), json!({})).await.expect(200)
}

/// A reply that is a stream of server-sent events.
pub struct EventStream {
    response: reqwest::Response,
    unread: Vec<u8>,
}

impl EventStream {
    pub async fn open(request: reqwest::RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        assert_eq!(response.status(), 200, "{}", response.text().await.unwrap());
        Self { response, unread: Vec::new() }
    }

    /// Gives the events up to the first of this type, or else up to the stream's end.
    pub async fn until(&mut self, kind: &str) -> Vec<Value> {
        let mut events: Vec<Value> = Vec::new();
        while events.last().is_none_or(|last| last["type"] != kind) {
            if let Some(end) = self.unread.iter().position(|&byte| byte == b'\n') {
                let line: Vec<_> = self.unread.drain(..=end).collect();
                events
                    .extend(line.strip_prefix(b"data: ").and_then(|data| serde_json::from_slice(data).ok()));
                continue;
            }
            let Some(more) = askd_testkit::in_time("an event", self.response.chunk()).await.unwrap() else {
                break;
            };
            self.unread.extend(more);
        }
        events
    }
}

/// Gives the codes of an answer's warnings.
pub fn warning_codes(answer: &Value) -> Value {
    answer["warnings"].as_array().into_iter().flatten().map(|warning| warning["code"].clone()).collect()
}

pub fn assert_signed(post: &Call, secret: &Value) {
    let key = BASE64_STANDARD.decode(text(secret).strip_prefix("whsec_").unwrap()).unwrap();
    let signed = format!("{}.{}.{}", post.header("webhook-id"), post.header("webhook-timestamp"), post.body);
    let signature =
        Hmac::<sha2::Sha256>::new_from_slice(&key).unwrap().chain_update(signed).finalize().into_bytes();
    assert_eq!(post.header("webhook-signature"), format!("v1,{}", BASE64_STANDARD.encode(signature)));
}

/// Gives the tools' results that a call to the model holds.
pub fn tool_results(call: &Call) -> Vec<String> {
    call.lines().into_iter().filter_map(|line| Some(line.strip_prefix("tool: ")?.into())).collect()
}
