//! The event log in Redis. A chat's log lives in one partition, and work on many chats is one script for each partition.

use std::{
    collections::BTreeMap,
    sync::{Arc, LazyLock},
};

use futures_util::future::join_all;
use redis::{Cmd, FromRedisValue};

use super::{ENTRIES_PER_READ, IDLE_LIFE, Position, REPLAY, STREAMING_LIFE};
use crate::{
    ChatKey, Error, Result,
    events::{Entry, Hub, entry::Unnumbered},
    model::ChatHead,
    redis::{Partition, Redis, Script},
    store::Committed,
};

#[derive(Clone)]
pub(super) struct RedisLog {
    pub redis: Redis,
    pub hub: Arc<Hub>,
}

type RawPosition = (u64, i64, String, u64, u64);

impl RedisLog {
    pub async fn append(&self, committed: &Committed, events: &[Unnumbered]) -> Result<(Position, bool)> {
        let &Committed { base, head, made_at, .. } = committed;
        let made_at = made_at.map_or(0, |time| time.timestamp_micros());
        self.run_on_chat("append", head.key, |command| {
            command.arg(base).arg(head.revision).arg(draft_of(&head)).arg(made_at);
            for event in events {
                command.arg(event.as_bytes());
            }
        })
        .await
        .map(|(reached, was_taken)| (position(reached), was_taken))
    }

    pub async fn position(&self, head: ChatHead) -> Result<Position> {
        let mut positions = self.positions_in(self.redis.partition_of_chat(head.key), &[head]).await?;
        positions.pop().ok_or_else(|| Error::internal("the log gave no position"))
    }

    pub async fn positions(&self, heads: &[ChatHead]) -> Vec<(ChatHead, Position)> {
        let groups = self.by_partition(heads.iter().copied(), |head| head.key).into_iter();
        let reads = groups.map(async |(partition, heads)| {
            let positions = self.positions_in(partition, &heads).await.unwrap_or_default();
            heads.into_iter().zip(positions)
        });
        join_all(reads).await.into_iter().flatten().collect()
    }

    async fn positions_in(&self, partition: Partition, heads: &[ChatHead]) -> Result<Vec<Position>> {
        let positions = self.run::<Vec<RawPosition>>("positions", partition, |command| {
            for head in heads {
                command.arg(head.key.to_string()).arg(self.hub.has_readers(head.key));
                command.arg(head.revision).arg(draft_of(head));
            }
        });
        Ok(positions.await?.into_iter().map(position).collect())
    }

    pub async fn after(&self, chat: ChatKey, seq: u64) -> Result<Option<Vec<Entry>>> {
        let entries = self.run_on_chat::<Option<Vec<Vec<u8>>>>("after", chat, |command| {
            command.arg(self.hub.has_readers(chat)).arg(seq).arg(seq.saturating_add(1)).arg(ENTRIES_PER_READ);
        });
        entries.await?.map(|entries| entries.into_iter().map(Entry::parse).collect()).transpose()
    }

    pub async fn oldest(&self, chat: ChatKey) -> Result<Option<u64>> {
        self.run_on_chat("oldest", chat, |_| {}).await
    }

    pub async fn remove(&self, chat: ChatKey) -> Result<()> {
        self.run_on_chat("remove", chat, |_| {}).await
    }

    /// A failure does no harm: a route that is missing is added by the next read, and one too many expires.
    pub async fn update_routes(&self, operation: &str, chats: impl IntoIterator<Item = ChatKey>) {
        let updates = self.by_partition(chats, |&chat| chat).into_iter().map(|(partition, chats)| {
            self.run::<()>(operation, partition, move |command| {
                command.arg(chats.iter().map(ChatKey::to_string).collect::<Vec<_>>());
            })
        });
        join_all(updates).await;
    }

    pub fn by_partition<T>(
        &self,
        items: impl IntoIterator<Item = T>,
        chat_of: fn(&T) -> ChatKey,
    ) -> BTreeMap<Partition, Vec<T>> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for item in items {
            groups.entry(self.redis.partition_of_chat(chat_of(&item))).or_default().push(item);
        }
        groups
    }

    async fn run_on_chat<T: FromRedisValue>(
        &self,
        operation: &str,
        chat: ChatKey,
        arguments: impl Fn(&mut Cmd) + Sync,
    ) -> Result<T> {
        self.run(operation, self.redis.partition_of_chat(chat), |command| {
            arguments(command.arg(chat.to_string()))
        })
        .await
    }

    async fn run<T: FromRedisValue>(
        &self,
        operation: &str,
        partition: Partition,
        arguments: impl Fn(&mut Cmd) + Sync,
    ) -> Result<T> {
        static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("log.lua")));
        let lifetimes = [REPLAY, IDLE_LIFE, STREAMING_LIFE].map(|duration| duration.as_secs());
        let process = self.redis.process();
        self.redis
            .run(partition, &SCRIPT, |command| {
                arguments(command.arg(&lifetimes[..]).arg(process).arg(operation))
            })
            .await
    }
}

fn position((seq, revision, draft, draft_start, epoch): RawPosition) -> Position {
    Position { seq, revision, draft: draft.parse().ok().map(|id| (id, draft_start)), epoch }
}

fn draft_of(head: &ChatHead) -> String {
    head.draft.map(|id| id.to_string()).unwrap_or_default()
}
