//! Compares what was accepted, what the model said, what is stored and what the reader rebuilt.

use std::time::Duration;

use askd_testkit::text;
use serde_json::Value;

use super::{
    model::{Answer, Model},
    user::User,
};

/// A reader has this long to hear of the last change, which is enough for the slowest path.
const SETTLING_TIME: Duration = Duration::from_secs(15);

pub struct Findings {
    pub outcomes: Vec<String>,
    pub snapshots: usize,
    pub violations: Vec<String>,
}

pub async fn check(mut user: User, model: &Model) -> Findings {
    let chat = user.reader.chat.clone();
    let stored = chat.messages().await;
    let asks = chat.client.all(&format!("/v1/asks?chat_id={}", chat.id)).await;
    let mut outcomes = Vec::new();
    let mut violations = Vec::new();

    let questions =
        stored.iter().filter(|message| message["role"] == "user").map(|message| text(&message["content"]));
    if !questions.eq(user.accepted.iter().map(|(question, _)| question.clone())) {
        violations.push(format!("{}: the stored questions are not those that were accepted", chat.id));
    }
    for (question, id) in &user.accepted {
        let ask = asks.iter().find(|ask| ask["id"] == **id).unwrap_or(&Value::Null);
        let answers: Vec<_> = stored
            .iter()
            .filter(|message| message["role"] == "assistant" && message["ask_id"] == **id)
            .collect();
        if let Err(why) = check_ask(ask, &answers, &model.answers_to(question)) {
            violations.push(format!(
                "question {question}: {why}: {:?}",
                answers.iter().map(|answer| &answer["content"]).collect::<Vec<_>>()
            ));
        }
        if model.missed(question) && !answers.is_empty() {
            violations
                .push(format!("question {question}: it has an answer, and was left out of a later history"));
        }
        let words = [&ask["status"], &ask["error"]["code"]].into_iter().filter_map(Value::as_str);
        outcomes.push(words.collect::<Vec<_>>().join(": "));
    }

    let agrees = |reader: &askd_testkit::Reader| {
        reader.transcript.messages() == stored
            && reader.transcript.asks.values().all(|ask| asks.contains(ask))
    };
    if tokio::time::timeout(SETTLING_TIME, user.read_until(agrees)).await.is_err() {
        violations.push(format!("{}: the reader's chat differs from the database", chat.id));
    }
    violations.append(&mut user.reader.transcript.violations);
    Findings { outcomes, snapshots: user.reader.transcript.snapshots, violations }
}

fn check_ask(ask: &Value, stored: &[&Value], said: &[Answer]) -> Result<(), &'static str> {
    let content = |message: &Value| text(&message["content"]);
    match (ask["status"].as_str(), stored) {
        (Some("failed" | "cancelled"), []) => Ok(()),
        (Some("failed"), _) => Err("a failed ask has an answer"),
        (Some("completed" | "cancelled"), [answer]) if ask["answer"] != **answer => {
            Err("the ask points to another answer")
        }
        (Some("completed"), [answer])
            if said.iter().any(|said| said.is_whole && said.text == content(answer)) =>
        {
            Ok(())
        }
        (Some("cancelled"), [answer]) if said.iter().any(|said| said.text.starts_with(&content(answer))) => {
            Ok(())
        }
        (Some("completed" | "cancelled"), [_]) => Err("the answer is not what the model said"),
        (Some("completed" | "cancelled"), _) => Err("there is not exactly one answer"),
        _ => Err("the ask has not ended"),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_one_whole_answer_passes() {
        let said =
            [("a b ", true), ("c d ", false)].map(|(text, is_whole)| Answer { text: text.into(), is_whole });
        let passes = |status: &str, contents: &[&str]| {
            let stored: Vec<_> = contents.iter().map(|content| json!({"content": content})).collect();
            check_ask(
                &json!({"status": status, "answer": stored.first()}),
                &stored.iter().collect::<Vec<_>>(),
                &said,
            )
            .is_ok()
        };
        assert!(passes("completed", &["a b "]) && passes("cancelled", &["c "]) && passes("failed", &[]));
        for wrong in [&[][..], &["a "], &["c d "], &["a a b "], &["a b ", "a b "]] {
            assert!(!passes("completed", wrong), "{wrong:?}");
        }
        assert!(!passes("failed", &["a b "]) && !passes("running", &[]));
    }
}
