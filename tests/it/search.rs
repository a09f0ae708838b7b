//! Searching, filtering and sorting chats.

use askd_testkit::{Client, Mode, Signal, eventually, text};
use serde_json::json;

use crate::app::App;

on_both! {
    titles_and_messages_are_found_as_they_stand,
    a_search_stays_within_its_tenant_and_user,
    what_an_earlier_version_stored_is_indexed,
    chats_are_filtered_and_sorted_by_activity,
}

/// Gives the titles of the chats that the query lists. It reads them two to a page.
async fn titles(client: &Client, query: &str) -> String {
    client
        .all(&format!("/v1/chats?limit=2&{query}"))
        .await
        .iter()
        .map(|chat| text(&chat["title"]))
        .collect::<Vec<_>>()
        .join(" ")
}

async fn titles_and_messages_are_found_as_they_stand(mode: Mode) {
    let app = App::start(mode).await;
    let first = app.tenant.chat(json!({"title": "Trip", "instructions": "hidden"})).await;
    app.exchange(&first, "Un café à Zürich", "我想去北京大学").await;
    for title in ["B", "C"] {
        app.exchange(&app.tenant.chat(json!({"title": title})).await, "Cafe", "Yes").await;
    }
    for (query, expected) in [
        ("CAFE", "C B Trip"),
        ("zurich+café", "Trip"),
        ("北京", "Trip"),
        ("trip", "Trip"),
        ("zur", ""),
        ("zur*", "Trip"),
        ("hidden", ""),
        ("\"cafe\"+OR+'x'+%26+!(%5C", ""),
        ("%3F%3F", ""),
    ] {
        assert_eq!(titles(&app.tenant, &format!("q={query}")).await, expected, "{query}");
    }
    app.tenant.get(&format!("/v1/chats?q={}", "x".repeat(501))).await.expect_error(422, "500");

    app.tenant.patch(&first.path(""), json!({"title": "Tour"})).await.expect(200);
    let many_words: String = (0..120_000).map(|number| format!("w{number} ")).collect();
    first.post(json!({"content": many_words, "replaces": first.messages().await[1]["id"]})).await.expect(202);
    for (query, expected) in [("trip", ""), ("北京", ""), ("zurich", ""), ("tour", "Tour"), ("w77", "Tour")]
    {
        assert_eq!(titles(&app.tenant, &format!("q={query}")).await, expected, "{query}");
    }
    app.tenant.delete(&first.path("")).await.expect(204);
    assert_eq!(titles(&app.tenant, "q=w77").await, "");
}

async fn a_search_stays_within_its_tenant_and_user(mode: Mode) {
    let app = App::start(mode).await;
    let (_, other) = app.another_tenant(json!({})).await;
    let said = json!({"content": "needle", "ask": false});
    other.chat(json!({"title": "Other", "user": "ada", "message": said})).await;
    let chat = app.tenant.chat(json!({"title": "Ada", "user": "ada", "message": said})).await;
    app.tenant.chat(json!({"title": "Bo", "user": "bo", "message": said})).await;
    let ada = app.tenant.token(json!({"user": "ada"})).await;
    let bo = app.tenant.token(json!({"user": "bo"})).await;
    let found = async || {
        [titles(&app.tenant, "q=needle").await, titles(&ada, "q=needle").await, titles(&bo, "q=needle").await]
    };
    assert_eq!(found().await, ["Bo Ada", "Ada", "Bo"]);
    app.tenant.patch(&chat.path(""), json!({"user": "bo"})).await.expect(200);
    assert_eq!(found().await, ["Bo Ada", "", "Bo Ada"]);
    ada.get("/v1/chats?model=m").await.expect(403);
}

async fn what_an_earlier_version_stored_is_indexed(mode: Mode) {
    let mut app = App::start(mode).await;
    app.exchange(&app.tenant.chat(json!({"title": "Old"})).await, "Question", "Answer").await;
    app.deployment.execute("DELETE FROM search_entries; DELETE FROM meta WHERE name LIKE 'indexed%'");
    assert_eq!(titles(&app.tenant, "q=answer").await, "");
    app.deployment.restart(Signal::SIGTERM).await;
    for word in ["old", "question", "answer"] {
        eventually("the old text to be found", async || {
            titles(&app.tenant, &format!("q={word}")).await == "Old"
        })
        .await;
    }
}

async fn chats_are_filtered_and_sorted_by_activity(mode: Mode) {
    let app = App::start(mode).await;
    app.tenant.put("/v1/assistants/a", json!({"provider": "main", "model": "inherited"})).await.expect(200);
    let first = app.tenant.chat(json!({"title": "A", "assistant": "a"})).await;
    app.tenant.chat(json!({"title": "B", "assistant": "a", "model": "own"})).await;
    app.tenant.chat(json!({"title": "C", "model": "inherited"})).await;
    app.exchange(&first, "Q", "A").await;
    for (query, expected) in [
        ("", "C B A"),
        ("sort=updated_at", "A C B"),
        ("assistant=a&sort=updated_at", "A B"),
        ("model=inherited", "C A"),
        ("provider=main&model=own", "B"),
    ] {
        assert_eq!(titles(&app.tenant, query).await, expected, "{query}");
    }
    app.tenant
        .get(&format!("/v1/chats?sort=updated_at&cursor={}", first.id))
        .await
        .expect_error(422, "cursor");
}
