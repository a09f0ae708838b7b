//! Logs and metrics of trouble, and the dashboard and alert rules that read them.

use askd_testkit::{Mode, Reply, eventually, text};
use reqwest::Method;
use serde_json::{Value, json};

use crate::app::App;

fn log_lines(app: &mut App, message: &str) -> Vec<Value> {
    let log = app.deployment.worker().0.stderr();
    log.lines()
        .filter(|line| line.contains(message))
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[tokio::test]
async fn a_failed_call_and_a_refused_request_are_logged_and_counted() {
    let mut app = App::with_env(Mode::Embedded, &[("ASKD_LOG_FORMAT", "json")]).await;
    let chat = app.tenant.chat(json!({"user": "ada", "provider": "main"})).await;
    let ask = chat.ask("Private").await;
    app.provider.next_call().await.refuse(401, &[], json!({"message": "Private"}));
    app.tenant.outcome(&ask).await;
    let line = &log_lines(&mut app, "a call to a provider failed")[0];
    let named = ["level", "tenant", "user", "chat", "provider", "model", "status"].map(|field| &line[field]);
    assert_eq!(json!(named), json!(["WARN", app.tenant_id, "ada", chat.id, "main", "scripted", 401]));

    for _ in 0..50 {
        Reply::of(app.tenant.request(Method::GET, "/v1/chats").header("origin", "https://elsewhere.example"))
            .await
            .expect(403);
    }
    chat.post(json!({"content": "Q", "role": "Private"})).await.expect(422);
    app.tenant.delete("/v1/providers/main").await.expect(204);
    chat.post(json!({"content": "Q"})).await.expect(422);
    app.change_tenant(json!({"limits": {"monthly_budget_usd": 0}})).await;
    chat.post(json!({"content": "Q"})).await.expect(402);

    let lines = log_lines(&mut app, "a request was refused");
    assert_eq!(lines.len(), 8);
    for (line, cause) in
        [(&lines[0], "elsewhere.example"), (&lines[6], "main"), (&lines[7], "monthly_budget_usd")]
    {
        assert!(line["tenant"] == *app.tenant_id && text(&line["cause"]).contains(cause), "{line}");
    }
    assert_eq!(lines[7]["user"], "ada");
    assert!(log_lines(&mut app, "Private").is_empty());
    let admin = app.deployment.admin();
    assert_eq!(admin.metric("askd_refused_requests_total{code=\"origin_not_allowed\"}").await, 50.0);
    assert_eq!(admin.metric("askd_call_errors_total{provider=\"main\",code=\"provider_auth\"}").await, 1.0);
}

#[tokio::test]
async fn the_dashboard_and_the_alerts_name_only_what_the_metrics_have() {
    let app = App::start(Mode::Embedded).await;
    app.tenant
        .put("/v1/webhooks/dead", json!({"url": "http://127.0.0.1:1/", "events": ["ask.completed"]}))
        .await
        .expect(200);
    let chat = app.chat().await;
    app.exchange(&chat, "Q", "A").await;
    let ask = chat.ask("Q").await;
    app.provider.next_call().await.refuse(401, &[], json!({}));
    app.tenant.outcome(&ask).await;
    app.tenant.with_key("none").get("/v1/chats").await.expect(401);
    let mut page = String::new();
    eventually("the background jobs' metrics", async || {
        page = text(&app.deployment.admin().get("/metrics").await.expect(200));
        page.contains("\naskd_webhook_attempts_total") && page.contains("\naskd_oldest_call_seconds")
    })
    .await;

    let dashboard: Value =
        serde_json::from_str(include_str!("../../examples/monitoring/grafana-dashboard.json")).unwrap();
    let targets =
        dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    let alerts = include_str!("../../examples/monitoring/alerts.yml")
        .lines()
        .filter_map(|line| line.trim().strip_prefix("expr: "));
    let queries: Vec<_> =
        targets.map(|target| text(&target["expr"])).chain(alerts.map(String::from)).collect();
    assert!(queries.len() > 15);
    let is_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
    for query in queries {
        // A query's labels stand in `by (…)`, or before the `=` of a matcher.
        let grouped =
            query.split(" by (").skip(1).flat_map(|rest| rest.split(')').next().unwrap().split(", "));
        let matched = query.split('{').skip(1).map(|rest| rest.split(|c| !is_name(c)).next().unwrap());
        let labels: Vec<_> = grouped.chain(matched).collect();
        let metrics: Vec<_> = query.split(|c| !is_name(c)).filter(|word| word.starts_with("askd_")).collect();
        assert!(!metrics.is_empty(), "{query}");
        for metric in metrics {
            let series = page.lines().find(|line| line.split(['{', ' ']).next() == Some(metric));
            let series = series.unwrap_or_else(|| panic!("there is no {metric}"));
            assert!(
                labels.iter().all(|label| series.contains(&format!("{label}=\""))),
                "{query} against {series}"
            );
        }
    }
}
