//! Prompt caching, against a provider that keeps a cache by Anthropic's published rules.

use std::{
    collections::HashSet,
    sync::{Arc, Mutex},
};

use askd_testkit::{Chat, Mode};
use serde_json::{Value, json};

use crate::{app::App, batches::Batch};

on_both! {
    a_long_chat_costs_under_a_third,
    a_cache_is_written_only_for_what_comes_again,
    openai_gets_one_key_for_each_chat,
}

const MIN_TOKENS: usize = 1024;
/// From each mark, this many blocks are searched for the end of a cached prefix.
const LOOKBACK: usize = 20;

/// Returns the counts of fresh, read and written tokens, and adds the request's marked prefixes to `cache`.
fn count(body: &Value, cache: &mut HashSet<String>) -> [usize; 3] {
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let turns = list(&body["messages"]).into_iter().flat_map(|turn| list(&turn["content"]));
    let mut prefixes: Vec<String> = Vec::new();
    let mut marks = Vec::new();
    for mut block in list(&body["tools"]).into_iter().chain(list(&body["system"])).chain(turns) {
        if block.as_object_mut().unwrap().shift_remove("cache_control").is_some() {
            marks.push(prefixes.len());
        }
        prefixes.push(format!("{}{block}", prefixes.last().map_or("", String::as_str)));
    }
    assert!(marks.len() <= 4);
    let tokens = |place: usize| prefixes[place].len() / 4;
    let searched = marks.iter().flat_map(|&mark| mark.saturating_sub(LOOKBACK)..=mark);
    let read = searched.filter(|&place| cache.contains(&prefixes[place])).map(tokens).max().unwrap_or(0);
    marks.retain(|&mark| tokens(mark) >= MIN_TOKENS);
    let written = marks.last().map_or(0, |&mark| tokens(mark) - read);
    cache.extend(marks.iter().map(|&mark| prefixes[mark].clone()));
    [tokens(prefixes.len() - 1) - read - written, read, written]
}

async fn start_claude(mode: Mode, facts: Value) -> App {
    let app = App::start(mode).await;
    app.add_vendor("claude", "anthropic", json!({"api_key": "sk-1", "models": {"claude-sonnet-4-6": facts}}))
        .await;
    let cache = Arc::new(Mutex::new(HashSet::new()));
    app.provider.answer_all(move |call| {
        let [fresh, read, written] = count(&call.body, &mut cache.lock().unwrap());
        let usage = json!({"input_tokens": fresh, "cache_read_input_tokens": read, "cache_creation_input_tokens": written, "output_tokens": 100});
        let is_first_round = call.body["tools"].is_array() && call.body["messages"].as_array().unwrap().len() < 5;
        let content = match is_first_round {
            true => json!({"type": "tool_use", "id": "t", "name": "current_time", "input": {}}),
            false => json!({"type": "text", "text": "a".repeat(400)}),
        };
        async move { call.reply(200, &json!({"type": "message", "content": [content], "usage": usage}).to_string()) }
    });
    app
}

async fn usage_of(app: &App, user: &str) -> Value {
    app.tenant.get(&format!("/v1/usage?user={user}")).await.expect(200)["total"].clone()
}

async fn ask_at_length(app: &App, chat: &Chat, turns: usize) {
    for turn in 0..turns {
        app.answer_to(&chat.ask(&format!("{turn:q<8000}")).await).await;
    }
}

async fn a_long_chat_costs_under_a_third(mode: Mode) {
    // In the smaller window, the history is trimmed from the twentieth turn on.
    for facts in [json!({}), json!({"context_window": 54_000})] {
        let app = start_claude(mode, facts).await;
        let mut totals = Vec::new();
        for (user, prompt_cache) in [("on", None), ("off", Some(false))] {
            let settings =
                json!({"provider": "claude", "user": user, "params": {"prompt_cache": prompt_cache}});
            ask_at_length(&app, &app.tenant.chat(settings).await, 30).await;
            totals.push(usage_of(&app, user).await);
        }
        let [cost, full_cost] = [0, 1].map(|place| totals[place]["cost_usd"].as_f64().unwrap());
        println!("${cost} against ${full_cost}");
        assert!(cost < full_cost / 3.0);
        assert_eq!(json!([totals[1]["cache_write_tokens"], totals[1]["cache_savings_usd"]]), json!([0, 0.0]));
        if totals[0]["input_tokens"] == totals[1]["input_tokens"] {
            assert!((totals[0]["cache_savings_usd"].as_f64().unwrap() - (full_cost - cost)).abs() < 1e-6);
        }
    }
}

async fn a_cache_is_written_only_for_what_comes_again(mode: Mode) {
    let app = start_claude(mode, json!({})).await;
    let cached = async |user| {
        let total = usage_of(&app, user).await;
        [&total["cache_write_tokens"], &total["cached_tokens"]].map(|tokens| tokens.as_u64().unwrap() / 2000)
    };
    let long = |letter: &str| letter.repeat(8000);
    ask_at_length(
        &app,
        &app.tenant.chat(json!({"provider": "claude", "user": "once", "instructions": long("a")})).await,
        1,
    )
    .await;
    assert_eq!(cached("once").await, [0, 0]);

    ask_at_length(
        &app,
        &app.tenant.chat(json!({"provider": "claude", "user": "tools", "tools": ["current_time"]})).await,
        1,
    )
    .await;
    assert_eq!(cached("tools").await, [1, 1]);

    for (user, rows, expected) in [("one", 1, [0, 0]), ("many", 20, [1, 19])] {
        let items: Vec<_> = (0..rows).map(|row| format!("{row:q<8000}")).collect();
        let fields =
            json!({"provider": "claude", "user": user, "instructions": long(&user[..1]), "items": items});
        Batch::start(&app.tenant, fields).await.outcome().await;
        assert_eq!(cached(user).await, expected, "{user}");
    }

    app.tenant.patch("/v1/providers/claude", json!({"prompt_cache": false})).await.expect(200);
    ask_at_length(&app, &app.tenant.chat(json!({"provider": "claude", "user": "off"})).await, 3).await;
    assert_eq!(cached("off").await, [0, 0]);
}

async fn openai_gets_one_key_for_each_chat(mode: Mode) {
    let app = App::start(mode).await;
    app.add_vendor("gpt", "openai", json!({"api_key": "sk-1"})).await;
    let first = app.tenant.chat(json!({"provider": "gpt"})).await;
    let second = app.tenant.chat(json!({"provider": "gpt"})).await;
    let mut keys = Vec::new();
    for chat in [&first, &first, &second] {
        let ask = chat.ask("Q").await;
        let call = app.provider.next_call().await;
        keys.push(askd_testkit::text(&call.body["prompt_cache_key"]));
        call.answer("A");
        app.answer_to(&ask).await;
    }
    assert!(keys[0] == keys[1] && keys[1] != keys[2], "{keys:?}");
}
