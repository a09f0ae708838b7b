//! Events in their wire form, encoded once for all readers.

use std::io::Write;

use askd_llm::Reply;
use bytes::Bytes;
use serde::Deserialize;

use crate::{Error, MessageId, Result, model::Event};

const START: &str = "{\"seq\":";
const DELTA: &str = "\"type\":\"message.delta\"";

/// A numbered event.
#[derive(Clone, Debug)]
pub struct Entry {
    pub seq: u64,
    pub(crate) is_delta: bool,
    /// The event as one line of UTF-8.
    pub json: Bytes,
}

/// An event without its opening brace, so that the log can put the `seq` in front without parsing.
pub(crate) struct Unnumbered(Vec<u8>);

/// The two things that a streaming message grows by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Text,
    Reasoning,
}

impl Part {
    /// Reasoning comes first, as it does from the model.
    pub(crate) const IN_ORDER: [Self; 2] = [Self::Reasoning, Self::Text];

    pub(crate) fn of(self, reply: &Reply) -> &str {
        match self {
            Self::Text => &reply.text,
            Self::Reasoning => &reply.reasoning,
        }
    }

    pub(crate) fn field(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Reasoning => "reasoning",
        }
    }
}

impl Unnumbered {
    pub fn new(event: &Event) -> Self {
        Self(crate::to_json(event).as_bytes()[1..].to_vec())
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn numbered(&self, seq: u64) -> Entry {
        let mut json = Vec::with_capacity(START.len() + 17 + self.0.len());
        write!(json, "{START}{seq},").expect("writes to memory");
        json.extend_from_slice(&self.0);
        Entry { seq, is_delta: self.0.starts_with(DELTA.as_bytes()), json: json.into() }
    }
}

impl Entry {
    /// Returns the event. Most are deltas, which are read directly: serde would first copy each field to find the type.
    pub fn event(&self) -> Result<Event> {
        #[derive(Deserialize)]
        struct Delta {
            message_id: MessageId,
            text: Option<String>,
            reasoning: Option<String>,
        }

        if !self.is_delta {
            return serde_json::from_slice(&self.json).map_err(Error::internal);
        }
        let Delta { message_id, text, reasoning } =
            serde_json::from_slice(&self.json).map_err(Error::internal)?;
        Ok(Event::MessageDelta { message_id, text, reasoning })
    }

    /// Returns the event as a browser's token may see it. Few have an error, and only those are read.
    pub fn for_token(self) -> Self {
        if self.is_delta || !str::from_utf8(&self.json).is_ok_and(|json| json.contains("\"error\":{")) {
            return self;
        }
        self.event()
            .map_or_else(|_| self.clone(), |event| Unnumbered::new(&event.for_token()).numbered(self.seq))
    }

    /// Writes a delta's JSON directly, without building the event first.
    pub(crate) fn delta(seq: u64, message: MessageId, part: Part, text: &str) -> Self {
        let mut json = Vec::with_capacity(120 + text.len());
        write!(json, "{START}{seq},{DELTA},\"message_id\":\"{message}\",\"{}\":", part.field())
            .expect("writes to memory");
        serde_json::to_writer(&mut json, text).expect("writes to memory");
        json.push(b'}');
        Self { seq, is_delta: true, json: json.into() }
    }

    pub(crate) fn parse(json: Vec<u8>) -> Result<Self> {
        let read = || {
            let rest = json.strip_prefix(START.as_bytes())?;
            let comma = rest.iter().position(|&byte| byte == b',')?;
            let seq = str::from_utf8(&rest[..comma]).ok()?.parse().ok()?;
            Some((seq, rest[comma + 1..].starts_with(DELTA.as_bytes())))
        };
        let (seq, is_delta) =
            read().ok_or_else(|| Error::internal("the event log holds something else than an event"))?;
        Ok(Self { seq, is_delta, json: json.into() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_delta_written_directly_is_the_documented_event() {
        let message_id = MessageId::generate();
        let text = "a \"line\"\n";
        let event = Event::MessageDelta { message_id, text: None, reasoning: Some(text.into()) };
        let entry = Entry::delta(41, message_id, Part::Reasoning, text);
        assert_eq!(entry.json, Unnumbered::new(&event).numbered(41).json);
        let parsed = Entry::parse(entry.json.to_vec()).unwrap();
        assert_eq!((parsed.seq, parsed.is_delta), (41, true));
    }
}
