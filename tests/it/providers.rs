//! Whose key answers, and how keys are kept.

use askd_testkit::{Call, Mode, Provider, SECRET_KEY, Signal, text};
use serde_json::json;

use crate::app::{App, PROVIDER_KEY};

on_both! {
    two_chats_use_two_keys_also_after_a_restart,
    no_key_is_stored_shown_or_logged,
    a_new_url_takes_its_key_again,
    a_change_to_a_provider_holds_for_the_very_next_call,
    the_servers_provider_is_only_for_tenants_that_may_use_it,
    a_test_and_a_failed_call_leave_the_last_error,
    what_uses_a_provider_is_listed,
    the_root_secret_can_be_rotated_and_a_wrong_one_is_refused,
}

async fn two_chats_use_two_keys_also_after_a_restart(mode: Mode) {
    let mut app = App::start(mode).await;
    app.tenant.put("/v1/providers/other", app.provider.spec("sk-other")).await.expect(200);
    let main = app.tenant.chat(json!({"provider": "main"})).await;
    let other = app.tenant.chat(json!({"provider": "other"})).await;
    app.chat().await.post(json!({"content": "Q"})).await.expect_error(422, "must name one");

    app.deployment.restart(Signal::SIGTERM).await;
    for (chat, key) in [(main, PROVIDER_KEY), (other, "sk-other")] {
        chat.ask("Q").await;
        let call = app.provider.next_call().await;
        assert_eq!(call.key.as_deref(), Some(key));
        call.answer("A");
    }
}

async fn no_key_is_stored_shown_or_logged(mode: Mode) {
    let mut app = App::with_env(mode, &[("RUST_LOG", "debug")]).await;
    let ask = app.chat().await.ask("A findable question").await;
    app.provider.next_call().await.refuse(
        401,
        &[],
        json!({"message": format!("Bad key {PROVIDER_KEY} given")}),
    );
    let failed = app.tenant.outcome(&ask).await;
    assert_eq!(failed["error"]["message"], "the provider answered 401: Bad key [key] given");

    let mut everything = app.deployment.stored_text();
    assert!(everything.contains("A findable question"));
    for path in ["/v1/providers", "/v1/providers/main"] {
        everything += &app.tenant.get(path).await.expect(200).to_string();
    }
    everything += &app
        .deployment
        .admin()
        .get(&format!("/v1/tenants/{}/keys", app.tenant_id))
        .await
        .expect(200)
        .to_string();
    everything.extend(app.deployment.processes().map(|process| process.stderr()));
    assert!(!everything.contains(PROVIDER_KEY) && !everything.contains(&app.tenant.key));
    if mode == Mode::ScaledOut {
        let in_clear = "SELECT COUNT(*) FROM definitions WHERE position('sk-scripted'::bytea IN secrets) > 0";
        assert_eq!(app.deployment.count(in_clear), 0);
    }
}

async fn a_change_to_a_provider_holds_for_the_very_next_call(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    for key in ["sk-one", "sk-two", "sk-three", "sk-four"] {
        app.tenant.patch("/v1/providers/main", json!({"api_key": key})).await.expect(200);
        let ask = chat.ask("Q").await;
        let call = app.provider.next_call().await;
        assert_eq!(call.key.as_deref(), Some(key));
        call.answer("A");
        app.tenant.outcome(&ask).await;
    }
    app.tenant.delete("/v1/providers/main").await.expect(204);
    let refusal = chat.post(json!({"content": "Q"})).await;
    assert!(refusal.json.to_string().contains("this tenant has none"), "{refusal:?}");
}

async fn a_new_url_takes_its_key_again(mode: Mode) {
    let app = App::start(mode).await;
    let path = "/v1/providers/main";
    let elsewhere = Provider::start().await;
    app.tenant.patch(path, json!({"base_url": elsewhere.url})).await.expect_error(422, "api_key");
    app.tenant.patch(path, json!({"default_model": "newer"})).await.expect(200);
    app.chat().await.ask("Q").await;
    let call = app.provider.next_call().await;
    assert_eq!((call.key.as_deref(), call.body["model"].as_str()), (Some(PROVIDER_KEY), Some("newer")));

    app.tenant.patch(path, json!({"base_url": elsewhere.url, "api_key": "sk-new"})).await.expect(200);
    app.chat().await.ask("Q").await;
    assert_eq!(elsewhere.next_call().await.key.as_deref(), Some("sk-new"));
}

async fn the_servers_provider_is_only_for_tenants_that_may_use_it(mode: Mode) {
    let servers = Provider::start().await;
    let env = [("LLM_BASE_URL", &*servers.url), ("LLM_API_KEY", "sk-server"), ("LLM_MODEL", "house")];
    let app = App::with_env(mode, &env).await;
    app.tenant.post("/v1/chats", json!({"provider": "llm"})).await.expect_error(422, "llm");

    let (_, allowed) = app.deployment.tenant(json!({"server_providers": true, "trusted": true})).await;
    allowed.chat(json!({})).await.ask("Q").await;
    let call = servers.next_call().await;
    assert_eq!((call.key.as_deref(), call.body["model"].as_str()), (Some("sk-server"), Some("house")));

    // A provider of the same name, with the tenant's URL and no key, must not be lent the server's.
    let own = json!({"kind": "openai_compatible", "base_url": app.provider.url});
    allowed.put("/v1/providers/llm", own).await.expect(200);
    allowed.chat(json!({"provider": "llm"})).await.ask("Q").await;
    assert_eq!(app.provider.next_call().await.key, None);
}

async fn the_root_secret_can_be_rotated_and_a_wrong_one_is_refused(mode: Mode) {
    const NEW: &str = "another-root-secret-only-for-tests";
    let mut app = App::with_env(mode, &[("ASKD_SECRET_KEY", SECRET_KEY)]).await;
    let mut wrong = app.deployment.spawn(&["migrate"], &[("ASKD_SECRET_KEY", NEW)]);
    assert!(!wrong.exited().await.success());
    assert!(
        wrong.stderr().contains("the root secret (ASKD_SECRET_KEY, or else secret.key"),
        "{}",
        wrong.stderr()
    );

    let token = app.tenant.token(json!({"user": "ada"})).await;
    for fallback in [SECRET_KEY, ""] {
        for process in app.deployment.processes() {
            process.set_env("ASKD_SECRET_KEY", NEW);
            process.set_env("ASKD_FALLBACK_SECRET_KEY", fallback);
        }
        app.deployment.restart(Signal::SIGTERM).await;
        token.get("/v1/chats").await.expect(if fallback.is_empty() { 401 } else { 200 });
        app.chat().await.ask("Q").await;
        let call = app.provider.next_call().await;
        assert_eq!(call.key.as_deref(), Some(PROVIDER_KEY));
        call.answer("A");
    }
}

#[tokio::test]
async fn the_data_folders_secret_is_rotated_only_when_that_loses_nothing() {
    let mut app = App::start(Mode::Embedded).await;
    let file = app.deployment.data_dir().join("secret.key");
    let old = std::fs::read_to_string(&file).unwrap();
    let elsewhere = app.deployment.data_dir().with_file_name("elsewhere").display().to_string();
    for (command, env, cause) in [
        ("rotate-secret", &[][..], "stop the server first"),
        ("rotate-secret", &[("ASKD_DATA_DIR", &*elsewhere)], "there is no"),
        (
            "migrate",
            &[("ASKD_SECRET_KEY", SECRET_KEY), ("ASKD_FALLBACK_SECRET_KEY", old.trim())],
            "another askd server",
        ),
    ] {
        let mut refused = app.deployment.spawn(&[command], env);
        assert!(
            !refused.exited().await.success() && refused.stderr().contains(cause),
            "{}",
            refused.stderr()
        );
    }
    app.deployment.apis[0].0.stop(Signal::SIGTERM).await;

    std::fs::remove_file(&file).unwrap();
    let mut keyless = app.deployment.spawn(&["serve"], &[]);
    assert!(
        !keyless.exited().await.success()
            && keyless.stderr().contains("secret.key is missing")
            && !file.exists()
    );
    std::fs::write(&file, &old).unwrap();

    assert!(app.deployment.spawn(&["rotate-secret"], &[]).exited().await.success());
    assert_ne!(std::fs::read_to_string(&file).unwrap(), old);
    // As if it had been killed just before its last step.
    std::fs::rename(&file, file.with_extension("key.next")).unwrap();
    std::fs::write(&file, &old).unwrap();
    assert!(app.deployment.spawn(&["rotate-secret"], &[]).exited().await.success());

    let current = std::fs::read_to_string(&file).unwrap();
    let mut migration = app.deployment.spawn(
        &["migrate"],
        &[("ASKD_SECRET_KEY", SECRET_KEY), ("ASKD_FALLBACK_SECRET_KEY", current.trim())],
    );
    assert!(migration.exited().await.success() && migration.stdout().contains("now encrypted"));

    app.deployment.apis[0].0.set_env("ASKD_SECRET_KEY", SECRET_KEY);
    app.deployment.apis[0].0.start_again().await;
    app.chat().await.ask("Q").await;
    assert_eq!(app.provider.next_call().await.key.as_deref(), Some(PROVIDER_KEY));
}

#[tokio::test]
async fn echo_is_never_the_default_beside_a_real_provider() {
    let app = App::start(Mode::Embedded).await;
    app.change_tenant(json!({"server_providers": true})).await;
    app.tenant.put("/v1/providers/another", app.provider.spec("sk-later")).await.expect(200);
    app.tenant.put("/v1/assistants/helper", json!({})).await.expect(200);
    app.tenant.chat(json!({"assistant": "helper"})).await.ask("Q").await;
    app.tenant.post("/v1/batches", json!({"items": ["Q"]})).await.expect(202);
    let _terminal = app.terminal(&["ask", "Q"]);
    for _ in 0..3 {
        assert_eq!(app.provider.next_call().await.key.as_deref(), Some(PROVIDER_KEY));
    }

    let default = async || {
        let statuses = app.tenant.get("/v1/provider_statuses").await.expect(200);
        let all = statuses["data"].as_array().unwrap();
        all.iter()
            .filter(|status| status["is_default"] == true)
            .map(|status| status["name"].clone())
            .collect::<Vec<_>>()
    };
    for name in ["main", "another"] {
        assert_eq!(default().await, [name]);
        app.tenant.delete(&format!("/v1/providers/{name}")).await.expect(204);
    }
    assert_eq!(default().await, ["echo"]);
}

async fn a_test_and_a_failed_call_leave_the_last_error(mode: Mode) {
    let app = App::start(mode).await;
    let last_error = async || {
        let mut statuses = app.tenant.get("/v1/provider_statuses").await.expect(200);
        statuses["data"][0]["last_error"]["message"].take()
    };
    let test = async |play: fn(Call)| {
        let playing = async { play(app.provider.next_call().await) };
        let (tested, ()) = tokio::join!(app.tenant.post("/v1/providers/main/test", json!({})), playing);
        tested.expect(200)["error"].take()
    };
    let error = test(|call| call.refuse(401, &[], json!({"message": "Wrong key"}))).await;
    assert!(text(&error).contains("Wrong key") && last_error().await == error, "{error}");
    assert!(test(|call| call.answer("OK")).await.is_null() && last_error().await.is_null());

    let ask = app.chat().await.ask("Q").await;
    app.provider.next_call().await.refuse(401, &[], json!({"message": "Revoked"}));
    app.tenant.outcome(&ask).await;
    assert!(text(&last_error().await).contains("Revoked"));
    app.tenant.put("/v1/providers/main", app.provider.spec("sk-new")).await.expect(200);
    assert!(last_error().await.is_null());
    app.tenant.post("/v1/providers/echo/test", json!({})).await.expect(404);
}

async fn what_uses_a_provider_is_listed(mode: Mode) {
    let app = App::start(mode).await;
    app.tenant.put("/v1/assistants/by-default", json!({})).await.expect(200);
    app.tenant.put("/v1/assistants/by-name", json!({"provider": "main"})).await.expect(200);
    app.tenant.chat(json!({"provider": "main"})).await;
    let batch = app.tenant.post("/v1/batches", json!({"items": ["Q"]})).await.expect(202);
    assert_eq!(
        app.tenant.get("/v1/providers/main/uses").await.expect(200),
        json!({"assistants": ["by-default", "by-name"], "datasources": [], "batches": [batch["id"]], "chats": 1})
    );
    app.tenant.put("/v1/providers/other", app.provider.spec("sk-other")).await.expect(200);
    assert_eq!(
        app.tenant.get("/v1/providers/other/uses").await.expect(200),
        json!({"assistants": [], "datasources": [], "batches": [], "chats": 0})
    );
}
