//! Passes live events to the readers in this process. It never waits for one.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    future::poll_fn,
    sync::Arc,
    task::{Context, Poll, Waker},
};

use parking_lot::Mutex;

use super::Entry;
use crate::{ChatKey, KeyId};

/// A reader that falls this far behind is dropped, and can resume from the log.
const MAX_WAITING_EVENTS: usize = 1024;
const MAX_WAITING_BYTES: usize = 8 << 20;

/// Why a reader gets no more events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Closed {
    ChatDeleted,
    KeyRevoked,
    TooSlow,
    ShuttingDown,
}

/// The key or token that a reader connected with. The reader is closed when that no longer grants access.
#[derive(Clone)]
pub struct ReaderAuth {
    pub key: KeyId,
    /// For a user token, the user whose chat it must be.
    pub user: Option<String>,
}

#[derive(Default)]
pub(crate) struct Hub {
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    rooms: HashMap<ChatKey, Room>,
    /// How many [`KeptOpen`]s each chat has.
    kept_open: HashMap<ChatKey, usize>,
    closing: Closing,
}

/// Which readers a stopping process no longer serves.
#[derive(Clone, Copy, Default)]
pub(super) enum Closing {
    #[default]
    None,
    Resumable,
    All,
}

/// While this lives, its chat's readers stay connected through a drain.
pub struct KeptOpen {
    hub: Arc<Hub>,
    chat: ChatKey,
}

impl Drop for KeptOpen {
    fn drop(&mut self) {
        let mut state = self.hub.state.lock();
        let count = state.kept_open.remove(&self.chat).unwrap_or(0);
        if count > 1 {
            state.kept_open.insert(self.chat, count - 1);
        }
        state.close_if_due(self.chat);
    }
}

impl State {
    fn close_if_due(&self, chat: ChatKey) {
        let is_due = match self.closing {
            Closing::None => false,
            Closing::Resumable => !self.kept_open.contains_key(&chat),
            Closing::All => true,
        };
        if is_due && let Some(room) = self.rooms.get(&chat) {
            room.mailboxes.iter().for_each(|mailbox| mailbox.close(Closed::ShuttingDown));
        }
    }
}

#[derive(Default)]
struct Room {
    mailboxes: Vec<Arc<Mailbox>>,
    /// How many check rounds have passed since the last event.
    quiet_rounds: u32,
    /// The last check found no open ask, and nothing has happened since.
    is_at_rest: bool,
}

pub(super) enum Mail {
    Event(Entry),
    /// Events may have been missed. The value is where the log stands, if that is known.
    LookAgain(Option<u64>),
}

pub(super) struct Mailbox {
    pass: ReaderAuth,
    wants_deltas: bool,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    mail: VecDeque<Mail>,
    bytes: usize,
    closed: Option<Closed>,
    waker: Option<Waker>,
}

impl Hub {
    pub(super) fn join(&self, chat: ChatKey, pass: ReaderAuth, wants_deltas: bool) -> Arc<Mailbox> {
        let mailbox = Arc::new(Mailbox { pass, wants_deltas, contents: Mutex::default() });
        let mut state = self.state.lock();

        let room = state.rooms.entry(chat).or_default();
        room.mailboxes.push(mailbox.clone());
        room.is_at_rest = false;
        state.close_if_due(chat);
        mailbox
    }

    /// Says whether that was the chat's last reader here.
    pub(super) fn leave(&self, chat: ChatKey, mailbox: &Arc<Mailbox>) -> bool {
        let mut state = self.state.lock();
        let Some(room) = state.rooms.get_mut(&chat) else { return false };
        room.mailboxes.retain(|other| !Arc::ptr_eq(other, mailbox));
        let was_last = room.mailboxes.is_empty();
        if was_last {
            state.rooms.remove(&chat);
        }
        was_last
    }

    pub fn deliver(&self, chat: ChatKey, entry: &Entry) {
        let mut state = self.state.lock();
        let Some(room) = state.rooms.get_mut(&chat) else { return };
        room.quiet_rounds = 0;
        room.is_at_rest = false;
        for mailbox in room.mailboxes.iter().filter(|mailbox| mailbox.wants_deltas || !entry.is_delta) {
            mailbox.put(Mail::Event(entry.clone()));
        }
    }

    pub(super) fn has_readers(&self, chat: ChatKey) -> bool {
        self.state.lock().rooms.contains_key(&chat)
    }

    pub(super) fn ask_to_look_again(&self, chat: ChatKey) {
        if let Some(room) = self.state.lock().rooms.get_mut(&chat) {
            room.look_again();
        }
    }

    pub fn ask_all_to_look_again(&self) {
        self.state.lock().rooms.values_mut().for_each(Room::look_again);
    }

    pub fn close_chat(&self, chat: ChatKey) {
        if let Some(room) = self.state.lock().rooms.get(&chat) {
            for mailbox in &room.mailboxes {
                mailbox.close(Closed::ChatDeleted);
            }
        }
    }

    pub fn close_for_other_users(&self, chat: ChatKey, user: Option<&str>) {
        for mailbox in self.state.lock().rooms.get(&chat).into_iter().flat_map(|room| &room.mailboxes) {
            if mailbox.pass.user.is_some() && mailbox.pass.user.as_deref() != user {
                mailbox.close(Closed::ChatDeleted);
            }
        }
    }

    pub fn close_where(&self, why: Closed, matches: impl Fn(ChatKey, KeyId) -> bool) {
        for (&chat, room) in &self.state.lock().rooms {
            for mailbox in &room.mailboxes {
                if matches(chat, mailbox.pass.key) {
                    mailbox.close(why);
                }
            }
        }
    }

    pub(super) fn close_from_now_on(&self, closing: Closing) {
        let mut state = self.state.lock();
        state.closing = closing;
        state.rooms.keys().for_each(|&chat| state.close_if_due(chat));
    }

    pub(super) fn keep_open(self: &Arc<Self>, chat: ChatKey) -> KeptOpen {
        *self.state.lock().kept_open.entry(chat).or_default() += 1;
        KeptOpen { hub: self.clone(), chat }
    }

    /// Begins a round of checks. Returns the chats for which `is_due(quiet_rounds, is_at_rest)` holds,
    /// and every key that a reader connected with.
    pub(super) fn begin_check(&self, is_due: impl Fn(u32, bool) -> bool) -> (Vec<ChatKey>, HashSet<KeyId>) {
        let mut due = Vec::new();
        let mut keys = HashSet::new();
        for (&chat, room) in &mut self.state.lock().rooms {
            room.quiet_rounds = room.quiet_rounds.wrapping_add(1);
            if is_due(room.quiet_rounds, room.is_at_rest) {
                due.push(chat);
            }
            keys.extend(room.mailboxes.iter().map(|mailbox| mailbox.pass.key));
        }
        (due, keys)
    }

    pub(super) fn checked(&self, chat: ChatKey, seq: u64, has_open_ask: bool) {
        if let Some(room) = self.state.lock().rooms.get_mut(&chat) {
            room.is_at_rest = !has_open_ask && room.quiet_rounds > 0;
            for mailbox in &room.mailboxes {
                mailbox.put(Mail::LookAgain(Some(seq)));
            }
        }
    }
}

impl Room {
    fn look_again(&mut self) {
        self.is_at_rest = false;
        for mailbox in &self.mailboxes {
            mailbox.put(Mail::LookAgain(None));
        }
    }
}

impl Mailbox {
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

    fn put(&self, mail: Mail) {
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

    fn close(&self, why: Closed) {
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
