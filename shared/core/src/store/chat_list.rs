//! Lists a tenant's chats.

use std::{fmt, str::FromStr};

use serde::Deserialize;
use utoipa::ToSchema;

use super::{TenantStore, search};
use crate::{
    ChatId, Error, Result,
    db::{Sql, sql},
    model::{Chat, Page, PageRequest, Timestamp},
};

#[derive(Clone, Copy, Debug, Default)]
pub struct ChatFilter<'a> {
    pub user: Option<&'a str>,
    pub assistant: Option<&'a str>,
    /// This and `model` match what a chat names itself, or else what its assistant does.
    pub provider: Option<&'a str>,
    pub model: Option<&'a str>,
    /// Words that its title or one of its messages must have.
    pub text: Option<&'a str>,
}

/// The latest come first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ChatOrder {
    #[default]
    CreatedAt,
    UpdatedAt,
}

/// A place in a list of chats. Only a list by `updated_at` has a time in it.
#[derive(Clone, Copy, Debug)]
pub struct ChatCursor {
    id: ChatId,
    updated_at: Option<Timestamp>,
}

impl fmt::Display for ChatCursor {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.id)?;
        self.updated_at.map_or(Ok(()), |time| write!(f, ".{}", time.timestamp_micros()))
    }
}

impl FromStr for ChatCursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let Some((id, micros)) = text.split_once('.') else {
            return Ok(Self { id: text.parse()?, updated_at: None });
        };
        let time =
            micros.parse().ok().filter(|&micros| micros >= 0).and_then(Timestamp::from_timestamp_micros);
        Ok(Self {
            id: id.parse()?,
            updated_at: Some(time.ok_or_else(|| Error::invalid("cursor has no time"))?),
        })
    }
}

impl TenantStore<'_> {
    /// Lists the tenant's chats, newest first.
    pub async fn chats(&self, user: Option<&str>, page: PageRequest<ChatId>) -> Result<Page<Chat>> {
        let after = page.after.map(|id| ChatCursor { id, updated_at: None });
        let filter = ChatFilter { user, ..ChatFilter::default() };
        self.find_chats(filter, ChatOrder::CreatedAt, PageRequest { after, limit: page.limit }).await
    }

    pub async fn find_chats(
        &self,
        filter: ChatFilter<'_>,
        order: ChatOrder,
        page: PageRequest<ChatCursor>,
    ) -> Result<Page<Chat>> {
        let is_by_update = order == ChatOrder::UpdatedAt;
        let mut chats = sql("SELECT * FROM chats WHERE tenant_id = $1 AND kind = 'listed'").bind(self.tenant);
        chats = match page.after {
            None => chats,
            Some(ChatCursor { id, updated_at: None }) if !is_by_update => chats.then("AND id < ?", id),
            Some(ChatCursor { id, updated_at: Some(time) }) if is_by_update => {
                chats.then("AND (updated_at, id) < (?,", time).then("?)", id)
            }
            Some(_) => return Err(Error::invalid("cursor is from a list with another sort")),
        };
        chats = chats.then_if("AND end_user = ?", filter.user).then_if("AND assistant = ?", filter.assistant);
        for (setting, value) in [("provider", filter.provider), ("model", filter.model)] {
            if let Some(value) = value {
                chats = self.with_setting(chats, setting, value);
            }
        }
        if let Some(text) = filter.text {
            chats = search::narrow(self.db, chats, self.tenant, filter.user, text).await?;
        }
        // An index on `updated_at` would slow every message, so that order is sorted for each page.
        let ending = if is_by_update {
            "ORDER BY updated_at DESC, id DESC LIMIT ?"
        } else {
            "ORDER BY id DESC LIMIT ?"
        };
        let rows = chats.then(ending, page.rows_to_fetch()).bulky().all(self.db).await?;
        Ok(page.page(rows, |chat: &Chat| ChatCursor {
            id: chat.key.chat,
            updated_at: is_by_update.then_some(chat.updated_at),
        }))
    }

    fn with_setting<'a>(&self, chats: Sql<'a>, setting: &'static str, value: &'a str) -> Sql<'a> {
        let (own, assistants) = match self.db.is_sqlite() {
            true => ("AND COALESCE(settings ->> ?,", "(SELECT body ->> ?"),
            false => ("AND COALESCE(CAST(settings AS json) ->> ?,", "(SELECT CAST(body AS json) ->> ?"),
        };
        let rest = "FROM definitions d WHERE d.tenant_id = $1 AND collection = 'assistant' AND name = chats.assistant)) = ?";
        chats.then(own, setting).then(assistants, setting).then(rest, value)
    }
}
