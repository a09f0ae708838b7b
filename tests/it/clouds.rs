//! Azure, Vertex and Bedrock with their own kinds of credentials, and gateways with their headers.

use askd_testkit::{Call, Mode, Provider, text};
use aws_lc_rs::{
    encoding::AsDer,
    rsa::{KeyPair, KeySize},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use crate::app::App;

on_both! {
    the_servers_providers_use_the_hosts_identity_and_a_tenants_never_do,
    a_tenant_reaches_vertex_with_its_own_service_account,
    a_deployment_is_priced_as_the_model_behind_it,
    headers_are_sent_and_kept_as_secret_as_a_key,
    embeddings_are_split_by_tokens_and_use_the_vendors_names,
}

/// Answers in every dialect at once.
fn answer(call: Call) {
    let said = json!([{"type": "text", "text": "A"}]);
    let reply = json!({
        "type": "message", "content": said, "model": "gpt-4o-2024-11-20",
        "choices": [{"message": {"content": "A"}}], "usage": {"prompt_tokens": 1_000_000, "completion_tokens": 1},
        "candidates": [{"content": {"parts": said}, "finishReason": "STOP"}],
        "output": {"message": {"content": said}}, "stopReason": "end_turn",
    });
    call.reply(200, &reply.to_string());
}

/// Asks in a new chat, lets `check` see the call, and gives the answer.
async fn ask_through(app: &App, provider: &Provider, settings: Value, check: impl FnOnce(&Call)) -> Value {
    let ask = app.tenant.chat(settings).await.ask("Q").await;
    let call = provider.next_call().await;
    check(&call);
    answer(call);
    app.answer_to(&ask).await
}

async fn the_servers_providers_use_the_hosts_identity_and_a_tenants_never_do(mode: Mode) {
    let models = Provider::start().await;
    let metadata = Provider::start().await;
    metadata.answer_all(async |call| {
        let credentials = json!({
            "access_token": "host-token", "expires_in": 3600, "token_type": "Bearer",
            "AccessKeyId": "HOSTKEY", "SecretAccessKey": "s", "Token": "t", "Expiration": "2099-01-01T00:00:00Z",
        });
        call.reply(200, &credentials.to_string())
    });
    let [models_url, metadata_url] = [&models.url, &metadata.url].map(|url| url.trim_end_matches("/v1"));
    let env = [
        ("AZURE_OPENAI_ENDPOINT", models_url),
        ("AZURE_AUTHORITY_HOST", metadata_url),
        ("AZURE_TENANT_ID", "t"),
        ("AZURE_CLIENT_ID", "c"),
        ("AZURE_CLIENT_SECRET", "s"),
        ("VERTEX_PROJECT", "acme"),
        ("VERTEX_BASE_URL", models_url),
        ("GCE_METADATA_HOST", metadata_url.trim_start_matches("http://")),
        ("NO_GCE_CHECK", "false"),
        ("BEDROCK_REGION", "eu-west-1"),
        ("BEDROCK_BASE_URL", models_url),
        ("AWS_CONTAINER_CREDENTIALS_FULL_URI", metadata_url),
    ];
    let app = App::with_env(mode, &env).await;
    app.change_tenant(json!({"server_providers": true})).await;
    for (kind, path, credential) in [
        ("azure", "/openai/v1/chat/completions", "Bearer host-token"),
        (
            "vertex",
            "/v1/projects/acme/locations/global/publishers/google/models/gemini-",
            "Bearer host-token",
        ),
        ("bedrock", "/model/global.anthropic", "Credential=HOSTKEY/"),
    ] {
        ask_through(&app, &models, json!({"provider": kind}), |call| {
            assert!(
                call.path.starts_with(path) && call.header("authorization").contains(credential),
                "{}",
                call.path
            );
        })
        .await;
        app.add_vendor(kind, kind, json!({})).await;
        ask_through(&app, &app.provider, json!({"provider": kind}), |call| {
            assert_eq!(call.header("authorization"), "")
        })
        .await;
    }
    let borrowing = json!({"kind": "vertex", "project": "acme", "credentials": {"type": "external_account"}});
    app.tenant.put("/v1/providers/p", borrowing).await.expect_error(422, "service_account");
    app.tenant
        .put("/v1/providers/p", json!({"kind": "bedrock", "host_identity": {}}))
        .await
        .expect_error(422, "host_identity");
}

async fn a_tenant_reaches_vertex_with_its_own_service_account(mode: Mode) {
    let app = App::start(mode).await;
    let tokens = Provider::start().await;
    let key = BASE64_STANDARD.encode(KeyPair::generate(KeySize::Rsa2048).unwrap().as_der().unwrap().as_ref());
    let account = json!({
        "type": "service_account", "project_id": "own", "client_email": "askd@own.example", "token_uri": tokens.url,
        "private_key": format!("-----BEGIN PRIVATE KEY-----\n{key}\n-----END PRIVATE KEY-----\n"),
    });
    let (_, untrusted) = app.deployment.tenant(json!({})).await;
    untrusted
        .put("/v1/providers/v", json!({"kind": "vertex", "credentials": account}))
        .await
        .expect_error(422, "token_uri");
    app.add_vendor("v", "vertex", json!({"credentials": account, "region": "us-east5"})).await;
    assert!(!app.tenant.get("/v1/providers/v").await.expect(200).to_string().contains("PRIVATE"));

    let ask = app.tenant.chat(json!({"provider": "v", "model": "claude-sonnet-4-6"})).await.ask("Q").await;
    tokens
        .next_call()
        .await
        .reply(200, &json!({"access_token": "own-token", "expires_in": 3600}).to_string());
    let call = app.provider.next_call().await;
    assert_eq!(
        call.path,
        "/v1/projects/own/locations/us-east5/publishers/anthropic/models/claude-sonnet-4-6:streamRawPredict"
    );
    assert_eq!(
        json!([call.body["anthropic_version"], call.body["model"], call.key]),
        json!(["vertex-2023-10-16", null, "own-token"])
    );
    call.refuse(401, &[], json!({"message": "Bad token own-token"}));
    assert_eq!(
        app.tenant.outcome(&ask).await["error"]["message"],
        "the provider answered 401: Bad token [key]"
    );
    ask_through(&app, &app.provider, json!({"provider": "v"}), |call| {
        assert_eq!(call.key.as_deref(), Some("own-token"))
    })
    .await;
    assert!(!tokens.has_call().await);
}

async fn a_deployment_is_priced_as_the_model_behind_it(mode: Mode) {
    let app = App::start(mode).await;
    app.add_vendor(
        "az",
        "azure",
        json!({"api_key": "az-key", "models": {"deep": {"base_model": "o3-mini"}}}),
    )
    .await;
    for (deployment, temperature, dollars) in
        [("prod", json!(0.5), 2.0..3.0), ("deep", Value::Null, 1.0..1.5)]
    {
        let settings = json!({"provider": "az", "model": deployment, "params": {"temperature": 0.5}});
        let answer = ask_through(&app, &app.provider, settings, |call| {
            let sent = json!([call.header("api-key"), call.body["model"], call.body["temperature"]]);
            assert_eq!(sent, json!(["az-key", deployment, temperature]));
        })
        .await;
        assert!(dollars.contains(&answer["cost_usd"].as_f64().unwrap()), "{answer}");
    }
}

async fn headers_are_sent_and_kept_as_secret_as_a_key(mode: Mode) {
    const SECRET: &str = "gateway-secret";
    let app = App::start(mode).await;
    let patch = async |change| app.tenant.patch("/v1/providers/main", change).await;
    for (headers, cause) in [
        (json!({"Host": "a"}), "Host"),
        (json!({"a b": "c"}), "a b"),
        (json!({"a": "b\nc"}), "line break"),
        (json!({"a": 1}), "strings"),
    ] {
        patch(json!({"headers": headers})).await.expect_error(422, cause);
    }
    let saved = patch(json!({"headers": {"X-Gate": format!("Bearer {SECRET}")}})).await.expect(200);
    assert!(!saved.to_string().contains(SECRET));
    patch(json!({"base_url": "http://127.0.0.1:1", "api_key": "k"}))
        .await
        .expect_error(422, "headers must be given again");
    patch(json!({"default_model": "other"})).await.expect(200);

    let ask = app.chat().await.ask("Q").await;
    let call = app.provider.next_call().await;
    assert_eq!(call.header("x-gate"), format!("Bearer {SECRET}"));
    call.refuse(403, &[], json!({"message": format!("{SECRET} has expired")}));
    assert_eq!(
        app.tenant.outcome(&ask).await["error"]["message"],
        "the provider answered 403: [key] has expired"
    );

    patch(json!({"headers": null})).await.expect(200);
    ask_through(&app, &app.provider, json!({}), |call| assert_eq!(call.header("x-gate"), "")).await;
}

async fn embeddings_are_split_by_tokens_and_use_the_vendors_names(mode: Mode) {
    let app = App::start(mode).await;
    app.provider.answer_all(async |call| {
        let is_mistral = call.path == "/v1/embeddings" && call.body["output_dimension"] == 1;
        let is_vertex =
            call.path.ends_with(":predict") && call.body["parameters"]["outputDimensionality"] == 1;
        let texts = call.body[if is_mistral { "input" } else { "instances" }].as_array().unwrap();
        let vectors = || texts.iter().map(|given| [text(given.get("content").unwrap_or(given)).len()]);
        let data: Value = vectors().map(|vector| json!({"embedding": vector})).collect();
        let predictions: Value = vectors().map(|vector| json!({"embeddings": {"values": vector}})).collect();
        let fits = (is_mistral || is_vertex) && call.body.to_string().len() < 64_000;
        call.reply(
            if fits { 200 } else { 400 },
            &json!({"data": data, "predictions": predictions}).to_string(),
        );
    });
    let sizes = 10_000..10_020;
    let input: Vec<_> = sizes.clone().map(|size| "x".repeat(size)).collect();
    for (kind, model) in [("mistral", "codestral-embed"), ("vertex", "text-embedding-005")] {
        app.add_vendor(kind, kind, json!({"api_key": "sk-1"})).await;
        let request = json!({"provider": kind, "model": model, "input": input, "dimensions": 1});
        let reply = app.tenant.post("/v1/embeddings", request).await.expect(200);
        let firsts = reply["data"]
            .as_array()
            .unwrap()
            .iter()
            .map(|item| item["embedding"][0].as_f64().unwrap() as usize);
        assert!(firsts.eq(sizes.clone()), "{kind}");
    }
}
