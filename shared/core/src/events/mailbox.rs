//! The events that wait for one reader.

use std::{
    collections::VecDeque,
    future::poll_fn,
    task::{Context, Poll, Waker},
};

use parking_lot::Mutex;

use super::{Closed, Entry, ReaderAuth};

/// A reader that falls this far behind is dropped, and can resume from the log.
const MAX_WAITING_EVENTS: usize = 1024;
const MAX_WAITING_BYTES: usize = 8 << 20;

pub(super) enum Mail {
    Event(Entry),
    /// Events may have been missed. The value is where the log stands, if that is known.
    LookAgain(Option<u64>),
}

pub(super) struct Mailbox {
    pub auth: ReaderAuth,
    pub wants_deltas: bool,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    mail: VecDeque<Mail>,
    bytes: usize,
    closed: Option<Closed>,
    waker: Option<Waker>,
}

impl Mailbox {
    pub fn new(auth: ReaderAuth, wants_deltas: bool) -> Self {
        Self { auth, wants_deltas, contents: Mutex::default() }
    }

    pub async fn next(&self) -> Result<Mail, Closed> {
        poll_fn(|context| {
            let mut contents = self.contents.lock();
            match (contents.mail.pop_front(), contents.closed) {
                (Some(mail), _) => {
                    contents.bytes -= mail.size();
                    Poll::Ready(Ok(mail))
                }
                (None, Some(closed)) => Poll::Ready(Err(closed)),
                (None, None) => {
                    contents.wait(context);
                    Poll::Pending
                }
            }
        })
        .await
    }

    /// Takes the next mail, if it is the event `seq`.
    pub fn take_event(&self, seq: u64) -> Option<Entry> {
        let mut contents = self.contents.lock();
        let mail =
            contents.mail.pop_front_if(|mail| matches!(mail, Mail::Event(entry) if entry.seq == seq))?;
        contents.bytes -= mail.size();
        if let Mail::Event(entry) = mail { Some(entry) } else { None }
    }

    /// Returns when the mailbox closes, without taking any mail.
    pub async fn closed(&self) -> Closed {
        poll_fn(|context| {
            let mut contents = self.contents.lock();
            contents.wait(context);
            contents.closed.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    pub fn put(&self, mail: Mail) {
        let mut contents = self.contents.lock();
        if contents.closed.is_some() {
            return;
        }
        contents.bytes += mail.size();
        contents.mail.push_back(mail);
        if contents.mail.len() > MAX_WAITING_EVENTS || contents.bytes > MAX_WAITING_BYTES {
            contents.close(Closed::TooSlow);
        }
        contents.wake();
    }

    pub fn close(&self, why: Closed) {
        let mut contents = self.contents.lock();
        contents.close(why);
        contents.wake();
    }
}

impl Contents {
    fn close(&mut self, why: Closed) {
        self.closed.get_or_insert(why);
        // A server that is stopping still hands over what it has; the end of an answer may be there.
        if why != Closed::ShuttingDown {
            self.mail = VecDeque::new();
            self.bytes = 0;
        }
    }

    fn wake(&mut self) {
        if let Some(waker) = &self.waker {
            waker.wake_by_ref();
        }
    }

    fn wait(&mut self, context: &Context) {
        self.waker.get_or_insert_with(|| context.waker().clone()).clone_from(context.waker());
    }
}

impl Mail {
    fn size(&self) -> usize {
        match self {
            Self::Event(entry) => entry.json.len(),
            Self::LookAgain(_) => 0,
        }
    }
}
