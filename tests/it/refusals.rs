//! No refusal of a provider's ends a chat, and the answer shows what was left out because of it.

use askd_testkit::{Call, Chat, Mode, Provider, Signal, text};
use serde_json::{Value, json};

use crate::app::{App, warning_codes};

on_both! {
    a_refused_parameter_is_left_out_and_remembered,
    a_chat_goes_on_after_an_image_is_refused_with_a_500,
    only_the_refused_file_is_left_out_and_only_once_tried,
    a_question_that_was_filtered_does_not_fail_the_next,
    a_filter_that_stops_an_answer_does_not_stop_the_next,
    an_answer_that_is_refused_with_no_cause_costs_one_question,
    an_overflow_is_met_by_a_lower_limit_or_by_trimming,
    an_ordinary_429_trims_nothing,
    a_long_tool_result_is_cut_to_fit,
    a_bad_tool_call_is_tried_again_and_a_gateway_shows_its_cause,
    a_retired_default_says_what_to_set,
}

fn refuse(call: Call, status: u16, message: &str) {
    call.refuse(status, &[], json!({"message": message}));
}

fn images_in(call: &Call) -> usize {
    call.body.to_string().matches("data:image/png").count()
}

async fn ask_about_image(app: &App, chat: &Chat, name: &str, bytes: usize) -> String {
    let png = [&b"\x89PNG\r\n\x1a\n"[..], &vec![0; bytes]].concat();
    let file = app.tenant.upload(name, &png).await.expect(201);
    text(&chat.post(json!({"content": "Look", "attachments": [file["id"]]})).await.expect(202)["ask"]["id"])
}

async fn a_refused_parameter_is_left_out_and_remembered(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_MAX_ATTEMPTS", "1")]).await;
    app.tenant.put("/v1/assistants/a", json!({"instructions": "A"})).await.expect(200);
    let settings =
        json!({"assistant": "a", "instructions": "B", "params": {"temperature": 0.5, "top_p": 0.5}});
    let ask = app.tenant.chat(settings.clone()).await.ask("Q").await;
    refuse(app.provider.next_call().await, 400, "Unknown parameter: 'stream_options'");
    let detail = json!({"detail": [{"loc": ["body", "top_p"], "msg": "Extra inputs are not permitted"}]});
    app.provider.next_call().await.reply(422, &detail.to_string());
    let answer_without = async |app: &App, ask: &str| {
        let call = app.provider.next_call().await;
        assert_eq!(
            json!([call.body["stream_options"], call.body["top_p"], call.body["temperature"]]),
            json!([null, null, 0.5])
        );
        assert_eq!(call.lines(), ["system: A\n\nB", "user: Q"]);
        call.answer("A");
        let warning = json!({"code": "parameter_left_out", "message": "`top_p` was left out: the model does not take it."});
        assert_eq!(app.answer_to(ask).await["warnings"], json!([warning]));
    };
    answer_without(&app, &ask).await;

    app.deployment.restart(Signal::SIGTERM).await;
    answer_without(&app, &app.tenant.chat(settings.clone()).await.ask("Q").await).await;

    let (_, other) = app.another_tenant(json!({})).await;
    other.chat(json!({})).await.ask("Q").await;
    app.tenant.patch("/v1/providers/main", json!({})).await.expect(200);
    app.tenant.chat(settings).await.ask("Q").await;
    for call in [app.provider.next_call().await, app.provider.next_call().await] {
        assert!(call.body["stream_options"].is_object());
    }
}

async fn a_chat_goes_on_after_an_image_is_refused_with_a_500(mode: Mode) {
    for (status, reason) in [
        (500, "image input is not supported - hint: provide the mmproj"),
        (500, "Internal Server Error"),
        (502, "Failed to process image"),
    ] {
        let app = App::with_env(mode, &[("ASKD_MAX_ATTEMPTS", "2")]).await;
        app.provider.answer_all(move |call| async move {
            if images_in(&call) > 0 { refuse(call, status, reason) } else { call.answer("A") }
        });
        let chat = app.chat().await;
        let refused = ask_about_image(&app, &chat, "cat.png", 10).await;
        assert_eq!(app.tenant.outcome(&refused).await["status"], "failed");
        assert_eq!(warning_codes(&app.answer_to(&chat.ask("Q").await).await), json!(["file_left_out"]));
    }
}

async fn only_the_refused_file_is_left_out_and_only_once_tried(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.tenant.chat(json!({"tools": ["current_time"]})).await;
    let ask = ask_about_image(&app, &chat, "small.png", 10).await;
    app.provider.next_call().await.call_tools(&[("c", "current_time", "{}".into())]);
    app.provider.next_call().await.answer("A");
    app.answer_to(&ask).await;

    let refuse_large = async || loop {
        let call = app.provider.next_call().await;
        if call.body.to_string().len() < 100_000 {
            return call;
        }
        refuse(call, 400, "image exceeds 5 MB maximum");
    };
    let ask = ask_about_image(&app, &chat, "large.png", 6 << 20).await;
    tokio::select! {
        _ = refuse_large() => panic!("the question went without its own image"),
        ended = app.tenant.outcome(&ask) => assert_eq!(ended["error"]["code"], "provider_rejected"),
    }
    for is_first in [true, false] {
        let ask = chat.ask("Q").await;
        let call = if is_first { refuse_large().await } else { app.provider.next_call().await };
        assert_eq!((images_in(&call), call.lines().iter().any(|line| line.starts_with("tool: "))), (1, true));
        call.answer("A");
        let warnings = &app.answer_to(&ask).await["warnings"];
        assert!(text(&warnings[0]["message"]).contains("large.png") && warnings[1].is_null(), "{warnings}");
    }
}

async fn a_question_that_was_filtered_does_not_fail_the_next(mode: Mode) {
    let app = App::start(mode).await;
    let filters: [fn(Call); 4] = [
        |call| call.reply(403, "<html>Request blocked by firewall</html>"),
        |call| refuse(call, 400, "The prompt was filtered"),
        |call| refuse(call, 403, "Your input was flagged"),
        |call| call.finish_with("content_filter", 1, 0),
    ];
    for filter in filters {
        let chat = app.chat().await;
        let ask = chat.ask("Rude").await;
        filter(app.provider.next_call().await);
        assert_eq!(app.tenant.outcome(&ask).await["status"], "failed");
        let ask = chat.ask("Q1").await;
        filter(app.provider.next_call().await);
        app.provider.next_call().await.answer("A1");
        assert_eq!(warning_codes(&app.answer_to(&ask).await), json!(["history_left_out"]));
        assert_eq!(app.exchange(&chat, "Q2", "A2").await, ["user: Q1", "assistant: A1", "user: Q2"]);
    }

    // Here it is an answer that the filter objects to, once it comes back as input.
    let chat = chat_of_two_turns(&app, json!({})).await;
    let ask = chat.ask("Q3").await;
    refuse(app.provider.next_call().await, 400, "Input data may contain inappropriate content.");
    app.provider.next_call().await.answer("A3");
    assert_eq!(warning_codes(&app.answer_to(&ask).await), json!(["history_left_out"]));
    assert_eq!(app.exchange(&chat, "Q4", "A4").await, ["user: Q3", "assistant: A3", "user: Q4"]);
}

async fn a_filter_that_stops_an_answer_does_not_stop_the_next(mode: Mode) {
    let app = App::start(mode).await;
    let stop = |call: Call| {
        call.text("Well");
        call.finish_with("content_filter", 1, 1);
    };
    let chat = app.chat().await;
    let ask = chat.ask("Rude").await;
    stop(app.provider.next_call().await);
    assert_eq!(app.answer_to(&ask).await["finish_reason"], "content_filter");
    let ask = chat.ask("Q1").await;
    stop(app.provider.next_call().await);
    app.provider.next_call().await.answer("A1");
    let answer = app.answer_to(&ask).await;
    assert_eq!((&answer["content"], warning_codes(&answer)), (&json!("A1"), json!(["history_left_out"])));
    assert_eq!(app.exchange(&chat, "Q2", "A2").await, ["user: Q1", "assistant: A1", "user: Q2"]);
}

async fn an_answer_that_is_refused_with_no_cause_costs_one_question(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    app.exchange(&chat, "Q1", "Rude").await;
    let ask = chat.ask("Q2").await;
    refuse(app.provider.next_call().await, 400, "Bad request");
    assert_eq!(app.tenant.outcome(&ask).await["status"], "failed");

    let ask = chat.ask("Q3").await;
    let mut call = app.provider.next_call().await;
    while call.body.to_string().contains("Rude") {
        refuse(call, 400, "Bad request");
        call = app.provider.next_call().await;
    }
    call.answer("A3");
    assert_eq!(warning_codes(&app.answer_to(&ask).await), json!(["history_left_out"]));
    assert_eq!(app.exchange(&chat, "Q4", "A4").await, ["user: Q3", "assistant: A3", "user: Q4"]);
}

async fn chat_of_two_turns(app: &App, settings: Value) -> Chat {
    let chat = app.tenant.chat(settings).await;
    for question in ["Q1", "Q2"] {
        app.exchange(&chat, question, "A").await;
    }
    chat
}

async fn an_overflow_is_met_by_a_lower_limit_or_by_trimming(mode: Mode) {
    let app = App::start(mode).await;
    for (prompt, max_tokens, window, expected) in [
        (190_000, 16_384, 200_000, json!([16_384, 3, 1])),
        (150_000, 64_000, 200_000, json!([50_000, 5, null])),
        (12, 8192, 8192, json!([8180, 5, null])),
    ] {
        let chat = chat_of_two_turns(&app, json!({"params": {"max_tokens": max_tokens}})).await;
        let ask = chat.ask("Q3").await;
        let reason =
            format!("input length and `max_tokens` exceed context limit: {prompt} + {max_tokens} > {window}");
        refuse(app.provider.next_call().await, 400, &reason);
        let call = app.provider.next_call().await;
        let sent = (call.body["max_tokens"].clone(), call.lines().len());
        call.answer("A");
        assert_eq!(json!([sent.0, sent.1, app.answer_to(&ask).await["trimmed_turns"]]), expected);
    }
}

async fn an_ordinary_429_trims_nothing(mode: Mode) {
    let app = App::start(mode).await;
    for (should_retry, messages) in [("true", 5), ("false", 3)] {
        let ask = chat_of_two_turns(&app, json!({})).await.ask("Q3").await;
        let error = json!({"type": "rate_limit_error", "message": "Please reduce the prompt length, or try again later."});
        app.provider.next_call().await.refuse(
            429,
            &[("retry-after", "0.1"), ("x-should-retry", should_retry)],
            error,
        );
        let call = app.provider.next_call().await;
        assert_eq!(call.lines().len(), messages);
        call.answer("A");
        app.answer_to(&ask).await;
    }
}

async fn a_long_tool_result_is_cut_to_fit(mode: Mode) {
    const WINDOW_BYTES: usize = 8192 * 3;
    for facts in [json!({"context_window": 8192}), json!({})] {
        let app = App::start(mode).await;
        let server = Provider::start().await;
        server.answer_all(async |post| post.reply(200, &"é".repeat(30_000)));
        app.tenant.patch("/v1/providers/main", json!({"models": {"scripted": facts}})).await.expect(200);
        let tool = json!({"url": server.url, "description": "D", "parameters": {"type": "object"}});
        app.tenant.put("/v1/tools/dump", tool).await.expect(200);
        let is_known = facts != json!({});
        app.provider.answer_all(move |call| async move {
            match call.question() {
                _ if call.body.to_string().len() > WINDOW_BYTES && is_known => call.answer("Sent too much"),
                _ if call.body.to_string().len() > WINDOW_BYTES => {
                    refuse(call, 400, "the request exceeds the available context size")
                }
                question if question == "Q" => call.call_tools(&[("c", "dump", "{}".into())]),
                question if question.contains("cut from 60000") => call.answer("Saw the note"),
                _ => {
                    let first = call.lines().remove(0);
                    call.answer(&first)
                }
            }
        });
        let chat = app.tenant.chat(json!({"tools": ["dump"]})).await;
        let answer = app.answer_to(&chat.ask("Q").await).await;
        assert_eq!(
            json!([answer["content"], warning_codes(&answer)]),
            json!(["Saw the note", ["result_cut"]])
        );
        assert_eq!(text(&chat.messages().await[2]["content"]).len(), 60_000);
        assert_eq!(app.answer_to(&chat.ask("Next").await).await["content"], "user: Q");
    }
}

async fn a_bad_tool_call_is_tried_again_and_a_gateway_shows_its_cause(mode: Mode) {
    let app = App::start(mode).await;
    let ask = app.chat().await.ask("Q").await;
    app.provider.next_call().await.refuse(
        400,
        &[],
        json!({"message": "Failed to call a function.", "code": "tool_use_failed"}),
    );
    let cause = json!({"error": {"message": "The moon is full"}}).to_string();
    app.provider.next_call().await.refuse(
        400,
        &[],
        json!({"message": "Provider returned error", "metadata": {"raw": cause}}),
    );
    let error = &app.tenant.outcome(&ask).await["error"];
    assert_eq!(error["message"], "the provider answered 400: Provider returned error: The moon is full");
}

async fn a_retired_default_says_what_to_set(mode: Mode) {
    let provider = Provider::start().await;
    let app =
        App::with_env(mode, &[("OPENAI_API_KEY", "sk-server"), ("OPENAI_BASE_URL", &provider.url)]).await;
    app.change_tenant(json!({"server_providers": true})).await;
    for (name, scripted, setting) in
        [("openai", &provider, "Set OPENAI_MODEL"), ("main", &app.provider, "Set default_model")]
    {
        let ask = app.tenant.chat(json!({"provider": name})).await.ask("Q").await;
        refuse(scripted.next_call().await, 404, "The model does not exist or you do not have access to it.");
        let error = &app.tenant.outcome(&ask).await["error"];
        assert!(text(&error["message"]).contains(setting), "{error}");
    }
}
