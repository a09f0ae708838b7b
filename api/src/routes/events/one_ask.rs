//! The reply to a post with `stream: true`: the chat's events, until its ask has ended or waits for someone.

use askd_core::{
    AskId, Core, TenantId,
    model::{Ask, AskStatus, Chat, Event},
};
use axum::response::Response;
use bytes::Bytes;
use futures_util::{StreamExt, stream};

use super::{Feed, HEARTBEAT, Item, event_stream, sse::frame};
use crate::auth::Caller;

struct OneAsk {
    feed: Feed,
    core: Core,
    tenant: TenantId,
    ask: AskId,
    turn: i64,
}

/// This is for a chat that the same request has made, so that all its events are about this ask.
pub async fn from_the_start(caller: &Caller, chat: &Chat, ask: Ask) -> Response {
    let start = caller.core.events.log_start(chat.key).await;
    until_answered(caller, Feed::open(caller, chat, start).await, &ask)
}

pub fn until_answered(caller: &Caller, feed: Feed, ask: &Ask) -> Response {
    let state =
        OneAsk { feed, core: caller.core.clone(), tenant: caller.tenant.id, ask: ask.id, turn: ask.turn };
    let frames = stream::unfold(Some(state), async |state| state?.next().await);
    event_stream(stream::iter([Bytes::from_static(b": open\n\n")]).chain(frames))
}

fn has_stopped(ask: &Ask) -> bool {
    ask.status.has_ended() || ask.status == AskStatus::Waiting
}

impl OneAsk {
    /// Returns the next frame, and the state to go on from unless that is the last.
    async fn next(mut self) -> Option<(Bytes, Option<Self>)> {
        loop {
            let entry = match self.feed.next().await {
                Item::Event(entry) => entry,
                // While Redis is down, only the database can tell that the ask has ended.
                Item::Heartbeat => {
                    return Some(
                        self.last_frame().await.map_or((HEARTBEAT.into(), Some(self)), |last| (last, None)),
                    );
                }
                Item::Expired | Item::Closed(_) => return None,
            };
            let is_last = match entry.event().ok()? {
                Event::AskUpdated { ask } => ask.id == self.ask && has_stopped(&ask),
                Event::Snapshot { asks, .. } => match asks.iter().find(|ask| ask.turn >= self.turn) {
                    // It is from before the post, and the caller has asked only for what follows.
                    None => continue,
                    Some(ask) if ask.id == self.ask && !has_stopped(ask) => false,
                    // A repeated post can find its ask long ended, and is owed the same last event.
                    Some(_) => {
                        return Some(([frame(&entry), self.last_frame().await?].concat().into(), None));
                    }
                },
                _ => false,
            };
            return Some((frame(&entry), (!is_last).then_some(self)));
        }
    }

    /// Returns an event with the ask as it is stored, if it has stopped. It is not from the log, and has no `seq`.
    async fn last_frame(&mut self) -> Option<Bytes> {
        let ask = self.core.store.tenant(self.tenant).ask(self.ask).await.ok().filter(has_stopped)?;
        Some(
            format!(
                "data: {}\n\n",
                serde_json::json!(Event::AskUpdated { ask: self.feed.shown_ask(ask).into() })
            )
            .into(),
        )
    }
}
