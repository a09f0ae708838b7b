//! Going back in a chat: cutting it off at a question, and copying it up to a message.

use super::{NewChat, TenantStore, asks::AskRow, chat_tx::ChatTx, hooks};
use crate::{
    ClaimId, Error, MessageId, Result,
    db::sql,
    model::{AskStatus, Chat, Message, MessageStatus, Role},
};

impl ChatTx<'_> {
    /// Deletes a question and all that came after it, and cancels their asks. Returns the claims that workers held
    /// on those. Turns are never numbered twice, so the next question leaves a gap.
    pub(super) async fn cut_off_at(&mut self, question: MessageId) -> Result<Vec<ClaimId>> {
        self.require_lock()?;
        let chat = self.chat.key.chat;
        let turn = sql("SELECT turn FROM messages WHERE chat_id = $1 AND id = $2 AND role = 'user'")
            .bind(chat)
            .bind(question);
        let (turn,): (i64,) = turn
            .optional(&mut *self)
            .await?
            .ok_or_else(|| Error::Invalid(format!("replaces: this chat has no user message {question}")))?;
        let later = sql("SELECT * FROM messages WHERE chat_id = $1 AND turn >= $2 ORDER BY turn, position");
        for message in later.bind(chat).bind(turn).bulky().all::<Message>(&mut *self).await? {
            self.chat.draft.take_if(|draft| *draft == message.id);
            self.delete_message(&message);
        }

        // The last is ended first, or ending one would let the next begin.
        let open = sql(
            "SELECT * FROM asks WHERE chat_id = $1 AND turn >= $2 AND finished_at IS NULL ORDER BY turn DESC",
        );
        let mut claims = Vec::new();
        for mut row in open.bind(chat).bind(turn).all::<AskRow>(&mut *self).await? {
            claims.extend(row.claim.map(|(claim, _)| claim));
            // These calls need no results, because the message that made them is gone.
            for call in std::mem::take(&mut row.progress.open_calls) {
                hooks::call_abandoned(self, &call);
            }
            row.ask.error = None;
            self.end_ask(&mut row, AskStatus::Cancelled).await?;
        }
        Ok(claims)
    }
}

impl TenantStore<'_> {
    /// Makes a chat with the same settings and instructions, and copies of the messages up to and including `last`.
    /// An answer that is still being written is left out.
    pub async fn fork(&self, chat: &Chat, last: Option<MessageId>) -> Result<Chat> {
        let all =
            sql("SELECT * FROM messages WHERE chat_id = $1 ORDER BY turn, position").bind(chat.key.chat);
        let mut messages: Vec<Message> = all.bulky().all(self.db).await?;
        if let Some(last) = last {
            let found = messages.iter().position(|message| message.id == last);
            let place = found
                .ok_or_else(|| Error::Invalid(format!("message_id: this chat has no message {last}")))?;
            let instructions = messages.iter().rposition(|message| message.role == Role::System).unwrap_or(0);
            messages.truncate(place.max(instructions) + 1);
        }
        let mut tx = self.begin_chat(NewChat { spec: chat.spec.clone(), ..NewChat::default() }, None)?;
        for message in messages.iter().filter(|message| message.status != MessageStatus::Streaming) {
            tx.add_given(&mut message.copy_for(tx.chat.key.chat), None).await?;
        }
        // The events are not announced: the first reader is yet to come, and will start from a snapshot.
        Ok(tx.commit().await?.0)
    }
}
