//! The event log inside one process.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::{ENTRIES_PER_READ, IDLE_LIFE, PendingDelta, Position, REPLAY, STREAMING_LIFE};
use crate::{
    ChatKey, TenantId,
    events::{Entry, Hub, entry::Unnumbered},
    model::{ChatHead, Timestamp, now},
    store::Committed,
};

const TRIM_INTERVAL: Duration = Duration::from_secs(5);

type Logs = Mutex<HashMap<ChatKey, ChatLog>>;

pub(crate) struct MemoryLog {
    logs: Arc<Logs>,
    hub: Arc<Hub>,
    _trimmer: AbortOnDropHandle<()>,
}

struct ChatLog {
    position: Position,
    /// When the log reached its revision.
    revised_at: Timestamp,
    entries: VecDeque<Entry>,
    /// Where the log stood at each recent trim, so that entries need no time of their own.
    marks: VecDeque<(Instant, u64)>,
    used_at: Instant,
}

impl MemoryLog {
    pub fn new(hub: Arc<Hub>) -> Self {
        let logs = Arc::new(Logs::default());
        let trimmed = logs.clone();
        let trimmer = tokio::spawn(async move {
            loop {
                tokio::time::sleep(TRIM_INTERVAL).await;
                let now = Instant::now();
                trimmed.lock().retain(|_, log| log.trim(now));
            }
        });
        Self { logs, hub, _trimmer: AbortOnDropHandle::new(trimmer) }
    }

    pub fn append(&self, committed: &Committed, events: &[Unnumbered]) -> (Position, bool) {
        let &Committed { base, head, made_at, .. } = committed;
        let mut logs = self.logs.lock();
        let fresh = || ChatLog::new(ChatHead { revision: base, ..head });
        let log = logs.entry(head.key).or_insert_with(fresh);
        if log.position.revision > base && made_at.is_some_and(|made_at| log.revised_at < made_at) {
            *log = fresh();
        }
        let is_next = (base..head.revision).contains(&log.position.revision);
        if is_next {
            if log.position.draft.map(|(id, _)| id) != head.draft {
                log.position.draft = head.draft.map(|id| (id, log.position.seq));
            }
            log.position.revision = head.revision;
            log.revised_at = now();
            log.used_at = Instant::now();
            for event in events {
                self.hub.deliver(head.key, log.push(event.numbered(log.position.seq + 1)));
            }
        }
        (log.position, is_next)
    }

    pub(super) fn append_deltas(&self, batch: Vec<PendingDelta>) {
        let mut logs = self.logs.lock();
        for PendingDelta { chat, delta, outbox, .. } in batch {
            match logs.get_mut(&chat) {
                Some(log) if log.position.seq + 1 == delta.seq => {
                    self.hub.deliver(chat, log.push(delta));
                    outbox.settle(true, None);
                }
                _ => outbox.settle(false, None),
            }
        }
    }

    pub fn position(&self, head: ChatHead) -> Position {
        let mut logs = self.logs.lock();
        let log = logs.entry(head.key).or_insert_with(|| ChatLog::new(head));
        log.used_at = Instant::now();
        log.position
    }

    pub fn after(&self, chat: ChatKey, seq: u64) -> Option<Vec<Entry>> {
        let logs = self.logs.lock();
        let log = logs.get(&chat)?;
        let unread = usize::try_from(log.position.seq.checked_sub(seq)?).ok()?;
        let start = log.entries.len().checked_sub(unread)?;
        Some(log.entries.range(start..).take(ENTRIES_PER_READ).cloned().collect())
    }

    pub fn oldest(&self, chat: ChatKey) -> Option<u64> {
        Some(self.logs.lock().get(&chat)?.entries.front()?.seq)
    }

    pub fn remove(&self, chat: ChatKey) {
        self.logs.lock().remove(&chat);
    }

    pub fn forget_tenant(&self, tenant: TenantId) {
        self.logs.lock().retain(|chat, _| chat.tenant != tenant);
    }
}

impl ChatLog {
    fn new(head: ChatHead) -> Self {
        // Events come slower than one a microsecond, so this is above every `seq` of an earlier log.
        let seq = now().timestamp_micros().unsigned_abs();
        Self {
            position: Position {
                seq,
                revision: head.revision,
                draft: head.draft.map(|id| (id, seq)),
                epoch: 0,
            },
            revised_at: now(),
            entries: VecDeque::new(),
            marks: VecDeque::new(),
            used_at: Instant::now(),
        }
    }

    fn push(&mut self, entry: Entry) -> &Entry {
        self.position.seq = entry.seq;
        self.entries.push_back_mut(entry)
    }

    /// Drops old entries, and says whether the log is still worth keeping.
    fn trim(&mut self, now: Instant) -> bool {
        if !self.entries.is_empty() && self.marks.back().is_none_or(|&(_, seq)| seq < self.position.seq) {
            self.marks.push_back((now, self.position.seq));
            self.used_at = now;
        }
        let keep_after = self.position.draft.map_or(u64::MAX, |(_, start)| start);
        while let Some((_, old)) =
            self.marks.pop_front_if(|&mut (at, seq)| now - at >= REPLAY && seq <= keep_after)
        {
            self.entries.drain(..self.entries.partition_point(|entry| entry.seq <= old));
            self.entries.shrink_to_fit();
        }
        now - self.used_at < if self.position.draft.is_some() { STREAMING_LIFE } else { IDLE_LIFE }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ChatId, MessageId, events::entry::Part};

    #[test]
    fn replay_covers_the_streaming_message_and_the_recent_past() {
        let key = ChatKey { tenant: TenantId::generate(), chat: ChatId::generate() };
        let draft = MessageId::generate();
        let mut log = ChatLog::new(ChatHead { key, revision: 1, draft: Some(draft), has_open_ask: true });
        let start = Instant::now();
        log.push(Entry::delta(log.position.seq + 1, draft, Part::Text, "old"));
        log.trim(start);
        assert!(log.trim(start + REPLAY * 2));
        assert_eq!(log.entries.len(), 1, "still streaming");

        log.push(Entry::delta(log.position.seq + 1, draft, Part::Text, "new"));
        log.position.draft = None;
        log.trim(start + REPLAY * 3);
        assert_eq!(log.entries.iter().map(|entry| entry.seq).collect::<Vec<_>>(), [log.position.seq]);
        assert!(!log.trim(start + REPLAY * 3 + IDLE_LIFE));
    }
}
