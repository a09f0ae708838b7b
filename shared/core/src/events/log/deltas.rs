//! Appends deltas to the logs in Redis that `log.lua` describes, and sends them to their readers.
//!
//! This is the path of every chunk, so it is not a script: Lua's handling of the arguments would double its cost.
//! It needs none, because `XADD` itself refuses a `seq` that is taken, and only what the log took is sent on.

use std::{collections::BTreeMap, fmt::Write};

use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use redis::{Cmd, FromRedisValue, Pipeline, Value};

use super::{PendingDelta, redis::RedisLog};
use crate::{Error, Result, redis::Partition};

/// What Redis says of a batch.
struct Replies {
    /// The partition's epoch, or `None` if its data is a copy and no script has yet begun the next.
    epoch: Option<u64>,
    /// For each delta, the reply to its `XADD`.
    appends: Vec<Value>,
    /// For each delta, the processes that read its chat, with spaces between.
    routes: Vec<Option<String>>,
}

impl RedisLog {
    pub async fn append_deltas(&self, batch: Vec<PendingDelta>) {
        let groups = self.by_partition(batch, |pending| pending.chat).into_iter();
        let appends = groups.map(|(partition, batch)| self.append_deltas_in(partition, batch));
        appends.collect::<FuturesUnordered<_>>().collect().await
    }

    async fn append_deltas_in(&self, partition: Partition, batch: Vec<PendingDelta>) {
        let chats: Vec<_> = batch.iter().map(|pending| pending.chat.to_string()).collect();
        let commands = commands(self.redis.prefix(partition), &batch, &chats);
        let Ok(replies) = self.redis.pipeline(partition, commands).await.and_then(Replies::parse) else {
            return batch.iter().for_each(|pending| pending.outbox.settle(false));
        };
        // A log of an earlier epoch may lack an event that has used this `seq`.
        let was_taken = |index: usize| {
            matches!(replies.appends[index], Value::BulkString(_))
                && replies.epoch == Some(batch[index].epoch)
        };

        // A process gets one frame for all its chats, in the form that `redis/subscriber.rs` reads.
        let mut frames = BTreeMap::<&str, Vec<u8>>::new();
        for index in (0..batch.len()).filter(|&index| was_taken(index)) {
            for process in replies.routes[index].as_deref().unwrap_or_default().split_whitespace() {
                let frame = frames.entry(process).or_default();
                for line in [chats[index].as_bytes(), &batch[index].delta.json] {
                    frame.extend_from_slice(line);
                    frame.push(b'\n');
                }
            }
        }
        // A reader who misses a frame finds its deltas in the log.
        join_all(frames.iter().map(|(process, frame)| self.redis.send_to(partition, process, frame))).await;
        for (index, pending) in batch.iter().enumerate() {
            pending.outbox.settle(was_taken(index));
        }
    }
}

/// The routes are read after the appends. So a reader who comes in between finds the deltas in the log.
fn commands(prefix: &str, batch: &[PendingDelta], chats: &[String]) -> Pipeline {
    let mut commands = Pipeline::with_capacity(batch.len() + 3);
    let mut routes = redis::cmd("MGET");
    let mut key = String::new();
    for (PendingDelta { epoch, delta, .. }, chat) in batch.iter().zip(chats) {
        key.clear();
        write!(key, "{prefix}{epoch}:log:{chat}").expect("writes to memory");
        let mut append = Cmd::with_capacity(6, key.len() + delta.json.len() + 40);
        append.arg("XADD").arg(&key).arg("NOMKSTREAM").arg(delta.seq).arg("e").arg(&delta.json[..]);
        commands.add_command(append);

        key.clear();
        key.extend([prefix, "readers:", chat]);
        routes.arg(&key);
    }
    let epoch = format!("{prefix}epoch");
    commands.add_command(routes).cmd("OBJECT").arg("ENCODING").arg(&epoch).get(&epoch);
    commands
}

impl Replies {
    fn parse(mut appends: Vec<Value>) -> Result<Self> {
        let epoch: Option<u64> = pop(&mut appends)?;
        // `redis/prelude.lua` says why the encoding tells a copy.
        let encoding: Option<String> = pop(&mut appends)?;
        let routes: Vec<_> = pop(&mut appends)?;
        if routes.len() != appends.len() {
            return Err(Error::internal("Redis left a delta unanswered"));
        }
        Ok(Self { epoch: epoch.filter(|_| encoding.as_deref() == Some("raw")), appends, routes })
    }
}

fn pop<T: FromRedisValue>(replies: &mut Vec<Value>) -> Result<T> {
    T::from_redis_value(replies.pop().unwrap_or(Value::Nil)).map_err(Error::internal)
}
