//! One ask and its messages, kept up to date from its chat's events. Every translated stream is made from this.

use askd_core::{
    Closed, Core, Error, MessageId, Result,
    model::{Ask, AskStatus, Chat, ChatKind, Event, Message, MessageStatus, Role},
};

use crate::{
    auth::Caller,
    routes::{Feed, Item},
};

pub struct LiveTurn {
    pub ask: Ask,
    /// What the model and its tools have said in the ask's turn, in order. One may be streaming.
    pub messages: Vec<Message>,
    core: Core,
    chat: Chat,
    feed: Feed,
}

#[derive(PartialEq)]
pub enum Update {
    Changed,
    Heartbeat,
}

impl LiveTurn {
    /// The turn is empty until the first update.
    pub async fn follow(caller: &Caller, chat: &Chat, ask: Ask) -> Self {
        // An ephemeral chat's log holds nothing but this ask, and is cheaper to read than a snapshot.
        let after = match chat.kind {
            ChatKind::Ephemeral => caller.core.events.log_start(chat.key).await,
            _ => None,
        };
        let feed = Feed::open(caller, chat, after).await;
        Self {
            ask: caller.shown(ask),
            messages: Vec::new(),
            core: caller.core.clone(),
            chat: chat.clone(),
            feed,
        }
    }

    pub fn draft(&self) -> Option<&Message> {
        self.messages.last().filter(|last| last.status == MessageStatus::Streaming)
    }

    /// Waits for a change. The commit that ends or deletes a message also changes the ask, which says what that
    /// means, so the two are reported together.
    pub async fn next(&mut self) -> Result<Update> {
        let mut is_mid_commit = false;
        loop {
            let event = match self.feed.next().await {
                Item::Event(entry) => entry.event()?,
                Item::Heartbeat => return Ok(Box::pin(self.look_without_events()).await),
                Item::Closed(Closed::ChatDeleted) => return Err(Error::NotFound("chat")),
                Item::Expired | Item::Closed(_) => return Err(interrupted()),
            };
            match event {
                Event::Snapshot { messages, earlier_cursor, asks } => {
                    Box::pin(self.start_over(messages, earlier_cursor.is_some(), asks)).await?;
                    return Ok(Update::Changed);
                }
                Event::AskUpdated { ask } if ask.id == self.ask.id && ask.version >= self.ask.version => {
                    self.ask = *ask;
                    return Ok(Update::Changed);
                }
                // A catch-up may repeat this event, which must not reset the text so far.
                Event::MessageCreated { message }
                    if self.has_part(&message) && self.place_of(message.id).is_none() =>
                {
                    is_mid_commit |= message.status != MessageStatus::Streaming;
                    self.messages.push(*message);
                }
                Event::MessageDelta { message_id, text, reasoning } => {
                    let draft =
                        self.messages.last_mut().filter(|last| last.status == MessageStatus::Streaming);
                    let Some(draft) = draft.filter(|draft| draft.id == message_id) else { continue };
                    draft.content.extend(text);
                    if let Some(more) = reasoning {
                        *draft.reasoning.get_or_insert_default() += &more;
                    }
                }
                Event::MessageCompleted { message } => {
                    let Some(place) = self.place_of(message.id) else { continue };
                    self.messages[place] = *message;
                    is_mid_commit = true;
                }
                Event::MessageDeleted { message_id } => {
                    let Some(place) = self.place_of(message_id) else { continue };
                    self.messages.remove(place);
                    is_mid_commit = true;
                }
                _ => continue,
            }
            if !is_mid_commit {
                return Ok(Update::Changed);
            }
        }
    }

    fn has_part(&self, message: &Message) -> bool {
        message.ask_id == Some(self.ask.id) && matches!(message.role, Role::Assistant | Role::Tool)
    }

    fn place_of(&self, id: MessageId) -> Option<usize> {
        self.messages.iter().rposition(|message| message.id == id)
    }

    /// A snapshot has only the latest messages and asks, so the database gives whatever it lacks.
    async fn start_over(
        &mut self,
        mut messages: Vec<Message>,
        has_earlier: bool,
        asks: Vec<Ask>,
    ) -> Result<()> {
        let Some(ask) = asks.into_iter().find(|ask| ask.id == self.ask.id) else {
            return self.read_stored().await;
        };
        if let Some(first) = messages.first().filter(|first| has_earlier && first.turn >= ask.turn) {
            let start = (first.turn, first.position);
            let mut earlier = self.core.store.tenant(self.chat.key.tenant).turn(&self.chat, ask.turn).await?;
            earlier.retain(|message| (message.turn, message.position) < start);
            messages.splice(0..0, earlier);
        }
        // Without Redis a snapshot can be older than what the caller has read.
        if ask.version >= self.ask.version {
            self.ask = ask;
        }
        self.keep_own(messages);
        Ok(())
    }

    /// While Redis is down, only the database can tell that the ask has stopped.
    async fn look_without_events(&mut self) -> Update {
        let stored = self.core.store.tenant(self.chat.key.tenant).ask(self.ask.id).await;
        let has_stopped = |ask: &Ask| ask.status.has_ended() || ask.status == AskStatus::Waiting;
        if stored.is_ok_and(|ask| has_stopped(&ask)) && self.read_stored().await.is_ok() {
            Update::Changed
        } else {
            Update::Heartbeat
        }
    }

    async fn read_stored(&mut self) -> Result<()> {
        let store = self.core.store.tenant(self.chat.key.tenant);
        let ask = store.ask(self.ask.id).await?;
        let messages = store.turn(&self.chat, ask.turn).await?;
        self.ask = self.feed.shown_ask(ask);
        self.keep_own(messages);
        Ok(())
    }

    fn keep_own(&mut self, messages: Vec<Message>) {
        self.messages = messages.into_iter().filter(|message| self.has_part(message)).collect();
    }
}

pub fn interrupted() -> Error {
    Error::Unavailable {
        service: "this connection",
        cause: "it was closed before the answer was whole".into(),
    }
}
