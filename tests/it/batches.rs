//! Batches, from their start to their results.

use askd_testkit::{Call, Client, Mode, Reply, Signal, eventually, text};
use reqwest::Method;
use serde_json::{Value, json};

use crate::app::{App, prepare};

on_both! {
    rows_come_back_in_order_and_one_fails_alone,
    prompts_run_in_parallel_and_a_schemas_fields_become_columns,
    cancel_keeps_what_is_done_and_retry_runs_only_the_rest,
    a_dead_key_or_a_spent_budget_pauses_the_batch,
    a_restart_pays_for_no_finished_row_again,
    a_batch_leaves_slots_for_chat_and_shares_the_rest,
    a_batch_uses_tools_that_need_nobody,
}

pub struct Batch(pub Client, pub String);

impl Batch {
    pub async fn start(client: &Client, fields: Value) -> Self {
        Self(
            client.clone(),
            format!("/v1/batches/{}", text(&client.post("/v1/batches", fields).await.expect(202)["id"])),
        )
    }

    pub async fn outcome(&self) -> Value {
        self.0.get(&format!("{}?wait=90", self.1)).await.expect(200)
    }

    pub async fn results(&self, format: &str) -> String {
        let response =
            self.0.request(Method::GET, &format!("{}/results?format={format}", self.1)).send().await.unwrap();
        String::from_utf8(response.bytes().await.unwrap().into()).unwrap()
    }

    pub async fn rows(&self) -> Vec<Value> {
        self.results("jsonl").await.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    async fn until_completed(&self, rows: usize) {
        eventually("rows to be done", async || self.0.get(&self.1).await.json["counts"]["completed"] == rows)
            .await;
    }

    async fn post(&self, action: &str, status: u16) -> Value {
        self.0.post(&format!("{}/{action}", self.1), json!({})).await.expect(status)
    }
}

pub async fn shout(call: Call) {
    match call.question() {
        question if question.contains("refuse") => call.refuse(400, &[], json!({"message": "No"})),
        question => call.answer(&question.to_uppercase()),
    }
}

fn questions(count: usize) -> Vec<String> {
    (0..count).map(|number| format!("q{number}")).collect()
}

async fn rows_come_back_in_order_and_one_fails_alone(mode: Mode) {
    let mut app = App::start(mode).await;
    app.change_tenant(json!({"limits": {"max_queued": 1}})).await;
    let mut items: Vec<_> = (0..700)
        .map(|number| json!({"custom_id": format!("id{number}"), "content": format!("q{number}")}))
        .collect();
    items[5]["content"] = "refuse".into();
    let body = json!({"items": items, "instructions": "S", "concurrency": 20});
    let post = |body: &Value| {
        Reply::of(
            app.tenant.request(Method::POST, "/v1/batches").header("idempotency-key", "once").json(body),
        )
    };
    let (first, second) = tokio::join!(post(&body), post(&body));
    let batch = Batch(app.tenant.clone(), format!("/v1/batches/{}", text(&first.json["id"])));
    assert_eq!(first.expect(202)["id"], second.expect(202)["id"]);
    post(&json!({"items": ["other"]})).await.expect_error(409, "Idempotency-Key");

    let call = app.provider.next_call().await;
    assert_eq!(call.lines()[0], "system: S");
    assert!(app.tenant.all("/v1/chats?").await.is_empty() && app.tenant.all("/v1/asks?").await.is_empty());
    assert_eq!(batch.rows().await[0]["status"], "pending");
    let chat = app.chat().await;
    chat.ask("Not held back by max_queued").await;
    shout(call).await;
    app.provider.answer_all(shout);

    let ended = batch.outcome().await;
    assert_eq!(
        json!([ended["status"], ended["counts"], ended["usage"]["calls"]]),
        json!(["completed", {"total": 700, "completed": 699, "failed": 1, "cancelled": 0, "cut_off": 0}, 700])
    );
    for (number, row) in batch.rows().await.into_iter().enumerate() {
        let outcome = if number == 5 {
            json!(["failed", null, "provider_rejected"])
        } else {
            json!(["completed", format!("Q{number}"), null])
        };
        assert_eq!(
            (json!([row["status"], row["content"], row["error"]["code"]]), &row["input"]),
            (outcome, &items[number])
        );
    }
    assert_eq!(app.deployment.count("SELECT COUNT(*) FROM chats"), 1);
    if mode == Mode::ScaledOut {
        assert!(
            app.deployment
                .redis_group()
                .command(&["KEYS", "*:log:*"])
                .lines()
                .all(|key| key.ends_with(&chat.id))
        );
    }
    app.tenant.delete(&batch.1).await.expect(204);
    assert_eq!(
        app.deployment
            .count("SELECT (SELECT COUNT(*) FROM batch_rows) + (SELECT COUNT(*) FROM batch_results)"),
        0
    );
}

async fn prompts_run_in_parallel_and_a_schemas_fields_become_columns(mode: Mode) {
    let app = App::start(mode).await;
    let schema =
        json!({"type": "object", "properties": {"said": {"type": "string"}, "n": {"type": "integer"}}});
    let prompts = json!({"short": "S: {{ The Text }}", "mood": "M: {{the_text}} {{n}}"});
    let batch = Batch::start(
        &app.tenant,
        json!({"items": [{"the text": "=é {{n}}", "n": -7}], "prompts": prompts, "schema": schema}),
    )
    .await;
    for call in [app.provider.next_call().await, app.provider.next_call().await] {
        let answer = json!({"said": call.question(), "n": 1}).to_string();
        call.answer(&answer);
    }
    assert_eq!(batch.outcome().await["counts"]["completed"], 1);
    assert_eq!(batch.rows().await[0]["outputs"]["mood"], json!({"said": "M: =é {{n}} -7", "n": 1}));
    let header = "\u{feff}the text,n,short.said,short.n,mood.said,mood.n,status,error\r\n";
    assert_eq!(
        batch.results("csv").await,
        header.to_owned() + "'=é {{n}},-7,S: =é {{n}},1,M: =é {{n}} -7,1,completed,\r\n"
    );
}

async fn cancel_keeps_what_is_done_and_retry_runs_only_the_rest(mode: Mode) {
    let mut deployment = prepare(mode).await;
    deployment.start(1, 2).await;
    let app = App::on(deployment).await;
    let batch = Batch::start(&app.tenant, json!({"items": questions(6), "concurrency": 2})).await;
    let done = app.provider.next_call().await;
    let failed = app.provider.next_call().await;
    assert_eq!(app.exchange(&app.chat().await, "Was a third row let through?", "No").await.len(), 1);
    assert!(!app.provider.has_call().await);
    let kept = done.question();
    done.answer("Kept");
    failed.refuse(400, &[], json!({}));
    let open = [app.provider.next_call().await, app.provider.next_call().await];

    assert_eq!(
        batch.post("cancel", 200).await["counts"],
        json!({"total": 6, "completed": 1, "failed": 1, "cancelled": 4, "cut_off": 0})
    );
    open[0].closed().await;
    open[1].closed().await;
    assert_eq!(batch.rows().await[5]["status"], "cancelled");

    batch.post("retry", 202).await;
    for _ in 0..5 {
        let call = app.provider.next_call().await;
        assert_ne!(call.question(), kept);
        call.answer("Later");
    }
    assert_eq!(
        batch.outcome().await["counts"],
        json!({"total": 6, "completed": 6, "failed": 0, "cancelled": 0, "cut_off": 0})
    );
}

async fn a_dead_key_or_a_spent_budget_pauses_the_batch(mode: Mode) {
    let app = App::start(mode).await;
    let batch = Batch::start(&app.tenant, json!({"items": questions(50), "concurrency": 1})).await;
    app.provider.next_call().await.refuse(401, &[], json!({"message": "Dead key"}));
    let paused = batch.outcome().await;
    assert_eq!(
        json!([paused["status"], paused["error"]["code"], paused["counts"]["failed"]]),
        json!(["paused", "provider_auth", 0])
    );
    assert_eq!(app.exchange(&app.chat().await, "Was another row tried?", "No").await.len(), 1);

    // Each answer's 11 tokens in cost 11 cents.
    let prices = json!({"models": {"scripted": {"prices": {"input": 10_000, "output": 0}}}});
    app.tenant.patch("/v1/providers/main", prices).await.expect(200);
    app.change_tenant(json!({"limits": {"monthly_budget_usd": 0.3}})).await;
    app.provider.answer_all(shout);
    batch.post("retry", 202).await;
    let paused = batch.outcome().await;
    assert_eq!(
        json!([paused["error"]["code"], paused["counts"]["completed"], paused["usage"]["cost_usd"]]),
        json!(["budget_spent", 3, 0.33])
    );

    app.change_tenant(json!({"limits": null})).await;
    batch.post("retry", 202).await;
    let ended = batch.outcome().await;
    assert_eq!(json!([ended["counts"]["completed"], ended["usage"]["calls"]]), json!([50, 51]));
}

async fn a_restart_pays_for_no_finished_row_again(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_LEASE_SECONDS", "1")]).await;
    let batch = Batch::start(&app.tenant, json!({"items": questions(4), "concurrency": 1})).await;
    app.provider.next_call().await.answer("A");
    app.provider.next_call().await.answer("A");
    let _cut_off = app.provider.next_call().await;
    app.deployment.restart(Signal::SIGKILL).await;
    for _ in 0..2 {
        app.provider.next_call().await.answer("B");
    }
    assert_eq!(batch.outcome().await["status"], "completed");
    let mut answers: Vec<_> = batch.rows().await.iter().map(|row| text(&row["content"])).collect();
    answers.sort();
    assert_eq!(answers, ["A", "A", "B", "B"]);
}

async fn a_batch_leaves_slots_for_chat_and_shares_the_rest(mode: Mode) {
    let app = App::with_env(mode, &[("ASKD_CONCURRENCY", "3")]).await;
    Batch::start(&app.tenant, json!({"items": questions(300)})).await;
    let mut open = vec![app.provider.next_call().await, app.provider.next_call().await];
    assert_eq!(app.exchange(&app.chat().await, "Chat", "A").await, ["user: Chat"]);

    let (_, other) = app.another_tenant(json!({})).await;
    Batch::start(&other, json!({"items": ["Theirs"]})).await;
    eventually("their row to be queued", async || {
        app.deployment.admin().metric("askd_queue_depth").await == 299.0
    })
    .await;
    let mut next = Vec::new();
    for _ in 0..4 {
        open.remove(0).answer("A");
        open.push(app.provider.next_call().await);
        next.push(open[1].question());
    }
    assert!(next.contains(&"Theirs".into()), "{next:?}");
}

async fn a_batch_uses_tools_that_need_nobody(mode: Mode) {
    let app = App::start(mode).await;
    for fields in [
        json!({"description": "d"}),
        json!({"description": "d", "url": app.provider.url, "approval": "user"}),
    ] {
        app.tenant.put("/v1/tools/waits", fields).await.expect(200);
        app.tenant
            .post("/v1/batches", json!({"items": ["Q"], "tools": ["waits"]}))
            .await
            .expect_error(422, "`waits`");
    }
    let batch = Batch::start(&app.tenant, json!({"items": ["Q"], "tools": ["current_time"]})).await;
    app.provider.next_call().await.call_tools(&[("a", "current_time", String::new())]);
    shout(app.provider.next_call().await).await;
    batch.until_completed(1).await;
    assert!(text(&batch.rows().await[0]["content"]).ends_with(" UTC"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn each_queue_can_have_workers_of_its_own() {
    let mut deployment = prepare(Mode::ScaledOut).await;
    deployment.start(1, 0).await;
    let app = App::on(deployment).await;
    let batch = Batch::start(&app.tenant, json!({"items": ["Row"]})).await;
    let mut for_chats = app.deployment.spawn(&["worker", "--queues", "chat"], &[]);
    assert_eq!(app.exchange(&app.chat().await, "Chat", "A").await, ["user: Chat"]);
    for_chats.stop(Signal::SIGTERM).await;

    let ask = app.chat().await.ask("Chat").await;
    let _for_batches = app.deployment.spawn(&["worker", "--queues", "batch"], &[]);
    app.provider.answer_all(shout);
    assert_eq!(batch.outcome().await["status"], "completed");
    assert_eq!(app.tenant.ask(&ask).await["status"], "queued");
}

#[tokio::test]
async fn the_terminal_runs_a_file_with_no_server_and_picks_it_up_after_ctrl_c() {
    let mut deployment = prepare(Mode::Embedded).await;
    let provider = askd_testkit::Provider::start().await;
    deployment.set("LLM_BASE_URL", &provider.url);
    let file = |name: &str| deployment.data_dir().with_file_name(name);
    std::fs::write(file("in.csv"), "Zip;Question\n01234;one\n00007;refuse\n00008;three\n").unwrap();
    let command = ["batch", "in.csv", "-o", "out.csv", "--concurrency", "1"];

    let mut first = deployment.spawn(&command, &[]);
    let call = provider.next_call().await;
    assert_eq!(call.question(), "one");
    call.answer("Before");
    let _cut_off = provider.next_call().await;
    assert_eq!(first.stop(Signal::SIGINT).await.code(), Some(130));
    assert!(!file("out.csv").exists());

    provider.answer_all(shout);
    let mut second = deployment.spawn(&command, &[]);
    assert_eq!(second.exited().await.code(), Some(3), "{}", second.stderr());
    let rows = "01234,one,Before,completed,\r\n00007,refuse,,failed,provider_rejected: the provider answered 400: No\r\n00008,three,THREE,completed,\r\n";
    assert_eq!(
        std::fs::read_to_string(file("out.csv")).unwrap(),
        format!("\u{feff}Zip,Question,answer,status,error\r\n{rows}")
    );
}
