//! Writes one ask's answer to standard output as its events come.

use std::io::{self, IsTerminal, Write};

use askd_core::{
    AskId, MessageId,
    model::{Ask, AskStatus, Event, Message, Role},
};

/// Removes control characters, so that a model's text or a database's cannot command the terminal.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n' && c != '\t', "")
}

pub struct Printer {
    ask: AskId,
    message: Option<MessageId>,
    /// The text that the message holds so far.
    text: String,
    /// The number of bytes of `text` that have been written.
    written: usize,
}

impl Printer {
    pub fn new(ask: AskId) -> Self {
        Self { ask, message: None, text: String::new(), written: 0 }
    }

    /// Prints what the event adds. Returns the ask once it has ended or is waiting.
    pub fn apply(&mut self, event: Event) -> io::Result<Option<Ask>> {
        match event {
            // A failed tool call is shown, because the model may go on to claim that it worked.
            Event::MessageCreated { message }
                if message.ask_id == Some(self.ask) && message.details.is_error == Some(true) =>
            {
                self.end_line()?;
                eprintln!(
                    "(a tool call failed: {})",
                    printable(message.content.trim_start_matches("Error: "))
                );
            }
            Event::MessageCreated { message } | Event::MessageCompleted { message } => self.show(&message)?,
            Event::MessageDelta { message_id, text: Some(text), .. } if Some(message_id) == self.message => {
                self.text += &text;
                self.flush()?;
            }
            Event::MessageDelta { .. } | Event::MessageDeleted { .. } => {}
            Event::AskUpdated { ask } => return self.note(*ask),
            Event::Snapshot { messages, asks, .. } => {
                if let Some(message) = messages.iter().rfind(|message| self.is_answer(message)) {
                    self.show(message)?;
                    // After a lost log the text comes again from its start; `written` keeps it from doubling.
                    self.text.clone_from(&message.content);
                }
                return match asks.into_iter().find(|ask| ask.id == self.ask) {
                    Some(ask) => self.note(ask),
                    None => Ok(None),
                };
            }
        }
        Ok(None)
    }

    /// Writes whatever of the ask's answer was still missing. Returns the ask if it has ended or is waiting.
    pub fn note(&mut self, ask: Ask) -> io::Result<Option<Ask>> {
        if ask.id != self.ask {
            return Ok(None);
        }
        if let Some(answer) = &ask.answer {
            self.show(answer)?;
        }
        if let (AskStatus::Queued, Some(error)) = (ask.status, &ask.error) {
            self.end_line()?;
            eprintln!("askd: {}; trying again", error.message);
        }
        if ask.status.has_ended() || ask.status == AskStatus::Waiting {
            self.end_line()?;
            Ok(Some(ask))
        } else {
            Ok(None)
        }
    }

    fn is_answer(&self, message: &Message) -> bool {
        message.ask_id == Some(self.ask) && message.role == Role::Assistant
    }

    fn show(&mut self, message: &Message) -> io::Result<()> {
        if !self.is_answer(message) {
            return Ok(());
        }
        if self.message != Some(message.id) {
            self.end_line()?;
            self.message = Some(message.id);
        }
        if message.content.len() > self.text.len() {
            self.text.clone_from(&message.content);
        }
        self.flush()
    }

    fn flush(&mut self) -> io::Result<()> {
        let mut out = io::stdout().lock();
        let fresh = self.text.get(self.written..).unwrap_or_default();
        if out.is_terminal() {
            out.write_all(printable(fresh).as_bytes())?;
        } else {
            out.write_all(fresh.as_bytes())?;
        }
        self.written += fresh.len();
        out.flush()
    }

    fn end_line(&mut self) -> io::Result<()> {
        if self.written > 0 && !self.text.ends_with('\n') {
            writeln!(io::stdout())?;
        }
        *self = Self::new(self.ask);
        Ok(())
    }
}
