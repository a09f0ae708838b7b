//! An unreliable model that remembers what it said. No two of its answers are alike, so text that
//! is mixed, doubled or short matches none of them.

use std::{
    collections::{HashMap, HashSet},
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
    time::Duration,
};

use askd_testkit::{Call, Provider};
use parking_lot::Mutex;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::json;

pub struct Model {
    pub provider: Provider,
    record: Arc<Mutex<Record>>,
}

#[derive(Default)]
struct Record {
    answers: HashMap<String, Vec<Answer>>,
    /// The questions that have been refused with a 400.
    refused: HashSet<String>,
    /// The questions that were missing from a later one's history.
    left_out: HashSet<String>,
    violations: Vec<String>,
}

#[derive(Clone)]
pub struct Answer {
    pub text: String,
    /// This is true if the answer was sent up to its end marker.
    pub is_whole: bool,
}

impl Model {
    pub async fn start(seed: u64) -> Self {
        let provider = Provider::start().await;
        let record = Arc::<Mutex<Record>>::default();
        let shared = record.clone();
        provider.answer_all(move |call| answer(call, seed, shared.clone()));
        Self { provider, record }
    }

    pub fn answers_to(&self, question: &str) -> Vec<Answer> {
        self.record.lock().answers.get(question).cloned().unwrap_or_default()
    }

    pub fn missed(&self, question: &str) -> bool {
        self.record.lock().left_out.contains(question)
    }

    pub fn calls(&self) -> usize {
        self.record.lock().answers.values().map(Vec::len).sum()
    }

    pub fn violations(&self) -> Vec<String> {
        self.record.lock().violations.clone()
    }
}

async fn answer(call: Call, seed: u64, record: Arc<Mutex<Record>>) {
    let question = call.question();
    let (mut random, words, fate) = {
        let mut record = record.lock();
        match questions_left_out(&call.lines()) {
            // After a refusal askd tries without the turns that have no answer, and the chat then goes on without
            // those. The checker sees that they had none.
            Some(left_out)
                if record.refused.contains(&question)
                    || left_out.iter().all(|missing| record.left_out.contains(missing)) =>
            {
                record.left_out.extend(left_out)
            }
            _ => record.violations.push(format!("the provider was sent a wrong history: {:?}", call.lines())),
        }
        let earlier = record.answers.entry(question.clone()).or_default();
        let mut hasher = DefaultHasher::new();
        (seed, &question, earlier.len()).hash(&mut hasher);
        let mut random = StdRng::seed_from_u64(hasher.finish());
        let words: Vec<_> = (0..random.random_range(3..15))
            .map(|word| format!("{question}#{}:{word} ", earlier.len()))
            .collect();
        let fate = random.random_range(0..100);
        earlier.push(Answer { text: words.concat(), is_whole: fate >= 13 });
        if fate == 0 {
            record.refused.insert(question);
        }
        (random, words, fate)
    };
    match fate {
        0 => return call.refuse(400, &[], json!({"message": "Refused"})),
        1..=2 => return call.refuse(503, &[], json!({"message": "Overloaded"})),
        _ => {}
    }
    let sent_words = if fate < 13 { words.len() / 2 } else { words.len() };
    for word in &words[..sent_words] {
        call.text(word);
        tokio::time::sleep(Duration::from_millis(random.random_range(5..250))).await;
    }
    match fate {
        ..8 => call.reset(),
        // Dropping the call ends the body without an end marker.
        8..13 => drop(call),
        _ => call.finish(),
    }
}

/// Returns the questions that a history skips, or `None` if it is out of order. Questions are `CHAT.TURN`
/// from turn 0, and each has at most one answer, right after it.
fn questions_left_out(lines: &[String]) -> Option<Vec<String>> {
    let mut next_turn = 0;
    let mut open_question = None;
    let mut left_out = Vec::new();
    for line in lines {
        match line.split_once(": ")? {
            ("user", question) => {
                let (chat, turn) = question.split_once('.')?;
                let turn = turn.parse().ok().filter(|&turn: &usize| turn >= next_turn)?;
                left_out.extend((next_turn..turn).map(|turn| format!("{chat}.{turn}")));
                next_turn = turn + 1;
                open_question = Some(question);
            }
            (_, answer) => {
                let question = open_question.take()?;
                if !answer.starts_with(&format!("{question}#")) {
                    return None;
                }
            }
        }
    }
    Some(left_out)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_gap_is_named_and_any_other_disorder_is_refused() {
        let read =
            |lines: &str| super::questions_left_out(&lines.split('|').map(String::from).collect::<Vec<_>>());
        assert_eq!(read("user: 7.0|assistant: 7.0#0|user: 7.1"), Some(vec![]));
        assert_eq!(read("user: 7.0|user: 7.2"), Some(vec!["7.1".into()]));
        for wrong in [
            "user: 7.1|user: 7.0",
            "user: 7.0|user: 7.0",
            "user: 7.0|assistant: 7.1#0",
            "user: 7.0|assistant: 7.0#0|assistant: 7.0#1",
        ] {
            assert_eq!(read(wrong), None, "{wrong}");
        }
    }
}
