//! The one connection on which a process hears events, notices and calls to work.

use std::{sync::Arc, time::Duration};

use futures_util::{StreamExt, stream::FuturesUnordered};
use redis::aio::PubSubSink;
use tokio::{
    sync::{Notify, mpsc, oneshot},
    time::{interval, sleep, timeout},
};
use tokio_util::task::AbortOnDropHandle;

use super::{RECONNECT_PAUSE, Redis, TIMEOUT};
use crate::{
    ChatKey, Error, Result, WorkerId,
    events::Entry,
    notice::{CHANNEL as NOTICES, Listeners},
};

const PING_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Subscriber {
    requests: mpsc::UnboundedSender<Request>,
    _task: AbortOnDropHandle<()>,
}

enum Request {
    Subscribe(ChatKey, oneshot::Sender<()>),
    Unsubscribe(ChatKey),
}

struct Session {
    redis: Redis,
    listeners: Listeners,
    worker: WorkerId,
    work_waiting: Arc<Notify>,
}

impl Subscriber {
    pub fn start(redis: Redis, listeners: Listeners, worker: WorkerId, work_waiting: Arc<Notify>) -> Self {
        let (requests, mut received) = mpsc::unbounded_channel();
        let session = Session { redis, listeners, worker, work_waiting };
        let task = tokio::spawn(async move {
            loop {
                if let Err(error) = session.run(&mut received).await {
                    tracing::debug!(%error, "lost the Redis subscription");
                }
                // The next session subscribes to whatever the hub holds by then.
                while received.try_recv().is_ok() {}
                sleep(RECONNECT_PAUSE).await;
            }
        });
        Self { requests, _task: AbortOnDropHandle::new(task) }
    }

    /// Returns when Redis has confirmed, or has failed. After a failure the hub's readers are told
    /// to look at the log again once the subscription stands.
    pub async fn subscribe(&self, chat: ChatKey) {
        let (confirm, confirmed) = oneshot::channel();
        // Neither failure matters, because the next session subscribes to every chat that the hub holds.
        let _ = self.requests.send(Request::Subscribe(chat, confirm));
        let _ = confirmed.await;
    }

    pub fn unsubscribe(&self, chat: ChatKey) {
        let _ = self.requests.send(Request::Unsubscribe(chat));
    }
}

impl Session {
    async fn run(&self, requests: &mut mpsc::UnboundedReceiver<Request>) -> Result<()> {
        let (sink, mut messages) = with_timeout(self.redis.shared.client.get_async_pubsub()).await?.split();
        let channels = [NOTICES.into(), self.worker.to_string()].into_iter();
        let channels = channels.chain(self.listeners.hub.chats().into_iter().map(|chat| chat.to_string()));
        let subscriptions = channels.map(|name| {
            let mut sink = sink.clone();
            let channel = self.redis.channel(name);
            async move { with_timeout(sink.subscribe(channel)).await }
        });
        futures_util::future::try_join_all(subscriptions).await?;
        self.listeners.hub.ask_all_to_look_again();
        self.work_waiting.notify_one();

        // These futures are first polled in the order of their pushing, so Redis sees requests in the order they
        // were made.
        let mut in_flight = FuturesUnordered::new();
        let mut pings = interval(PING_INTERVAL);
        loop {
            tokio::select! {
                message = messages.next() => {
                    self.deliver(&message.ok_or_else(|| Error::redis_unavailable("the connection closed"))?);
                }
                Some(request) = requests.recv() => in_flight.push(self.send(sink.clone(), Some(request))),
                _ = pings.tick() => in_flight.push(self.send(sink.clone(), None)),
                Some(outcome) = in_flight.next() => outcome?,
            }
        }
    }

    /// Sends the request, or a ping if there is none, because a stalled Redis does not close the connection.
    async fn send(&self, mut sink: PubSubSink, request: Option<Request>) -> Result<()> {
        match request {
            None => with_timeout(sink.ping::<redis::Value>()).await.map(drop),
            Some(Request::Unsubscribe(chat)) => {
                with_timeout(sink.unsubscribe(self.redis.channel(chat))).await
            }
            Some(Request::Subscribe(chat, confirm)) => {
                with_timeout(sink.subscribe(self.redis.channel(chat))).await?;
                let _ = confirm.send(());
                Ok(())
            }
        }
    }

    fn deliver(&self, message: &redis::Msg) {
        let channel = message.get_channel_name().get(self.redis.shared.namespace.len()..).unwrap_or_default();
        let payload = message.get_payload_bytes();
        if channel == NOTICES {
            // A notice from a newer askd may be unknown here, and none is needed for correctness.
            if let Ok(notice) = serde_json::from_slice(payload) {
                self.listeners.hear(notice);
            }
        } else if payload.is_empty() {
            self.work_waiting.notify_one();
        } else if let (Ok(chat), Ok(entry)) = (channel.parse(), Entry::parse(payload.to_vec())) {
            self.listeners.hub.deliver(chat, &entry);
        }
    }
}

async fn with_timeout<T>(reply: impl Future<Output = redis::RedisResult<T>>) -> Result<T> {
    timeout(TIMEOUT, reply).await.map_err(Error::redis_unavailable)?.map_err(Error::redis_unavailable)
}
