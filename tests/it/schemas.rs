//! Structured output.

use askd_testkit::{Call, Chat, Mode, text};
use serde_json::{Value, json};

use crate::app::App;

on_both!(
    a_mismatch_gets_one_correction_and_the_next_turn_is_plain,
    mismatch_truncation_and_refusal_fail_with_their_own_codes
);

fn age() -> Value {
    json!({"type": "object", "properties": {"age": {"type": "integer"}}, "required": ["age"], "additionalProperties": false})
}

async fn ask_for_age(chat: &Chat) -> String {
    text(&chat.post(json!({"content": "Q", "schema": age()})).await.expect(202)["ask"]["id"])
}

async fn a_mismatch_gets_one_correction_and_the_next_turn_is_plain(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    chat.post(json!({"content": "Q", "schema": {"type": "nonesuch"}})).await.expect_error(422, "schema");
    let mut reader = chat.reader().await;
    let ask = ask_for_age(&chat).await;
    let call = app.provider.next_call().await;
    assert_eq!(
        call.body["response_format"]["json_schema"],
        json!({"name": "answer", "schema": age(), "strict": true})
    );
    call.answer(r#"{"age": "four"}"#);

    let call = app.provider.next_call().await;
    assert!(call.lines()[1].contains("four") && call.question().contains("/age"), "{:?}", call.lines());
    call.answer(r#"{"age": 4}"#);
    let answer = &reader.until_ended(&ask).await["answer"];
    assert_eq!(json!([answer["content"], answer["output"]]), json!([r#"{"age": 4}"#, {"age": 4}]));
    reader.assert_matches_store().await;

    chat.ask("Q2").await;
    let call = app.provider.next_call().await;
    assert_eq!((call.lines().len(), &call.body["response_format"]), (3, &Value::Null));
}

async fn mismatch_truncation_and_refusal_fail_with_their_own_codes(mode: Mode) {
    let app = App::start(mode).await;
    let cut_off = |call: Call| {
        call.text(r#"{"age"#);
        call.finish_with("length", 1, 1);
    };
    let refusal = |call: Call| {
        call.delta(json!({"refusal": "No"}));
        call.finish();
    };
    for (code, calls, reply) in [
        ("schema_mismatch", 2, (|call| call.answer("Four")) as fn(Call)),
        ("truncated", 1, cut_off),
        ("refused", 1, refusal),
    ] {
        let chat = app.chat().await;
        let ask = ask_for_age(&chat).await;
        for _ in 0..calls {
            reply(app.provider.next_call().await);
        }
        assert_eq!(app.tenant.outcome(&ask).await["error"]["code"], code);
        assert_eq!(chat.lines().await, ["user: Q"]);
    }
}
