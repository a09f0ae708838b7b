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
    is_error: bool,
    after_carriage_return: bool,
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
        if self.data == b"[DONE]" || serde_json::from_slice::<serde::de::IgnoredAny>(&self.data).is_ok() {
            self.read_line(b"", on_event)?;
        }
        Ok(())
    }

    fn read_line(
        &mut self,
        line: &[u8],
        on_event: &mut impl FnMut(Event) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if line.is_empty() {
            let is_error = std::mem::take(&mut self.is_error);
            if !self.data.is_empty() {
                on_event(Event { name: if is_error { "error" } else { "" }, data: &self.data })?;
                self.data.clear();
            }
            return Ok(());
        }
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let Some(colon) = memchr::memchr(b':', line) else { return Ok(()) };
        let field = &line[..colon];
        let value = line[colon + 1..].trim_ascii();
        match field {
            b"event" => self.is_error = value == b"error",
            b"data" | b"error" => {
                self.is_error |= field == b"error";
                if !self.data.is_empty() {
                    self.data.push(b'\n');
                }
                self.data.extend_from_slice(value);
            }
            _ => {}
        }
        Ok(())
    }
}
