//! Passes live events to the readers in this process. It never waits for one.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use parking_lot::Mutex;

use super::{
    Entry,
    mailbox::{Mail, Mailbox},
};
use crate::{ChatKey, KeyId};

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

impl Hub {
    pub(super) fn join(&self, chat: ChatKey, auth: ReaderAuth, wants_deltas: bool) -> Arc<Mailbox> {
        let mailbox = Arc::new(Mailbox::new(auth, wants_deltas));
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
            if mailbox.auth.user.is_some() && mailbox.auth.user.as_deref() != user {
                mailbox.close(Closed::ChatDeleted);
            }
        }
    }

    pub fn close_where(&self, why: Closed, matches: impl Fn(ChatKey, KeyId) -> bool) {
        for (&chat, room) in &self.state.lock().rooms {
            for mailbox in &room.mailboxes {
                if matches(chat, mailbox.auth.key) {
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
            keys.extend(room.mailboxes.iter().map(|mailbox| mailbox.auth.key));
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
