//! The event log in Redis.

use std::sync::LazyLock;

use super::{ENTRIES_PER_READ, IDLE_LIFE, PendingDelta, Position, REPLAY, STREAMING_LIFE};
use crate::{
    ChatKey, Result,
    events::{Entry, entry::Unnumbered},
    model::ChatHead,
    redis::{Redis, Script},
};
use redis::{Cmd, FromRedisValue};

pub(super) struct RedisLog(pub Redis);

type RawPosition = (u64, i64, String, u64);

impl RedisLog {
    pub async fn append(&self, base: i64, head: ChatHead, events: &[Unnumbered]) -> Result<Position> {
        run(&self.0, "append", |command| {
            command.arg(head.key.to_string()).arg(base).arg(head.revision).arg(draft_of(&head));
            for event in events {
                command.arg(event.as_bytes());
            }
        })
        .await
        .map(position)
    }

    pub async fn append_deltas(&self, batch: &mut Vec<PendingDelta>) {
        let refused: Result<Vec<usize>> = run(&self.0, "append_deltas", |command| {
            for PendingDelta { chat, delta, .. } in &*batch {
                command.arg(chat.to_string()).arg(delta.seq).arg(&delta.json[..]);
            }
        })
        .await;
        for (index, pending) in batch.drain(..).enumerate() {
            let was_taken = refused.as_ref().is_ok_and(|refused| refused.binary_search(&index).is_err());
            pending.receipt.settle(was_taken);
        }
    }

    pub async fn positions(&self, heads: &[ChatHead]) -> Result<Vec<Position>> {
        let positions: Vec<RawPosition> = run(&self.0, "positions", |command| {
            for head in heads {
                command.arg(head.key.to_string()).arg(head.revision).arg(draft_of(head));
            }
        })
        .await?;
        Ok(positions.into_iter().map(position).collect())
    }

    pub async fn after(&self, chat: ChatKey, seq: u64) -> Result<Option<Vec<Entry>>> {
        let entries: Option<Vec<Vec<u8>>> = run(&self.0, "after", |command| {
            command.arg(chat.to_string()).arg(seq).arg(seq.saturating_add(1)).arg(ENTRIES_PER_READ);
        })
        .await?;
        entries.map(|entries| entries.into_iter().map(Entry::parse).collect()).transpose()
    }

    pub async fn oldest(&self, chat: ChatKey) -> Result<Option<u64>> {
        run(&self.0, "oldest", |command| {
            command.arg(chat.to_string());
        })
        .await
    }

    pub async fn remove(&self, chat: ChatKey) -> Result<()> {
        run(&self.0, "remove", |command| {
            command.arg(chat.to_string());
        })
        .await
    }
}

async fn run<T: FromRedisValue>(redis: &Redis, operation: &str, arguments: impl Fn(&mut Cmd)) -> Result<T> {
    static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("log.lua")));
    let lifetimes = [REPLAY, IDLE_LIFE, STREAMING_LIFE].map(|duration| duration.as_secs());
    redis.run(&SCRIPT, |command| arguments(command.arg(&lifetimes[..]).arg(operation))).await
}

fn position((seq, revision, draft, draft_start): RawPosition) -> Position {
    Position { seq, revision, draft: draft.parse().ok().map(|id| (id, draft_start)) }
}

fn draft_of(head: &ChatHead) -> String {
    head.draft.map(|id| id.to_string()).unwrap_or_default()
}
