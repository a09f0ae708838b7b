//! Small inputs that would cost without bound. The server runs under a cap on its memory.

use askd_testkit::{Mode, free_port, text};
use serde_json::{Map, Value, json};

use crate::{
    app::{App, prepare},
    batch_files::workbook_with,
};

const MAX_PEAK_MIB: u64 = 500;

async fn start_capped() -> App {
    let mut deployment = prepare(Mode::Embedded).await;
    let port = free_port().to_string();
    // This keeps the machine safe if a bound is lost. The peak is what is tested.
    let mut server = deployment.spawn_shell("ulimit -d 4000000; exec $ASKD serve", &[("PORT", &port)]);
    server.printed("listening on").await;
    deployment.apis.push((server, format!("http://127.0.0.1:{port}")));
    App::on(deployment).await
}

async fn assert_unharmed(app: &App) {
    let status = std::fs::read_to_string(format!("/proc/{}/status", app.deployment.apis[0].0.id())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    let peak_mib = peak.trim().trim_end_matches(" kB").parse::<u64>().unwrap() >> 10;
    assert!(peak_mib < MAX_PEAK_MIB, "{peak_mib} MiB");
    app.exchange(&app.chat().await, "Q", "A").await;
}

/// Returns a schema of `count` definitions, each made by `link` from a reference to the next.
fn chain(count: usize, link: impl Fn(Value) -> Value) -> Value {
    let reference = |number| json!({"$ref": format!("#/$defs/{number}")});
    let mut definitions: Map<_, _> =
        (0..count).map(|number| (number.to_string(), link(reference(number + 1)))).collect();
    definitions.insert(count.to_string(), json!({"type": "string"}));
    json!({"$ref": "#/$defs/0", "$defs": definitions})
}

fn nested(depth: usize, innermost: Value, wrap: impl Fn(Value) -> Value) -> Value {
    (0..depth).fold(innermost, |inner, _| wrap(inner))
}

/// Asks with `schema`, has the model give `answer` as often as it is asked, and returns the ended ask.
async fn answer_with(app: &App, schema: &Value, answer: &Value) -> Value {
    let posted = app.chat().await.post(json!({"content": "Q", "schema": schema})).await.expect(202);
    let id = text(&posted["ask"]["id"]);
    loop {
        tokio::select! {
            call = app.provider.next_call() => call.answer(&answer.to_string()),
            ask = app.tenant.outcome(&id) => return ask,
        }
    }
}

#[tokio::test]
async fn a_schema_that_is_costly_for_any_value_is_refused() {
    let app = start_capped().await;
    let by_anchor: Map<_, _> = (0..30)
        .map(|number| {
            let next = json!({"$ref": format!("#a{}", (number + 1) % 30)});
            (number.to_string(), json!({"$anchor": format!("a{number}"), "oneOf": [next, next]}))
        })
        .collect();
    let large_patterns: Vec<_> =
        (0..1000).map(|number| json!({"pattern": format!("\\p{{L}}{{60}}{number}")})).collect();
    for schema in [
        chain(30, |next| json!({"anyOf": [next, next]})),
        chain(30, |next| json!({"if": next, "then": next, "else": next})),
        chain(1500, |next| next),
        json!({"$ref": "#a0", "$defs": by_anchor}),
        nested(30, json!({}), |inner| json!({"allOf": [inner], "unevaluatedProperties": false})),
        json!({"anyOf": large_patterns}),
    ] {
        app.chat().await.post(json!({"content": "Q", "schema": schema})).await.expect_error(422, "too ");
        app.tenant
            .put("/v1/tools/costly", json!({"description": "D", "parameters": schema}))
            .await
            .expect_error(422, "too ");
    }
    assert_unharmed(&app).await;
}

#[tokio::test]
async fn a_schema_that_is_costly_for_one_answer_fails_that_ask() {
    let app = start_capped().await;
    let branch = json!({"type": "object", "properties": {"a": {"$ref": "#"}}});
    let deep = nested(55, json!(1), |inner| json!({"a": inner}));
    let many_names: Vec<_> = (0..8000).map(|number| number.to_string()).collect();
    let in_place = chain(9, |next| json!({"anyOf": [next, next]}));
    for (schema, answer) in [
        (json!({"anyOf": [branch, branch]}), deep.clone()),
        (json!({"anyOf": [{"required": many_names}]}), json!({"x": "x".repeat(1_000_000)})),
        (json!({"anyOf": vec![false; 5000]}), json!({"x": "x".repeat(1_000_000)})),
        (
            chain(60, |next| json!({"oneOf": [{"properties": {"a": next}}, {"properties": {"a": next}}]})),
            deep.clone(),
        ),
        (
            json!({"anyOf": [{"items": {"$ref": "#/$defs/0"}}, false], "$defs": in_place["$defs"]}),
            json!(vec![1; 200_000]),
        ),
        (json!({"pattern": "^(a|b)*a(a|b){5000}c"}), json!("ab".repeat(400_000))),
        (
            nested(
                28,
                json!(false),
                |inner| json!({"properties": {"a": inner}, "unevaluatedProperties": false}),
            ),
            deep,
        ),
    ] {
        assert_eq!(answer_with(&app, &schema, &answer).await["error"]["code"], "schema_mismatch", "{schema}");
    }
    assert_unharmed(&app).await;
}

#[tokio::test]
async fn large_honest_schemas_still_work() {
    let app = start_capped().await;
    let operator = |name| {
        let properties = json!({"left": {"$ref": "#"}, "right": {"$ref": "#"}, "op": {"const": name}});
        json!({"type": "object", "properties": properties, "required": ["op"]})
    };
    let expression = json!({"anyOf": [operator("+"), operator("-"), operator("*"), {"type": "number"}]});
    let sum = nested(8, json!(1), |inner| json!({"op": "*", "left": inner, "right": 2}));
    let names = json!({"items": {"type": "string", "pattern": "^\\p{L}{1,40}$"}});
    let long_chain = chain(1000, |next| json!({"properties": {"a": next}}));
    for (schema, answer) in
        [(expression, sum), (names, json!(vec!["Zoë"; 5000])), (long_chain, json!({"a": {}}))]
    {
        assert_eq!(answer_with(&app, &schema, &answer).await["answer"]["output"], answer, "{schema:.200}");
    }
}

#[tokio::test]
async fn a_table_that_is_far_larger_than_its_file_is_refused() {
    let app = start_capped().await;
    let header = r#"<row><c t="inlineStr"><is><t>question</t></is></c></row>"#;
    let repeated = header.to_owned() + &r#"<row><c t="s"><v>0</v></c></row>"#.repeat(50_000);
    let long_text = format!("<si><t>{}</t></si>", "x".repeat(30_000));
    let long_styles = format!(
        r#"<numFmts><numFmt numFmtId="165" formatCode="{}"/></numFmts><cellXfs>{}</cellXfs>"#,
        "<".repeat(1 << 20),
        r#"<xf numFmtId="165"/>"#.repeat(50_000)
    );
    let long_names = format!("question,{}\n{}", "n".repeat(1 << 20), "Q\n".repeat(100_000));
    for (name, content, cause) in [
        ("repeated.xlsx", workbook_with(&[&repeated], &long_text, ""), "200 MiB"),
        ("empty.xlsx", workbook_with(&[header], &"<si/>".repeat(13_000_000), ""), "too many"),
        ("styles.xlsx", workbook_with(&[header], "", &long_styles), "too many"),
        ("names.csv", long_names.into_bytes(), "columns' names"),
    ] {
        let file = app.tenant.upload(name, &content).await.expect(201);
        app.tenant.post("/v1/batches", json!({"file_id": file["id"]})).await.expect_error(413, cause);
    }
    let prompts = json!({"p": "{{a}}".repeat(100_000)});
    let items = vec![json!({"a": "x"}); 10_000];
    app.tenant
        .post("/v1/batches", json!({"items": items, "prompts": prompts}))
        .await
        .expect_error(413, "placeholders");
    assert_unharmed(&app).await;
}

#[tokio::test]
async fn markdown_gives_html_in_proportion() {
    let app = start_capped().await;
    let code = |lines| format!("```js\n{}```\n", "a=(1);\n".repeat(lines));
    let sparse_table = format!("{}\n{}\n{}\n", "|a".repeat(500), "|-".repeat(500), "b\n".repeat(500));
    let references = format!("[a]: http://example.com/{}\n\n{}", "x".repeat(100_000), "[a] ".repeat(100_000));
    for texts in
        [vec![code(125_000)], vec![code(1250); 100], vec![sparse_table.repeat(250)], vec![references]]
    {
        let html =
            app.tenant.post("/v1/render/markdown", json!({"texts": texts})).await.expect(200).to_string();
        assert!(html.len() < 10 << 20, "{} bytes for {:.20}", html.len(), texts[0]);
    }
    let small = app
        .tenant
        .post("/v1/render/markdown", json!({"texts": [code(3), "|a|\n|-|\n|b|"]}))
        .await
        .expect(200);
    assert!(text(&small["html"][0]).contains("hl-") && text(&small["html"][1]).contains("<td>b"), "{small}");
    assert_unharmed(&app).await;
}

#[tokio::test]
async fn reasoning_counts_against_a_chats_size() {
    let app = start_capped().await;
    let chat = app.chat().await;
    let mut asks = Vec::new();
    for _ in 0..18 {
        asks.push(chat.ask("Q").await);
    }
    app.provider.answer_all(async |call| {
        call.delta(json!({"reasoning_content": "r".repeat(2_000_000)}));
        call.answer("A");
    });
    assert_eq!(app.tenant.outcome(&asks[17]).await["error"]["code"], "context_too_long");
    assert_eq!(app.tenant.ask(&asks[16]).await["status"], "completed");
    chat.post(json!({"content": "Q"})).await.expect_error(422, "32 MiB");
}

#[tokio::test]
async fn one_ask_cannot_fill_a_chat_past_its_size_with_tool_results() {
    let mut app = start_capped().await;
    let tool = askd_testkit::Provider::start().await;
    tool.answer_all(async |call| call.reply(200, &"r".repeat(99_000)));
    app.tenant
        .put("/v1/tools/big", json!({"description": "D", "url": format!("{}/big", tool.url)}))
        .await
        .expect(200);
    app.provider.answer_all(async |call| {
        let round = call.lines().len();
        let ids: Vec<_> = (0..128).map(|number| format!("call_{round}_{number}")).collect();
        call.call_tools(&ids.iter().map(|id| (&**id, "big", "{}".into())).collect::<Vec<_>>());
    });
    let ask = app.tenant.chat(json!({"tools": ["big"]})).await.ask("Q").await;
    assert_eq!(app.tenant.outcome(&ask).await["error"]["code"], "context_too_long");
    assert!(app.deployment.count("SELECT SUM(LENGTH(content)) FROM messages") < 33 << 20);
}
