//! A chat as it stands at one exact place in its log.

use std::ops::Range;

use serde::Deserialize;

use super::{Entry, Events, entry::Unnumbered, log::Position};
use crate::{
    ChatKey, Error, MessageId, Result,
    model::{Chat, ChatHead, Event, MessageStatus},
};

/// After this many tries to catch a chat standing still, a reader may be told some things twice.
const EXACT_TRIES: usize = 3;
const MAX_TRIES: usize = 10;

/// A streaming message's content so far, which is in the log and not in the database.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct DraftText {
    pub text: String,
    pub reasoning: String,
}

impl Events {
    /// `known` is the chat as the caller read it a moment ago, if it did.
    pub(super) async fn snapshot(&self, key: ChatKey, known: Option<&Chat>) -> Result<Entry> {
        let store = self.store.tenant(key.tenant);
        let mut chat = match known {
            Some(chat) => chat.clone(),
            None => store.chat(key.chat).await?,
        };
        for tries in 1..=MAX_TRIES {
            // The log is read first and the database second, so that the database is never the older.
            let position = self.log.position(chat.head()).await?;
            if (position.revision, chat.revision) == (0, 0) {
                let empty = Event::Snapshot { messages: Vec::new(), earlier_cursor: None, asks: Vec::new() };
                return Ok(Unnumbered::new(&empty).numbered(position.seq));
            }
            let state = store.chat_state(&chat).await?;
            chat = store.chat(key.chat).await?;
            if chat.revision < position.revision {
                // The database was restored from a backup, and the log tells of what never happened.
                self.log.remove(key).await?;
                continue;
            }
            // Events that the snapshot already reflects do no harm, unless they bring back a message.
            if chat.revision > position.revision
                && (tries <= EXACT_TRIES || store.has_deletions_since(key.chat, position.revision).await?)
            {
                self.catch_up(key, position.revision).await?;
                continue;
            }
            let Some(draft) = self.read_draft(key, position).await? else {
                self.log.remove(key).await?;
                continue;
            };
            let mut messages = state.messages.data;
            messages.reverse();
            let draft_id = position.draft.map(|(id, _)| id);
            if let Some(message) = messages
                .iter_mut()
                .find(|message| Some(message.id) == draft_id && message.status == MessageStatus::Streaming)
            {
                message.content = draft.text;
                message.reasoning = Some(draft.reasoning).filter(|text| !text.is_empty());
            }
            let snapshot =
                Event::Snapshot { messages, earlier_cursor: state.messages.next_cursor, asks: state.asks };
            return Ok(Unnumbered::new(&snapshot).numbered(position.seq));
        }
        Err(Error::Unavailable { service: "the chat", cause: "it keeps changing".into() })
    }

    /// Returns the streaming message's content, as far as the log has it.
    pub(crate) async fn draft_text(&self, head: ChatHead) -> Result<DraftText> {
        let position = self.log.position(head).await?;
        let is_current = position.draft.map(|(id, _)| id) == head.draft;
        match self.read_draft(head.key, position).await? {
            Some(draft) if is_current => Ok(draft),
            _ => Ok(DraftText::default()),
        }
    }

    /// Returns `None` if some of the deltas up to `position` are gone.
    pub(super) async fn read_draft(&self, chat: ChatKey, position: Position) -> Result<Option<DraftText>> {
        let mut draft = DraftText::default();
        let Some((id, start)) = position.draft else { return Ok(Some(draft)) };
        let reached = self.read_deltas(chat, id, start..position.seq, |more| {
            draft.text += &more.text;
            draft.reasoning += &more.reasoning;
        });
        Ok((reached.await? >= position.seq).then_some(draft))
    }

    /// Returns where in `text` each of a message's deltas ended, or nothing if the log has lost the first of them.
    pub async fn delta_ends(&self, chat: ChatKey, message: MessageId, text: &str) -> Result<Vec<usize>> {
        let Some(start) = self.log.start(chat).await? else { return Ok(Vec::new()) };
        let mut logged = String::new();
        let mut ends = Vec::new();
        self.read_deltas(chat, message, start..u64::MAX, |more| {
            logged += &more.text;
            ends.push(logged.len());
        })
        .await?;
        Ok(if text.starts_with(&logged) || logged.starts_with(text) { ends } else { Vec::new() })
    }

    /// Reads from after `seqs.start` up to `seqs.end`, and gives the `seq` that it reached.
    async fn read_deltas(
        &self,
        chat: ChatKey,
        message: MessageId,
        seqs: Range<u64>,
        mut each: impl FnMut(DraftText),
    ) -> Result<u64> {
        #[derive(Deserialize)]
        struct Delta {
            message_id: MessageId,
            #[serde(flatten)]
            more: DraftText,
        }

        let mut seq = seqs.start;
        while seq < seqs.end {
            let entries = self.log.after(chat, seq).await?.unwrap_or_default();
            let Some(last) = entries.last() else { break };
            seq = last.seq;
            for entry in entries.iter().filter(|entry| entry.is_delta && entry.seq <= seqs.end) {
                let delta: Delta = serde_json::from_slice(&entry.json).map_err(Error::internal)?;
                if delta.message_id == message {
                    each(delta.more);
                }
            }
        }
        Ok(seq)
    }
}
