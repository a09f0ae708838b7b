//! Calls to providers in the format of OpenAI's Responses API.

use askd_testkit::{Call, Mode};
use serde_json::{Value, json};

use crate::app::App;

on_both!(a_tool_round_sends_back_reasoning_and_phase, the_right_api_is_learnt_from_a_refusal);

fn respond(call: Call, items: &[Value]) {
    for (index, item) in items.iter().enumerate() {
        call.event(json!({"type": "response.output_item.done", "output_index": index, "item": item}));
    }
    let usage = json!({"input_tokens": 1000, "output_tokens": 100});
    call.event(json!({"type": "response.completed", "response": {"status": "completed", "output": items, "usage": usage}}));
}

fn message(phase: &str, text: &str) -> Value {
    let content = json!([{"type": "output_text", "text": text, "annotations": []}]);
    json!({"type": "message", "id": format!("msg_{phase}"), "role": "assistant", "status": "completed", "phase": phase, "content": content})
}

async fn a_tool_round_sends_back_reasoning_and_phase(mode: Mode) {
    let app = App::start(mode).await;
    app.add_vendor("gpt", "openai", json!({"api_key": "sk-1"})).await;
    let chat = app.tenant.chat(json!({"provider": "gpt", "tools": ["current_time"]})).await;
    let ask = chat.ask("Q").await;
    let summary = json!([{"type": "summary_text", "text": "Hm"}]);
    let round = [
        json!({"type": "reasoning", "id": "rs_1", "summary": summary, "encrypted_content": "sealed"}),
        message("commentary", "Looking."),
        json!({"type": "function_call", "id": "fc_1", "call_id": "call_1", "name": "current_time", "arguments": "{}"}),
    ];
    let call = app.provider.next_call().await;
    assert_eq!(call.path, "/responses");
    respond(call, &round);

    let call = app.provider.next_call().await;
    let input = call.body["input"].as_array().unwrap();
    assert_eq!((&input[1..4], &input[4]["call_id"]), (&round[..], &json!("call_1")));
    respond(call, &[message("final_answer", "Noon")]);
    assert!(app.answer_to(&ask).await["cost_usd"].as_f64().unwrap() > 0.0);
    assert_eq!(chat.messages().await[1]["reasoning"], "Hm");

    // A new key cannot read what was sealed for the old one.
    let ask = chat.ask("Q2").await;
    let call = app.provider.next_call().await;
    assert_eq!(call.body["input"][5], message("final_answer", "Noon"));
    call.refuse(400, &[], json!({"message": "The encrypted content could not be verified."}));
    for ask in [Some(ask), None] {
        let ask = match ask {
            Some(ask) => ask,
            None => chat.ask("Q3").await,
        };
        let call = app.provider.next_call().await;
        let sent = call.body["input"].to_string();
        assert!(
            !sent.contains("sealed") && !sent.contains("fc_1") && sent.contains("function_call_output"),
            "{sent}"
        );
        respond(call, &[message("final_answer", "A")]);
        assert_eq!(app.answer_to(&ask).await["warnings"][0]["code"], "history_left_out");
    }
}

async fn the_right_api_is_learnt_from_a_refusal(mode: Mode) {
    let app = App::start(mode).await;
    app.add_vendor("gateway", "openai", json!({"api_key": "sk-1"})).await;
    for (settings, (status, reason), right) in [
        (json!({"provider": "main"}), (404, "This model is only supported in v1/responses"), "/v1/responses"),
        (json!({"provider": "gateway", "tools": ["current_time"]}), (404, "Not Found"), "/chat/completions"),
    ] {
        for is_first in [true, false] {
            let ask = app.tenant.chat(settings.clone()).await.ask("Q").await;
            if is_first {
                app.provider.next_call().await.refuse(status, &[], json!({"message": reason}));
            }
            let call = app.provider.next_call().await;
            assert_eq!(call.path, right);
            if right.ends_with("responses") {
                respond(call, &[message("final_answer", "A")])
            } else {
                call.answer("A")
            }
            app.answer_to(&ask).await;
        }
    }
    app.tenant.patch("/v1/providers/gateway", json!({"api": "responses"})).await.expect(200);
    let ask = app.tenant.chat(json!({"provider": "gateway"})).await.ask("Q").await;
    app.provider.next_call().await.refuse(404, &[], json!({"message": "Not Found"}));
    assert_eq!(app.tenant.outcome(&ask).await["error"]["code"], "provider_rejected");
}
