//! An unreliable model that remembers what it said. No two of its answers are alike, so text that
//! is mixed, doubled or short matches none of them.

use std::{
    collections::HashMap,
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
    violations: Vec<String>,
}

#[derive(Clone)]
pub struct Answer {
    pub text: String,
    /// It was sent to its end marker.
    pub is_whole: bool,
}

impl Model {
    pub async fn start(seed: u64) -> Self {
        let (provider, record) = (Provider::start().await, Arc::<Mutex<Record>>::default());
        let shared = record.clone();
        provider.answer_all(move |call| answer(call, seed, shared.clone()));
        Self { provider, record }
    }

    pub fn answers_to(&self, question: &str) -> Vec<Answer> {
        self.record.lock().answers.get(question).cloned().unwrap_or_default()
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
        if !is_in_order(&call.lines()) {
            record
                .violations
                .push(format!("the provider was sent a history out of order: {:?}", call.lines()));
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
        (random, words, fate)
    };
    match fate {
        0 => return call.refuse(400, &[], json!({"message": "Refused"})),
        1..=2 => return call.refuse(503, &[], json!({"message": "Overloaded"})),
        _ => {}
    }
    for word in &words[..if fate < 13 { words.len() / 2 } else { words.len() }] {
        call.text(word);
        tokio::time::sleep(Duration::from_millis(random.random_range(5..250))).await;
    }
    match fate {
        ..8 => call.reset(),
        8..13 => drop(call),
        _ => call.finish(),
    }
}

/// Questions are `CHAT.TURN` from turn 0, and each has at most one answer, right after it.
fn is_in_order(lines: &[String]) -> bool {
    let (mut turns, mut open_question) = (0.., None);
    lines.iter().all(|line| match line.split_once(": ") {
        Some(("user", question)) => {
            open_question = Some(question);
            question.rsplit('.').next().and_then(|turn| turn.parse().ok()) == turns.next()
        }
        Some((_, answer)) => {
            open_question.take().is_some_and(|question| answer.starts_with(&format!("{question}#")))
        }
        None => false,
    })
}
