//! Acts on what reaches this process through Redis: events, notices and calls to work.

use std::sync::Arc;

use redis::Msg;
use tokio::sync::{Notify, mpsc};

use crate::{
    events::{Entry, Hub},
    notice::{CHANNEL as NOTICES, Listeners},
};

pub(crate) type Inbox = mpsc::UnboundedReceiver<Heard>;

pub(crate) enum Heard {
    Message(Msg),
    /// Messages may have been missed, and Redis may have forgotten who reads which chat.
    Interruption,
}

/// Runs until the connections to Redis have been dropped.
pub(crate) async fn run(mut inbox: Inbox, listeners: Listeners, work_waiting: Arc<Notify>) {
    while let Some(heard) = inbox.recv().await {
        match heard {
            Heard::Interruption => {
                listeners.hub.ask_all_to_look_again();
                work_waiting.notify_one();
            }
            Heard::Message(message) if message.get_channel_name().ends_with(NOTICES) => {
                // A notice from a newer askd may be unknown here, and none is needed for correctness.
                if let Ok(notice) = serde_json::from_slice(message.get_payload_bytes()) {
                    listeners.hear(notice);
                }
            }
            Heard::Message(message) if message.get_payload_bytes() == b"work" => work_waiting.notify_one(),
            Heard::Message(message) => deliver(message.get_payload_bytes(), &listeners.hub),
        }
    }
}

/// A frame holds the events of any number of chats. Each takes two lines: its chat, and its JSON.
fn deliver(frame: &[u8], hub: &Hub) {
    let mut lines = str::from_utf8(frame).unwrap_or_default().split('\n');
    while let (Some(chat), Some(json)) = (lines.next(), lines.next()) {
        if let (Ok(chat), Ok(entry)) = (chat.parse(), Entry::parse(json.into())) {
            hub.deliver(chat, &entry);
        }
    }
}
