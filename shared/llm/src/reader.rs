//! Turns a reply's bytes, split anywhere, into a [`Reply`].

use serde_json::value::RawValue;

use crate::{
    Error, ErrorKind, MAX_REPLY_BYTES, Reply,
    dialect::{Decoder, Format},
    frames, sse,
    text::StreamCleaner,
};

/// The largest single event, or reply that is not streamed, that a provider may send.
const MAX_EVENT_BYTES: usize = 4 << 20;

pub(crate) struct Event<'a> {
    /// The name is `error`, the name of a binary frame, or empty.
    pub name: &'a str,
    pub data: &'a [u8],
}

pub(crate) struct Reader {
    framing: Framing,
    state: State,
}

/// The framing is told from the first byte, because content types lie and some servers ignore `stream`.
#[derive(Default)]
enum Framing {
    #[default]
    Unknown,
    Events(sse::Parser),
    Frames(frames::Parser),
    Document(Vec<u8>),
}

struct State {
    decoder: Decoder,
    reply: Reply,
    cleaner: StreamCleaner,
    /// How many events have been read, not counting keep-alives.
    events: usize,
}

impl Reader {
    pub fn new(format: Format, reply: Reply) -> Self {
        let state =
            State { decoder: Decoder::new(format), reply, cleaner: StreamCleaner::default(), events: 0 };
        Self { framing: Framing::Unknown, state }
    }

    /// Reads more bytes, and says how many events they completed.
    pub fn feed(&mut self, bytes: &[u8]) -> Result<usize, Error> {
        let before = self.state.events;
        match &mut self.framing {
            Framing::Unknown => {
                self.framing = match bytes.trim_ascii_start().first() {
                    None => return Ok(0),
                    Some(0) => Framing::Frames(frames::Parser::default()),
                    Some(b'{' | b'[') => Framing::Document(Vec::new()),
                    Some(_) => Framing::Events(sse::Parser::default()),
                };
                return self.feed(bytes.trim_ascii_start());
            }
            Framing::Events(parser) => parser.feed(bytes, &mut |event| self.state.read(event))?,
            Framing::Frames(parser) => parser.feed(bytes, &mut |event| self.state.read(event))?,
            Framing::Document(body) => {
                body.extend_from_slice(bytes);
                check_event_size(body.len())?;
            }
        }
        Ok(self.state.events - before)
    }

    /// Call this when the bytes have ended. It fails unless the reply is whole.
    pub fn finish(&mut self) -> Result<(), Error> {
        match std::mem::take(&mut self.framing) {
            Framing::Unknown => {}
            Framing::Events(mut parser) => parser.finish(&mut |event| self.state.read(event))?,
            Framing::Frames(parser) => parser.finish()?,
            Framing::Document(body) => {
                let body = String::from_utf8_lossy(&body);
                let whole: &RawValue = serde_json::from_str(&body).map_err(|_| Error::cut())?;
                for document in serde_json::from_str(whole.get()).unwrap_or_else(|_| vec![whole]) {
                    self.state.read(Event { name: "", data: document.get().as_bytes() })?;
                }
            }
        }
        self.state.decoder.finish(&mut self.state.reply)
    }

    pub fn reply(&self) -> &Reply {
        &self.state.reply
    }

    pub fn into_reply(self) -> Reply {
        self.state.reply
    }

    /// Whether the provider has said that the reply is complete. Token counts may still follow.
    pub fn is_whole(&self) -> bool {
        self.state.decoder.is_whole
    }

    /// Whether the dialect's very last event has come, so that nothing more is worth waiting for.
    pub fn is_over(&self) -> bool {
        self.state.decoder.is_over
    }
}

impl State {
    fn read(&mut self, event: Event) -> Result<(), Error> {
        if self.decoder.is_over {
            return Ok(());
        }
        if event.name == "error" {
            return Err(Error::in_stream(event.data));
        }
        // The strict check is several times quicker, and nearly always passes.
        let json =
            str::from_utf8(event.data).map_or_else(|_| String::from_utf8_lossy(event.data), Into::into);
        let is_event = self.decoder.read(event.name, &self.cleaner.clean(&json), &mut self.reply)?;
        self.events += usize::from(is_event);
        if self.reply.size() + self.decoder.held_bytes > MAX_REPLY_BYTES {
            return Err(too_large("the answer", MAX_REPLY_BYTES));
        }
        Ok(())
    }
}

pub(crate) fn check_event_size(bytes: usize) -> Result<(), Error> {
    if bytes <= MAX_EVENT_BYTES {
        Ok(())
    } else {
        Err(too_large("an event from the provider", MAX_EVENT_BYTES))
    }
}

pub(crate) fn too_large(what: &str, limit: usize) -> Error {
    Error::new(ErrorKind::TooLarge, format!("{what} passed the limit of {} MiB", limit >> 20))
}
