//! Conversations, which are askd's chats.

use askd_core::{
    ChatId, Error,
    model::{Chat, ChatKind, ChatSpec},
};
use axum::Json;
use serde_json::{Value, json};

use super::{
    LargeBody,
    fields::Fields,
    items,
    list::{ListQuery, list},
    options,
};
use crate::{
    auth::{Caller, Owner},
    error::ApiResult,
    extract::{Body, Path, Query},
};

pub async fn find(caller: &Caller, id: ChatId) -> ApiResult<Chat> {
    match caller.store().chat(id).await {
        Ok(chat) if chat.kind == ChatKind::Listed => Ok(chat),
        Ok(_) | Err(Error::NotFound(_)) => Err(Error::NotFound("conversation").into()),
        Err(error) => Err(error.into()),
    }
}

pub async fn create(Owner(caller): Owner, Body(body): LargeBody) -> ApiResult<Json<Value>> {
    let mut body = Fields::new(body);
    let metadata = options::metadata(&mut body)?;
    let messages = items::read(&caller, &mut body, "items").await?;
    body.finish()?;
    let chat = caller.store().create_chat(ChatSpec { metadata, ..ChatSpec::default() }, None).await?;
    if let Err(error) = caller.core.chats.import(&caller.tenant, chat.key.chat, messages).await {
        caller.core.chats.delete(chat.key).await?;
        return Err(error.into());
    }
    Ok(show(&chat))
}

pub async fn retrieve(Owner(caller): Owner, Path(id): Path<ChatId>) -> ApiResult<Json<Value>> {
    Ok(show(&find(&caller, id).await?))
}

pub async fn update(
    Owner(caller): Owner,
    Path(id): Path<ChatId>,
    Body(body): LargeBody,
) -> ApiResult<Json<Value>> {
    let chat = find(&caller, id).await?;
    let mut body = Fields::new(body);
    let metadata = options::metadata(&mut body)?;
    body.finish()?;
    let chat = caller.core.chats.update(&chat, |spec| Ok(ChatSpec { metadata, ..spec }), None).await?;
    Ok(show(&chat))
}

pub async fn delete(Owner(caller): Owner, Path(id): Path<ChatId>) -> ApiResult<Json<Value>> {
    let chat = find(&caller, id).await?.key;
    caller.core.chats.delete(chat).await?;
    Ok(Json(json!({"id": id, "object": "conversation.deleted", "deleted": true})))
}

pub async fn list_items(
    Owner(caller): Owner,
    Path(id): Path<ChatId>,
    Query(query): Query<ListQuery>,
) -> ApiResult<Json<Value>> {
    let chat = find(&caller, id).await?;
    let items = items::of_chat(&caller, &chat).await?;
    Ok(query.page_of(items)?)
}

pub async fn add_items(
    Owner(caller): Owner,
    Path(id): Path<ChatId>,
    Body(body): LargeBody,
) -> ApiResult<Json<Value>> {
    let chat = find(&caller, id).await?;
    let mut body = Fields::new(body);
    let messages = items::read(&caller, &mut body, "items").await?;
    body.finish()?;
    let added = caller.core.chats.import(&caller.tenant, chat.key.chat, messages).await?;
    Ok(list(added.iter().flat_map(items::of_message).collect(), false))
}

pub async fn retrieve_item(
    Owner(caller): Owner,
    Path((id, item)): Path<(ChatId, String)>,
) -> ApiResult<Json<Value>> {
    let (message, item) = items::find(&caller, &item).await?;
    if message.chat_id == id { Ok(Json(item)) } else { Err(Error::NotFound("item").into()) }
}

pub async fn delete_item(
    Owner(caller): Owner,
    Path((id, item)): Path<(ChatId, String)>,
) -> ApiResult<Json<Value>> {
    let chat = find(&caller, id).await?;
    let (message, item) = items::find(&caller, &item).await?;
    if message.chat_id != id {
        return Err(Error::NotFound("item").into());
    }
    let call_id = if item["type"] == "function_call" { item["call_id"].as_str() } else { None };
    caller.core.chats.remove_from_message(chat.key, &message, call_id).await?;
    Ok(show(&chat))
}

fn show(chat: &Chat) -> Json<Value> {
    Json(
        json!({"id": chat.key.chat, "object": "conversation", "created_at": chat.created_at.timestamp(), "metadata": chat.spec.metadata}),
    )
}
