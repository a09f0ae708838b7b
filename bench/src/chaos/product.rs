//! A second tenant, who meets the same faults with a webhook, an MCP server, limits on users, and visitors.
//!
//! Every call to its model costs a dollar. Each user asks for more than their budget, and a third of them are then erased.

use std::{collections::HashMap, sync::Arc, time::Duration};

use askd_testkit::{Call, Client, Deployment, Provider, text};
use parking_lot::Mutex;
use rand::rngs::StdRng;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::user::send;

const ASKS_PER_USER: usize = 5;
const USER_BUDGET: f64 = 4.0;
const VISITORS_BUDGET: f64 = 10.0;
/// One call may pass a budget. A call whose worker was lost is charged a little, by estimate.
const OVERSHOOT: f64 = 1.01;
/// A delivery whose worker died waits for a quarter of this.
const SETTLING_TIME: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct Product {
    tenant_id: String,
    clients: Vec<Client>,
    record: Arc<Mutex<Record>>,
}

#[derive(Default)]
struct Record {
    /// The body that came with each `webhook-id`.
    deliveries: HashMap<String, Value>,
    /// How often each call reached the tool, which must not be repeated.
    charges: HashMap<String, usize>,
    violations: Vec<String>,
}

impl Product {
    pub async fn start(deployment: &Deployment) -> Self {
        let limits = json!({"user_daily_budget_usd": USER_BUDGET, "user_concurrency": 3});
        let (tenant_id, tenant) =
            deployment.tenant(json!({"trusted": true, "limits": limits, "allowed_origins": ["*"]})).await;
        let record = Arc::<Mutex<Record>>::default();
        let server = Provider::start().await;
        let shared = record.clone();
        server.answer_all(move |call| serve(call, shared.clone()));

        let mut provider = server.spec("sk-chaos");
        provider["models"] = json!({"scripted": {"prices": {"input": 0.001, "output": 1000}}});
        let events = ["ask.completed", "ask.failed"];
        let settings = json!({"mcp_servers": ["shop"], "params": {"max_tokens": 1000}, "public": {"daily_budget_usd": VISITORS_BUDGET}});
        for (path, body) in [
            ("providers/main", provider),
            ("webhooks/main", json!({"url": format!("{}/webhook", server.url), "events": events})),
            ("mcp_servers/shop", json!({"url": format!("{}/mcp", server.url)})),
            ("assistants/shop", settings),
        ] {
            tenant.put(&format!("/v1/{path}"), body).await.expect(200);
        }
        Self { tenant_id, clients: deployment.apis.iter().map(|(_, url)| tenant.at(url)).collect(), record }
    }

    pub async fn serve_user(self, number: usize, mut random: StdRng) {
        let user = match number % 3 {
            0 => format!("kept-{number}"),
            1 => format!("erased-{number}"),
            _ => {
                let body = json!({"tenant_id": self.tenant_id, "assistant": "shop"});
                let request = |client: &Client| {
                    client
                        .request(Method::POST, "/v1/visitors")
                        .header("origin", "https://example.com")
                        .json(&body)
                };
                text(&send(&self.clients, &mut random, request).await.expect(201)["user"])
            }
        };
        let chat = json!({"assistant": "shop", "user": user, "message": {"content": "Q"}});
        for key in 0..ASKS_PER_USER {
            let request = |client: &Client| {
                client.request(Method::POST, "/v1/chats").header("idempotency-key", key).json(&chat)
            };
            let reply = send(&self.clients, &mut random, request).await;
            assert!([201, 402].contains(&reply.status), "{reply:?}");
        }
        if user.starts_with("erased") {
            sleep(Duration::from_secs(1)).await;
            send(&self.clients, &mut random, |client| {
                client.request(Method::DELETE, &format!("/v1/users/{user}"))
            })
            .await
            .expect(204);
        }
    }

    /// Returns a summary, and the violations that remain once all has had time to settle.
    pub async fn check(&self, deployment: &mut Deployment) -> (String, Vec<String>) {
        let deadline = Instant::now() + SETTLING_TIME;
        loop {
            let violations = self.violations(deployment).await;
            if violations.is_empty() || Instant::now() > deadline {
                let record = self.record.lock();
                return (
                    format!("{} deliveries, {} MCP calls", record.deliveries.len(), record.charges.len()),
                    violations,
                );
            }
            sleep(Duration::from_secs(1)).await;
        }
    }

    async fn violations(&self, deployment: &mut Deployment) -> Vec<String> {
        let asks = self.clients[0].all("/v1/asks?").await;
        let chats = self.clients[0].all("/v1/chats?").await;
        let usage = self.clients[0].all("/v1/usage?").await;
        let reservations = deployment.count("SELECT COUNT(*) FROM reservations");
        let record = self.record.lock();
        let mut violations = record.violations.clone();
        let mut require = |holds: bool, what: String| violations.extend((!holds).then_some(what));

        require(reservations == 0, format!("{reservations} reservations were never given back"));
        require(!record.charges.is_empty(), "no call reached the MCP server".into());
        for (id, &count) in &record.charges {
            require(count == 1, format!("the MCP call {id} ran {count} times"));
        }
        for ask in &asks {
            require(
                record.deliveries.values().any(|body| body["data"] == *ask),
                format!("no delivery told of the end of {ask}"),
            );
        }
        for user in chats.iter().chain(&usage).filter_map(|item| item["user"].as_str()) {
            require(!user.starts_with("erased"), format!("{user} is still there"));
        }
        let spent = |is_theirs: &dyn Fn(&str) -> bool| -> f64 {
            let rows = usage.iter().filter(|row| row["user"].as_str().is_some_and(is_theirs));
            rows.filter_map(|row| row["cost_usd"].as_f64()).sum()
        };
        for user in usage.iter().filter_map(|row| row["user"].as_str()) {
            require(
                spent(&|other| other == user) <= USER_BUDGET + OVERSHOOT,
                format!("{user} is past the budget"),
            );
        }
        require(
            spent(&|user| user.starts_with("visitor:")) <= VISITORS_BUDGET + OVERSHOOT,
            "the visitors are past their budget".into(),
        );
        violations
    }
}

/// Plays the webhook's receiver, the MCP server and the model.
async fn serve(call: Call, record: Arc<Mutex<Record>>) {
    if call.path.ends_with("/webhook") {
        return receive(call, &mut record.lock());
    }
    if call.path.ends_with("/mcp") {
        return serve_mcp(call, &record).await;
    }
    sleep(Duration::from_millis(rand::random_range(50..400))).await;
    if call.question() == "Q" {
        let arguments = json!({"id": format!("{:x}", rand::random::<u64>())}).to_string();
        call.delta(json!({"tool_calls": [{"index": 0, "id": "a", "function": {"name": "charge", "arguments": arguments}}]}));
        return call.finish_with("tool_calls", 1, 1000);
    }
    call.text("A");
    call.finish_with("stop", 1, 1000);
}

fn receive(post: Call, record: &mut Record) {
    let id = post.header("webhook-id").to_owned();
    match record.deliveries.insert(id.clone(), post.body.clone()) {
        Some(earlier) if earlier != post.body => record.violations.push(format!("{id} came with two bodies")),
        _ => {}
    }
    post.reply(204, "");
}

async fn serve_mcp(call: Call, record: &Mutex<Record>) {
    let result = match call.body["method"].as_str() {
        Some("initialize") => {
            json!({"protocolVersion": "2025-11-25", "capabilities": {"tools": {}}, "serverInfo": {"name": "shop", "version": "1"}})
        }
        Some("notifications/initialized") => return call.reply(202, ""),
        Some("tools/list") => json!({"tools": [{"name": "charge", "inputSchema": {"type": "object"}}]}),
        Some("tools/call") => {
            *record.lock().charges.entry(text(&call.body["params"]["arguments"]["id"])).or_default() += 1;
            sleep(Duration::from_millis(rand::random_range(200..1500))).await;
            json!({"content": [{"type": "text", "text": "Charged"}]})
        }
        _ => return call.reply(400, ""),
    };
    let reply = json!({"jsonrpc": "2.0", "id": call.body["id"], "result": result});
    call.reply_json(reply);
}
