//! No caller reaches what is not theirs.

use std::collections::HashMap;

use askd_testkit::{Client, Mode, Reply, text};
use serde_json::{Value, json};

use crate::app::App;

on_both!(
    every_route_keeps_out_those_it_is_not_for,
    an_untrusted_tenant_reaches_no_private_address,
    an_allowed_network_is_open_to_all
);

const OPEN: &[&str] = &["GET /healthz", "GET /readyz", "POST /v1/visitors"];
const CHAT_TOKEN_MAY: &[&str] = &[
    "GET /v1/chats/{id}",
    "GET /v1/chats/{id}/messages",
    "GET /v1/chats/{id}/events",
    "GET /v1/chats/{id}/ws",
    "GET /v1/asks",
    "GET /v1/asks/{id}",
    "GET /v1/files/{id}",
    "GET /v1/files/{id}/content",
    "GET /v1/runs/{id}",
    "GET /v1/messages/{id}/sql",
    "POST /v1/render/markdown",
    "POST /v1/render/chart",
];
const USER_TOKEN_MAY_ALSO: &[&str] = &[
    "GET /v1/chats",
    "POST /v1/chats",
    "PATCH /v1/chats/{id}",
    "DELETE /v1/chats/{id}",
    "POST /v1/chats/{id}/fork",
    "POST /v1/chats/{id}/messages",
    "POST /v1/asks/{id}/cancel",
    "POST /v1/asks/{id}/retry",
    "POST /v1/asks/{id}/tool_results",
    "POST /v1/asks/{id}/approvals",
    "POST /v1/files",
];

/// One tenant's objects, by the collection that each is in.
struct Victim(HashMap<&'static str, String>);

impl Victim {
    async fn new(app: &App) -> Self {
        app.tenant.put("/v1/assistants/victims", json!({})).await.expect(200);
        app.tenant.put("/v1/tools/victims", json!({"description": "Private"})).await.expect(200);
        let nowhere = "http://127.0.0.1:1/";
        app.tenant.put("/v1/mcp_servers/victims", json!({"url": nowhere})).await.expect(200);
        app.tenant
            .put("/v1/webhooks/victims", json!({"url": nowhere, "events": ["ask.completed"]}))
            .await
            .expect(200);
        let chat = app.tenant.chat(json!({"user": "ada"})).await;
        app.exchange(&chat, "Private", "Private").await;
        let key = &app.deployment.admin().all(&format!("/v1/tenants/{}/keys?", app.tenant_id)).await[0];
        let database = app.deployment.data_dir().with_file_name("empty.db");
        std::fs::write(&database, "").unwrap();
        let datasource = json!({"url": format!("sqlite://{}", database.display()), "grammar": false});
        app.tenant.put("/v1/datasources/victims", datasource).await.expect(200);
        app.tenant.patch(&chat.path(""), json!({"datasource": "victims"})).await.expect(200);
        let ask = chat.ask("Private").await;
        app.provider.next_call().await.call_tools(&[(
            "a",
            "execute_query",
            json!({"sql": "SELECT 1"}).to_string(),
        )]);
        app.provider.next_call().await.answer("Private");
        let answer = &app.tenant.outcome(&ask).await["answer"];
        let example =
            app.tenant.post("/v1/datasources/victims/examples", body_for("examples")).await.expect(201);
        Self(HashMap::from([
            ("examples", text(&example["id"])),
            ("datasources", "victims".into()),
            ("messages", text(&answer["id"])),
            ("runs", text(&answer["query"]["run_id"])),
            ("asks", text(&chat.messages().await[0]["ask_id"])),
            ("assistants", "victims".into()),
            ("chats", chat.id),
            ("files", text(&app.tenant.upload("a.txt", b"Private").await.expect(201)["id"])),
            ("tools", "victims".into()),
            ("mcp_servers", "victims".into()),
            ("webhooks", "victims".into()),
            ("users", "ada".into()),
            ("deliveries", text(&app.tenant.all("/v1/webhooks/victims/deliveries?").await[0]["id"])),
            (
                "batches",
                text(&app.tenant.post("/v1/batches", json!({"items": ["Private"]})).await.expect(202)["id"]),
            ),
            ("keys", text(&key["id"])),
            ("providers", "main".into()),
            ("tenants", app.tenant_id.clone()),
        ]))
    }

    /// A route that is added later fails here until it is given an object.
    fn path(&self, template: &str) -> String {
        let segments: Vec<_> = template.split('/').collect();
        let fill = |pair: &[&str]| match pair[1].starts_with('{') {
            true => self.0.get(pair[0]).unwrap_or_else(|| panic!("no object for {template}")).clone(),
            false => pair[1].to_owned(),
        };
        format!("/{}", segments.windows(2).map(fill).collect::<Vec<_>>().join("/"))
    }
}

/// A body that the route accepts, so that a refusal is about the caller.
fn body_for(template: &str) -> Value {
    match template.rsplit('/').next() {
        Some("messages" | "instructions") => json!({"content": "x"}),
        Some("tool_results") => json!({"tool_call_id": "x", "content": "x"}),
        Some("query" | "check") => json!({"sql": "SELECT 1"}),
        Some("examples") => json!({"question": "x", "sql": "SELECT 1"}),
        Some("call") => json!({"tool": "x"}),
        Some("retrieve") => json!({"question": "x"}),
        Some("approvals") => json!({"tool_call_id": "x", "approve": true}),
        _ => json!({}),
    }
}

async fn every_route_keeps_out_those_it_is_not_for(mode: Mode) {
    let app = App::start(mode).await;
    let victim = Victim::new(&app).await;
    let (_, stranger) = app.deployment.tenant(json!({})).await;
    let own_chat_token = app.tenant.token(json!({"chat_id": victim.0["chats"]})).await;
    let other_chat_token = app.tenant.token(json!({"chat_id": app.chat().await.id})).await;
    let other_user = app.tenant.token(json!({"user": "bo"})).await;
    let namesake = stranger.token(json!({"user": "ada"})).await;
    let document = app.tenant.with_key("").get("/openapi.json").await.expect(200);

    let mut walked = 0;
    for (template, operations) in document["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let method = method.to_uppercase();
            let route = format!("{method} {template}");
            let expect = async |who: &str, client: &Client, statuses: &[u16]| {
                let request = client.request(method.parse().unwrap(), &victim.path(template));
                let reply = Reply::of(request.json(&body_for(template))).await;
                assert!(statuses.contains(&reply.status), "{route} with {who}: {reply:?}");
                let shown = reply.json["data"].to_string();
                assert!(!victim.0.values().any(|id| shown.contains(id)), "{route} with {who}: {shown}");
            };
            if OPEN.contains(&&*route) {
                continue;
            }
            let chat_token_may = CHAT_TOKEN_MAY.contains(&&*route);
            let user_token_may = chat_token_may || USER_TOKEN_MAY_ALSO.contains(&&*route);
            let documented =
                |scheme: &str| operation["security"].to_string().contains(&format!("\"{scheme}\""));
            assert_eq!(
                (documented("chat_token"), documented("user_token")),
                (chat_token_may, user_token_may),
                "{route}"
            );

            expect("no key", &stranger.with_key(""), &[401]).await;
            expect("a made-up key", &stranger.with_key("askd_nonesuch"), &[401]).await;
            let as_outsider: &[u16] =
                match (template.contains('{') && method != "PUT" || template.contains("{id}"), &*method) {
                    // That is its own user of that name.
                    (true, _) if template.starts_with("/v1/users") => &[200, 204],
                    (true, _) => &[404],
                    // Its own list, or its own new object.
                    (false, "GET") => &[200],
                    (false, _) => &[200, 201, 202, 400, 403, 422],
                };
            if template.starts_with("/v1/tenants")
                || template.starts_with("/v1/deployment")
                || template == "/metrics"
            {
                expect("a tenant's key", &app.tenant, &[403]).await;
            } else {
                expect("the admin key", &app.deployment.admin(), &[403]).await;
                expect("another tenant's key", &stranger, as_outsider).await;
                if method == "PUT" {
                    stranger.delete(&victim.path(template)).await;
                }
            }
            for (who, token, may) in [
                ("another chat's token", &other_chat_token, chat_token_may),
                ("another user's token", &other_user, user_token_may),
                ("the same user name in another tenant", &namesake, user_token_may),
            ] {
                expect(who, token, if may { as_outsider } else { &[403] }).await;
            }
            if !chat_token_may {
                expect("the chat's own token", &own_chat_token, &[403]).await;
            }
            walked += 1;
        }
    }
    assert!(walked >= 104, "only {walked} routes");
    assert_eq!(app.tenant.all(&victim.path("/v1/chats/{id}/messages?")).await.len(), 6);
    app.tenant.get("/v1/assistants/victims").await.expect(200);
}

async fn an_untrusted_tenant_reaches_no_private_address(mode: Mode) {
    let app = App::start(mode).await;
    let (_, untrusted) = app.deployment.tenant(json!({})).await;
    for host in ["127.0.0.1", "localhost"] {
        let spec =
            json!({"kind": "openai_compatible", "base_url": app.provider.url.replace("127.0.0.1", host)});
        untrusted.put("/v1/providers/p", spec).await.expect_error(422, "ASKD_ALLOWED_NETWORKS");
    }

    let tool = json!({"description": "d", "url": app.provider.url});
    untrusted.put("/v1/tools/t", tool).await.expect_error(422, "ASKD_ALLOWED_NETWORKS");

    // A URL that was stored while its tenant was trusted is checked again at each call.
    app.change_tenant(json!({"trusted": false})).await;
    let failed = app.tenant.outcome(&app.chat().await.ask("Q").await).await;
    assert!(text(&failed["error"]["message"]).contains("ASKD_ALLOWED_NETWORKS"), "{failed}");
    assert!(!app.provider.has_call().await);
}

async fn an_allowed_network_is_open_to_all(mode: Mode) {
    let app = App::with_env(mode, &[("ASKD_ALLOWED_NETWORKS", "127.0.0.0/30, ::1")]).await;
    let (_, untrusted) = app.deployment.tenant(json!({})).await;
    let at =
        |host| json!({"kind": "openai_compatible", "base_url": app.provider.url.replace("127.0.0.1", host)});
    untrusted.put("/v1/providers/p", at("127.0.0.9")).await.expect(422);
    untrusted.put("/v1/providers/p", at("localhost")).await.expect(200);
    app.exchange(&untrusted.chat(json!({})).await, "Q", "A").await;
}
