//! Parses server-sent events, as providers really send them.
//!
//! The SSE crates follow the standard and drop the `error:` lines that some servers use, which
//! would turn a failed answer into a short one.

use crate::{
    Error,
    reader::{Event, check_event_size},
};

#[derive(Default)]
pub(crate) struct Parser {
    /// The start of a line whose end has not arrived.
    line: Vec<u8>,
    data: Vec<u8>,
    kind: EventKind,
    after_carriage_return: bool,
    has_several_lines: bool,
}

#[derive(Default, PartialEq)]
enum EventKind {
    #[default]
    Data,
    Error,
    KeepAlive,
}

impl EventKind {
    fn named(name: &[u8]) -> Self {
        match name {
            b"error" => Self::Error,
            b"ping" | b"keepalive" | b"keep-alive" | b"keep_alive" | b"heartbeat" => Self::KeepAlive,
            _ => Self::Data,
        }
    }
}

impl Parser {
    pub fn feed(
        &mut self,
        mut bytes: &[u8],
        on_event: &mut impl FnMut(Event) -> Result<(), Error>,
    ) -> Result<(), Error> {
        while let Some(&first) = bytes.first() {
            if std::mem::take(&mut self.after_carriage_return) && first == b'\n' {
                bytes = &bytes[1..];
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', bytes);
            check_event_size(self.line.len() + self.data.len() + end.unwrap_or(bytes.len()))?;
            let Some(end) = end else {
                self.line.extend_from_slice(bytes);
                break;
            };
            self.after_carriage_return = bytes[end] == b'\r';
            if self.line.is_empty() {
                self.read_line(&bytes[..end], on_event)?;
            } else {
                let mut line = std::mem::take(&mut self.line);
                line.extend_from_slice(&bytes[..end]);
                self.read_line(&line, on_event)?;
            }
            bytes = &bytes[end + 1..];
        }
        Ok(())
    }

    /// Hands over a last event that no blank line followed, unless it was cut short.
    pub fn finish(&mut self, on_event: &mut impl FnMut(Event) -> Result<(), Error>) -> Result<(), Error> {
        let line = std::mem::take(&mut self.line);
        self.read_line(&line, on_event)?;
        if self.has_whole_data() {
            self.read_line(b"", on_event)?;
        }
        Ok(())
    }

    fn has_whole_data(&self) -> bool {
        self.data == b"[DONE]" || serde_json::from_slice::<serde::de::IgnoredAny>(&self.data).is_ok()
    }

    fn read_line(
        &mut self,
        line: &[u8],
        on_event: &mut impl FnMut(Event) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if line.is_empty() {
            let kind = std::mem::take(&mut self.kind);
            if !self.data.is_empty() && kind != EventKind::KeepAlive {
                on_event(Event {
                    name: if kind == EventKind::Error { "error" } else { "" },
                    data: &self.data,
                })?;
            }
            self.data.clear();
            self.has_several_lines = false;
            return Ok(());
        }
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let (field, value) = match memchr::memchr(b':', line) {
            // A gateway whose provider fails in the middle of a stream may write the error with no field name.
            Some(_) if line.starts_with(b"{") && line.ends_with(b"}") => (&b"data"[..], line),
            Some(colon) => (&line[..colon], line[colon + 1..].trim_ascii()),
            None => return Ok(()),
        };
        if !matches!(field, b"event" | b"data" | b"error") {
            return Ok(());
        }
        // Some servers leave no blank line between events. Only an event's first line is tried as a whole one,
        // or a long event would be parsed again at each of its lines.
        let is_next_event = field != b"event" && !self.data.is_empty() && !self.has_several_lines;
        if is_next_event && self.has_whole_data() {
            self.read_line(b"", on_event)?;
        }
        match field {
            b"event" => {
                self.kind = EventKind::named(value);
                return Ok(());
            }
            b"error" => self.kind = EventKind::Error,
            _ => {}
        }
        if !self.data.is_empty() {
            self.has_several_lines = true;
            self.data.push(b'\n');
        }
        self.data.extend_from_slice(value);
        Ok(())
    }
}
