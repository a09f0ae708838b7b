//! Appends deltas to the logs in Redis that `log.lua` describes, and sends them to their readers.
//!
//! This is the path of every chunk, so it is not a script: Lua's handling of the arguments would double its cost.
//! It needs none, because `XADD` itself refuses a `seq` that is taken, and only what the log took is sent on.

use std::collections::BTreeMap;

use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use redis::{Cmd, FromRedisValue, Pipeline, Value};

use super::{PendingDelta, redis::RedisLog};
use crate::{ChatKey, Error, Result, redis::Partition};

/// Where a streaming message's deltas go. It passes from one delta to the next, so that it is worked out once.
pub(super) struct Destination {
    chat: String,
    stream: String,
    /// The processes that read the chat, with spaces between, and the partition's `rerouted` when that was read.
    route: Option<(String, Option<u64>)>,
}

impl RedisLog {
    pub async fn append_deltas(&self, batch: Vec<PendingDelta>) {
        let groups = self.by_partition(batch, |pending| pending.chat).into_iter();
        let appends = groups.map(|(partition, batch)| self.append_deltas_in(partition, batch));
        appends.collect::<FuturesUnordered<_>>().collect().await
    }

    async fn append_deltas_in(&self, partition: Partition, mut batch: Vec<PendingDelta>) {
        let prefix = self.redis.prefix(partition);
        let take = |pending: &mut PendingDelta| {
            pending
                .destination
                .take()
                .unwrap_or_else(|| Destination::new(prefix, pending.chat, pending.epoch))
        };
        let mut destinations: Vec<_> = batch.iter_mut().map(take).collect();
        let taken = self.append_and_route(partition, &batch, &mut destinations).await;
        let taken = taken.unwrap_or_else(|_| vec![false; batch.len()]);

        // A process gets one frame for all its chats, in the form that `redis/subscriber.rs` reads.
        let mut frames = BTreeMap::<&str, Vec<u8>>::new();
        for index in (0..batch.len()).filter(|&index| taken[index]) {
            let Destination { chat, route, .. } = &destinations[index];
            for process in route.iter().flat_map(|(processes, _)| processes.split_ascii_whitespace()) {
                let frame = frames.entry(process).or_default();
                for line in [chat.as_bytes(), &batch[index].delta.json] {
                    frame.extend_from_slice(line);
                    frame.push(b'\n');
                }
            }
        }
        // A reader who misses a frame finds its deltas in the log.
        join_all(frames.iter().map(|(process, frame)| self.redis.send_to(partition, process, frame))).await;
        for ((pending, destination), was_taken) in batch.iter().zip(destinations).zip(taken) {
            pending.outbox.settle(was_taken, Some(destination));
        }
    }

    /// Says of each delta whether the log took it, and brings the routes up to date. They are read after the
    /// appends, so a reader who comes in between finds the deltas in the log.
    async fn append_and_route(
        &self,
        partition: Partition,
        batch: &[PendingDelta],
        destinations: &mut [Destination],
    ) -> Result<Vec<bool>> {
        let prefix = self.redis.prefix(partition);
        let mut commands = Pipeline::with_capacity(batch.len() + 3);
        for (PendingDelta { delta, .. }, destination) in batch.iter().zip(&*destinations) {
            let mut append = Cmd::with_capacity(6, destination.stream.len() + delta.json.len() + 40);
            append.arg("XADD").arg(&destination.stream).arg("NOMKSTREAM").arg(delta.seq);
            append.arg("e").arg(&delta.json[..]);
            commands.add_command(append);
        }
        let epoch_key = format!("{prefix}epoch");
        commands.cmd("OBJECT").arg("ENCODING").arg(&epoch_key).get(&epoch_key);
        commands.add_command(read_routes(prefix, destinations));
        let mut replies = self.redis.pipeline(partition, commands).await?;
        let rerouted = take_routes(pop(&mut replies)?, destinations);
        let epoch: Option<u64> = pop(&mut replies)?;
        // `redis/prelude.lua` says why the encoding tells a copy.
        let is_copy = pop::<Option<String>>(&mut replies)?.as_deref() != Some("raw");

        for destination in &mut *destinations {
            destination.route.take_if(|(_, read_at)| *read_at != rerouted);
        }
        if destinations.iter().any(|destination| destination.route.is_none()) {
            let mut commands = Pipeline::new();
            commands.add_command(read_routes(prefix, destinations));
            take_routes(pop(&mut self.redis.pipeline(partition, commands).await?)?, destinations);
        }

        // A log of an earlier epoch may lack an event that has used this `seq`.
        let was_taken = |(index, pending): (usize, &PendingDelta)| {
            matches!(replies.get(index), Some(Value::BulkString(_)))
                && !is_copy
                && epoch == Some(pending.epoch)
        };
        Ok(batch.iter().enumerate().map(was_taken).collect())
    }
}

impl Destination {
    fn new(prefix: &str, chat: ChatKey, epoch: u64) -> Self {
        Self { chat: chat.to_string(), stream: format!("{prefix}{epoch}:log:{chat}"), route: None }
    }
}

/// Reads `rerouted`, and then each route that is not known.
fn read_routes(prefix: &str, destinations: &[Destination]) -> Cmd {
    let mut command = redis::cmd("MGET");
    command.arg(format!("{prefix}rerouted"));
    for destination in destinations.iter().filter(|destination| destination.route.is_none()) {
        command.arg(format!("{prefix}readers:{}", destination.chat));
    }
    command
}

/// Takes in the reply to [`read_routes`], and returns `rerouted`.
fn take_routes(reply: Vec<Option<String>>, destinations: &mut [Destination]) -> Option<u64> {
    let mut values = reply.into_iter();
    let rerouted = values.next().flatten().and_then(|time| time.parse().ok());
    let unknown = destinations.iter_mut().filter(|destination| destination.route.is_none());
    for (destination, processes) in unknown.zip(values) {
        destination.route = Some((processes.unwrap_or_default(), rerouted));
    }
    rerouted
}

fn pop<T: FromRedisValue>(replies: &mut Vec<Value>) -> Result<T> {
    T::from_redis_value(replies.pop().unwrap_or(Value::Nil)).map_err(Error::internal)
}
