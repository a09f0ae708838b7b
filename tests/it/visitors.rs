//! Public assistants, and their visitors.

use askd_testkit::{Client, Mode, Reply, text};
use reqwest::Method;
use serde_json::{Value, json};

use crate::app::App;

on_both!(
    visitors_are_kept_apart_and_within_one_budget,
    an_assistant_is_public_only_with_a_budget_and_on_its_origins
);

const ORIGIN: &str = "https://www.example.com";

async fn visit(app: &App, origin: &str, pass: &Value) -> Reply {
    let body = json!({"tenant_id": app.tenant_id, "assistant": "help", "pass": pass});
    Reply::of(
        app.tenant.with_key("").request(Method::POST, "/v1/visitors").header("origin", origin).json(&body),
    )
    .await
}

fn client_of(app: &App, visitor: &Value) -> Client {
    app.tenant.with_key(&text(&visitor["token"]))
}

async fn visitors_are_kept_apart_and_within_one_budget(mode: Mode) {
    let app = App::start(mode).await;
    app.set_prices().await;
    app.change_tenant(json!({"allowed_origins": [ORIGIN]})).await;
    app.tenant.put("/v1/assistants/other", json!({})).await.expect(200);
    let public = json!({"daily_budget_usd": 1, "new_visitors_per_minute": 3});
    app.tenant.put("/v1/assistants/help", json!({"public": public})).await.expect(200);
    let first = visit(&app, ORIGIN, &Value::Null).await.expect(201);
    let second = visit(&app, ORIGIN, &Value::Null).await.expect(201);
    // A token is no pass, and nor is a pass a token.
    assert_ne!(visit(&app, ORIGIN, &first["token"]).await.expect(201)["user"], first["user"]);
    app.tenant.with_key(&text(&first["pass"])).get("/v1/chats").await.expect(401);
    visit(&app, ORIGIN, &Value::Null).await.expect_error(429, "new_visitors_per_minute");
    assert_eq!(visit(&app, ORIGIN, &first["pass"]).await.expect(201)["user"], first["user"]);

    let (first, second) = (client_of(&app, &first), client_of(&app, &second));
    let chat = first.chat(json!({})).await;
    second.get(&chat.path("")).await.expect(404);
    first.post("/v1/chats", json!({"assistant": "other"})).await.expect(403);
    first.upload("a.txt", b"Text").await.expect_error(403, "visitor");
    first.post(&chat.path("/fork"), json!({})).await.expect_error(403, "visitor");
    chat.post(json!({"content": "Q", "ask": false})).await.expect_error(403, "visitor");

    chat.post(json!({"content": "x".repeat(20_000)})).await.expect_error(422, "visitor");

    let running = app.mid_answer_in(chat).await;
    let others = second.chat(json!({})).await;
    let waiting = others.ask("Q").await;
    running.call.finish_with("stop", 1000, 0);
    assert_eq!(second.outcome(&waiting).await["error"]["code"], "budget_spent");
    others.post(json!({"content": "Q"})).await.expect_error(402, "public.daily_budget_usd");
    second.post("/v1/chats", json!({})).await.expect(402);
    app.exchange(&app.tenant.chat(json!({"assistant": "help", "user": "ada"})).await, "Q", "A").await;

    app.tenant.patch("/v1/assistants/help", json!({"public": null})).await.expect(200);
    others.post(json!({"content": "Q"})).await.expect_error(422, "no longer public");
}

async fn an_assistant_is_public_only_with_a_budget_and_on_its_origins(mode: Mode) {
    let app = App::start(mode).await;
    app.change_tenant(json!({"allowed_origins": [ORIGIN]})).await;
    let save = async |public| app.tenant.put("/v1/assistants/help", json!({"public": public})).await;
    save(Value::Null).await.expect(200);
    visit(&app, ORIGIN, &Value::Null).await.expect_error(404, "public assistant");
    save(json!({"monthly_budget_usd": 5})).await.expect_error(422, "price is not known");
    app.set_prices().await;
    save(json!({})).await.expect_error(422, "daily_budget_usd");
    save(json!({"monthly_budget_usd": 5})).await.expect(200);
    visit(&app, "https://elsewhere.example", &Value::Null).await.expect_error(403, "allowed_origins");
    app.tenant
        .post("/v1/visitors", json!({"tenant_id": app.tenant_id, "assistant": "help"}))
        .await
        .expect_error(403, "Origin");
    visit(&app, ORIGIN, &Value::Null).await.expect(201);
}
