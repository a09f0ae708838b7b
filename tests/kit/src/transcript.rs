//! A chat as a client rebuilds it, by the rules of the manual and nothing else.

use std::collections::{BTreeMap, HashSet};

use serde_json::Value;

use crate::text;

#[derive(Debug, Default)]
pub struct Transcript {
    pub seq: Option<u64>,
    messages: BTreeMap<String, Value>,
    pub asks: BTreeMap<String, Value>,
    deleted: HashSet<String>,
    pub snapshots: usize,
    /// The promises that the events have broken so far.
    pub violations: Vec<String>,
}

impl Transcript {
    pub fn apply(&mut self, event: &Value) {
        let seq = event["seq"].as_u64().filter(|&seq| seq < 1 << 53).expect("an integer seq below 2^53");
        let kind = event["type"].as_str().expect("a type");
        let is_in_order = if kind == "snapshot" { self.seq <= Some(seq) } else { self.seq == Some(seq - 1) };
        if !is_in_order {
            self.violations.push(format!("{kind} has seq {seq} after {:?}", self.seq));
        }
        self.seq = Some(seq);
        match kind {
            "snapshot" => {
                self.snapshots += 1;
                self.messages.clear();
                for message in event["messages"].as_array().unwrap() {
                    self.add(message);
                }
                let asks = event["asks"].as_array().unwrap();
                self.asks = asks.iter().map(|ask| (text(&ask["id"]), ask.clone())).collect();
            }
            "message.created" => self.add(&event["message"]),
            "message.delta" => self.append(event),
            "message.completed" => match self.messages.get_mut(&text(&event["message"]["id"])) {
                Some(message) => {
                    let streamed = text(&message["content"]);
                    let whole = text(&event["message"]["content"]);
                    if event["message"]["status"] == "complete" && !whole.starts_with(&streamed) {
                        self.violations
                            .push(format!("the deltas gave {streamed:?}, but the message is {whole:?}"));
                    }
                    *message = event["message"].clone();
                }
                None => self.violations.push(format!("completed a message that is not there: {event}")),
            },
            "message.deleted" => {
                self.messages.remove(&text(&event["message_id"]));
                self.deleted.insert(text(&event["message_id"]));
            }
            "ask.updated" => {
                let held = self.asks.entry(text(&event["ask"]["id"])).or_default();
                if held["version"].as_u64() <= event["ask"]["version"].as_u64() {
                    *held = event["ask"].clone();
                }
            }
            _ => {}
        }
    }

    /// Returns the messages in conversation order.
    pub fn messages(&self) -> Vec<Value> {
        let mut messages: Vec<_> = self.messages.values().cloned().collect();
        messages.sort_by_key(|message| (message["turn"].as_u64(), message["position"].as_u64()));
        messages
    }

    /// Returns the content of the message that is streaming now.
    pub fn streaming_text(&self) -> Option<&str> {
        self.messages.values().find(|message| message["status"] == "streaming")?["content"].as_str()
    }

    pub fn has_ended(&self, ask: &str) -> bool {
        self.asks.get(ask).is_some_and(|ask| !ask["finished_at"].is_null())
    }

    fn add(&mut self, message: &Value) {
        let id = text(&message["id"]);
        if self.deleted.contains(&id) || message["role"] == "system" {
            self.violations.push(format!("was sent a deleted or system message: {message}"));
        }
        self.messages.entry(id).or_insert_with(|| message.clone());
    }

    fn append(&mut self, delta: &Value) {
        let id = text(&delta["message_id"]);
        if self.deleted.contains(&id) {
            self.violations.push(format!("a delta came for a deleted message: {delta}"));
        }
        let Some(message) = self.messages.get_mut(&id).filter(|message| message["status"] == "streaming")
        else {
            return;
        };
        for (from, to) in [("text", "content"), ("reasoning", "reasoning")] {
            match (delta[from].as_str(), &mut message[to]) {
                (Some(more), Value::String(so_far)) => so_far.push_str(more),
                (Some(more), nothing) => *nothing = more.into(),
                (None, _) => {}
            }
        }
    }
}
