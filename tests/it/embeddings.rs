//! Embeddings, for a few texts and for many.

use std::sync::{Arc, Mutex};

use askd_testkit::{Mode, text};
use serde_json::{Value, json};

use crate::{app::App, batches::Batch};

on_both!(a_few_texts_are_embedded_in_every_dialect, many_texts_are_grouped_and_a_bad_one_fails_alone);

/// Each text is a number, and its vector holds that number. Gives the sizes of the calls so far.
fn embed_numbers(app: &App) -> Arc<Mutex<Vec<usize>>> {
    let sizes = Arc::new(Mutex::new(Vec::new()));
    let seen = sizes.clone();
    app.provider.answer_all(move |call| {
        let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
        let of_gemini = list(&call.body["requests"]).into_iter().map(|request| request["content"]["parts"][0]["text"].clone());
        let texts = list(&call.body["input"]).into_iter().chain(of_gemini).chain(call.body.get("inputText").cloned());
        let numbers: Vec<_> = texts.map(|given| text(&given).parse::<f64>().ok()).collect();
        seen.lock().unwrap().push(numbers.len());
        // Backwards, as a provider may give them.
        let data: Value = numbers.iter().enumerate().rev().map(|(index, number)| json!({"index": index, "embedding": [number, 0.5]})).collect();
        let values: Value = numbers.iter().map(|number| json!({"values": [number, 0.5]})).collect();
        let reply = json!({"data": data, "usage": {"prompt_tokens": numbers.len()}, "embeddings": values, "embedding": [numbers[0], 0.5]});
        async move { if numbers.contains(&None) { call.refuse(400, &[], json!({"message": "Bad text"})) } else { call.reply(200, &reply.to_string()) } }
    });
    sizes
}

async fn a_few_texts_are_embedded_in_every_dialect(mode: Mode) {
    let mut app = App::start(mode).await;
    let sizes = embed_numbers(&app);
    for kind in ["gemini", "bedrock"] {
        let spec = json!({"kind": kind, "api_key": "sk-embed", "base_url": app.provider.url});
        app.tenant.put(&format!("/v1/providers/{kind}"), spec).await.expect(200);
    }
    for (provider, model) in
        [("main", "any"), ("gemini", "gemini-embedding-001"), ("bedrock", "amazon.titan-embed-text-v2:0")]
    {
        let request = json!({"provider": provider, "model": model, "input": ["1", "2"]});
        let reply = app.tenant.post("/v1/embeddings", request).await.expect(200);
        assert_eq!(
            reply["data"],
            json!([{"index": 0, "embedding": [1.0, 0.5]}, {"index": 1, "embedding": [2.0, 0.5]}]),
            "{provider}"
        );
        assert_eq!(reply["usage"]["input_tokens"], 2);
    }
    assert_eq!(*sizes.lock().unwrap(), [2, 2, 1, 1]);

    let refused =
        async |request, cause| app.tenant.post("/v1/embeddings", request).await.expect_error(422, cause);
    refused(json!({"provider": "main", "model": "any", "input": ["word"]}), "Bad text").await;
    refused(json!({"provider": "main", "model": "any", "input": ["1", " "]}), "input[1]").await;
    refused(json!({"model": "gemini-2.5-flash", "input": ["1"]}), "no embeddings").await;
    assert_eq!(app.tenant.get("/v1/usage").await.expect(200)["total"]["calls"], 5);
    assert_eq!(app.deployment.count("SELECT COUNT(*) FROM chats"), 0);
}

async fn many_texts_are_grouped_and_a_bad_one_fails_alone(mode: Mode) {
    let app = App::start(mode).await;
    let sizes = embed_numbers(&app);
    let mut texts: Vec<_> = (0..203).map(|number| number.to_string()).collect();
    texts[201] = "word".into();
    let batch =
        Batch::start(&app.tenant, json!({"kind": "embed", "model": "any", "items": texts, "concurrency": 1}))
            .await;
    assert_eq!(batch.outcome().await["counts"]["failed"], 1);
    assert_eq!(*sizes.lock().unwrap(), [100, 100, 3, 1, 1, 1]);
    for (number, row) in batch.rows().await.iter().enumerate() {
        assert_eq!(row["embedding"], if number == 201 { json!(null) } else { json!([number as f64, 0.5]) });
    }

    let file = app.deployment.data_dir().with_file_name("texts.txt");
    std::fs::write(file, "7\n").unwrap();
    let mut process = app.terminal(&["embed", "texts.txt", "--model", "any"]);
    assert!(process.exited().await.success(), "{}", process.stderr());
    let line: Value = serde_json::from_str(&process.stdout()).unwrap();
    assert_eq!(json!([line["input"], line["embedding"]]), json!([{"content": "7"}, [7.0, 0.5]]));
}
