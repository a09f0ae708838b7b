//! Completions, and the other changes to a chat that take several messages or a part of one.

use serde_json::Value;

use super::{Committed, NewAsk, Store, TenantStore, chat_tx::ChatTx};
use crate::{
    AskId, ChatId, ChatKey, Error, Result,
    db::{Json, sql},
    model::{
        Ask, AskOverrides, Chat, Event, MAX_TOOLS, Message, MessageStatus, Order, PageRequest, Role,
        Timestamp,
    },
};

/// An assistant message, and a result for each of the most calls that it can have.
const LONGEST_ROUND: usize = MAX_TOOLS + 1;

impl TenantStore<'_> {
    /// Stores the messages, and an ask for what follows them.
    pub(crate) async fn post_completion(
        &self,
        chat: Chat,
        is_new: bool,
        mut messages: Vec<Message>,
        new_ask: &NewAsk,
        overrides: AskOverrides,
        schema: Option<Value>,
    ) -> Result<(Chat, Ask, Committed)> {
        let mut tx = if is_new {
            // The count of queued asks is checked under the tenant's lock.
            let lock = if new_ask.max_queued.is_some() { Some(self.db.begin().await?) } else { None };
            ChatTx::create(*self, lock, chat)
        } else {
            ChatTx::lock(*self, chat.key.chat).await?
        };
        // Of the messages in its turn, an ask reads those that name it.
        let id = AskId::generate();
        let question_place = messages.iter().rposition(|message| message.role == Role::User);
        for message in messages.iter_mut().skip(question_place.unwrap_or(usize::MAX)) {
            message.ask_id = (message.role != Role::System).then_some(id);
        }
        for message in &mut messages {
            tx.add_given(message, None).await?;
        }
        if is_new {
            // Its first reader is yet to come, and will start from a snapshot.
            tx.events.clear();
        }
        // An ask that follows a tool's output has no question, and still needs a turn.
        tx.chat.turns += i64::from(question_place.is_none());
        let ask = Ask::accepted(id, tx.chat.key.chat, tx.chat.turns, crate::model::now());
        tx.open_ask(ask.clone(), new_ask, schema, Some(overrides)).await?;
        let (chat, committed) = tx.commit().await?;
        Ok((chat, ask, committed))
    }

    pub(crate) async fn import(
        &self,
        chat: ChatId,
        mut messages: Vec<Message>,
    ) -> Result<(Vec<Message>, Committed)> {
        let mut tx = ChatTx::lock(*self, chat).await?;
        for message in &mut messages {
            tx.add_given(message, None).await?;
        }
        Ok((messages, tx.commit().await?.1))
    }

    /// Returns the chat's last message that is not a tool's result, and the results that follow it.
    pub(crate) async fn last_round(&self, chat: &Chat) -> Result<Vec<Message>> {
        let page = PageRequest { after: None, limit: LONGEST_ROUND };
        let mut latest = self.messages(chat, false, Order::Desc, page).await?.data;
        latest.truncate(latest.iter().take_while(|message| message.role == Role::Tool).count() + 1);
        latest.reverse();
        Ok(latest)
    }

    pub(crate) async fn remove_from_message(
        &self,
        seen: &Message,
        call_id: Option<&str>,
    ) -> Result<Committed> {
        let mut tx = ChatTx::lock(*self, seen.chat_id).await?;
        let message = sql("SELECT * FROM messages WHERE id = $1").bind(seen.id).optional(&mut tx).await?;
        let mut message: Message = message.ok_or(Error::NotFound("message"))?;
        if message.status == MessageStatus::Streaming
            || (tx.chat.open_asks > 0 && message.role != Role::System)
        {
            return Err(Error::Conflict("this chat has an open ask, which is reading its messages".into()));
        }
        let whole = message.clone();
        match call_id {
            Some(id) => message.details.tool_calls.retain(|call| call.id != id),
            None => message.content.clear(),
        }
        if message.content.is_empty() && message.details.tool_calls.is_empty() {
            tx.delete_message(&whole);
        } else {
            // A signature is for the message as the model wrote it.
            message.echo = None;
            tx.update_message(&whole, &message);
            tx.events.push(Event::completed(&message));
        }
        Ok(tx.commit().await?.1)
    }

    /// Returns `None` for an ask that is not a completion.
    pub async fn overrides(&self, id: AskId) -> Result<Option<AskOverrides>> {
        let select = sql("SELECT terms FROM asks WHERE tenant_id = $1 AND id = $2 AND terms IS NOT NULL");
        Ok(select.bind(self.tenant).bind(id).optional(self.db).await?.map(|(Json(overrides),)| overrides))
    }

    /// This is a change to the chat like any other, so the ask's worker reads the new overrides before it writes again.
    pub async fn change_overrides(
        &self,
        chat: ChatId,
        id: AskId,
        change: impl FnOnce(&mut AskOverrides),
    ) -> Result<()> {
        let mut tx = ChatTx::lock(*self, chat).await?;
        let mut overrides = tx.ask(id).await?.overrides.ok_or(Error::NotFound("ask"))?;
        change(&mut overrides);
        tx.write(sql("UPDATE asks SET terms = $2 WHERE id = $1").bind(id).bind(Json(&overrides)));
        tx.commit().await.map(drop)
    }
}

impl Store {
    pub(crate) async fn ephemeral_chats(&self, before: Timestamp) -> Result<Vec<ChatKey>> {
        let old = sql("SELECT tenant_id, id FROM chats WHERE kind = 'ephemeral' AND id < $1 LIMIT 1000");
        let old = old.bind(ChatId::first_at(before)).all(&self.db).await?;
        Ok(old.into_iter().map(|(tenant, chat)| ChatKey { tenant, chat }).collect())
    }
}
