//! Commits the changes of many chats to PostgreSQL as one statement.
//!
//! Changes with the same statements gather while the group before them is on its way, so none waits for a timer.
//! A member that the group did not commit, for whatever reason of its own, then goes alone.

mod statement;

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{Commit, Guarded, Row, postgres::Pool};
use crate::{Error, Result, counters};

const MAX_MEMBERS: usize = 64;

/// The members that wait, by the texts of their statements. While a key is here, a task is sending its groups.
#[derive(Default)]
pub(super) struct Groups(Mutex<HashMap<String, Vec<Member>>>);

struct Member {
    guarded: Guarded,
    verdict: oneshot::Sender<Verdict>,
}

pub(super) enum Verdict {
    Settled(Result<Commit>),
    GoesAlone(Guarded),
}

pub(super) async fn commit(pool: &Arc<Pool>, guarded: Guarded) -> Result<Verdict> {
    let key: String = guarded.parts().map(|part| &*part.text).collect();
    let (sender, verdict) = oneshot::channel();
    {
        let mut groups = pool.groups.0.lock();
        let waiting = groups.entry(key).or_insert_with_key(|key| {
            tokio::spawn(send_groups(pool.clone(), key.clone()));
            Vec::new()
        });
        waiting.push(Member { guarded, verdict: sender });
    }
    verdict.await.map_err(Error::internal)
}

async fn send_groups(pool: Arc<Pool>, key: String) {
    let mut text = None;
    while let Some(members) = pool.groups.take(&key) {
        let text = text.get_or_insert_with(|| statement::text_for(&members[0].guarded));
        let rows = match text {
            Some(text) => send(&pool, text, &members).await,
            None => Ok(Vec::new()),
        };
        settle(members, rows);
    }
}

impl Groups {
    /// Returns the next group, which is never empty, or else gives the key up.
    fn take(&self, key: &str) -> Option<Vec<Member>> {
        let mut groups = self.0.lock();
        let waiting = groups.get_mut(key)?;
        if waiting.is_empty() {
            groups.remove(key);
            return None;
        }
        Some(waiting.drain(..waiting.len().min(MAX_MEMBERS)).collect())
    }
}

/// Returns the rows of each member, as far as the last that has any.
async fn send(pool: &Arc<Pool>, text: &str, members: &[Member]) -> Result<Vec<Vec<Row>>> {
    counters::commit();
    let statement = statement::bind(text, members.iter().map(|member| &member.guarded));
    let mut rows_by_member: Vec<Vec<Row>> = Vec::new();
    for row in pool.fetch(&statement).await? {
        let place = row.get::<u32>("member")? as usize;
        rows_by_member.resize_with(rows_by_member.len().max(place), Vec::new);
        rows_by_member[place - 1].push(row);
    }
    Ok(rows_by_member)
}

fn settle(members: Vec<Member>, rows: Result<Vec<Vec<Row>>>) {
    let (rows, outage) = match rows {
        Ok(rows) => (rows, None),
        Err(error) if error.is_transient() => (Vec::new(), Some(error)),
        Err(error) => {
            tracing::warn!(%error, "a group of commits failed, so each is tried alone");
            (Vec::new(), None)
        }
    };
    let mut rows = rows.into_iter();
    for Member { guarded, verdict } in members {
        let own = rows.next().unwrap_or_default();
        // This fails only if the member has stopped waiting.
        let _ = verdict.send(match &outage {
            Some(error) => Verdict::Settled(Err(error.clone())),
            None if own.is_empty() => Verdict::GoesAlone(guarded),
            None => Verdict::Settled(Commit::of_one_statement(own, guarded.read.is_some())),
        });
    }
}
