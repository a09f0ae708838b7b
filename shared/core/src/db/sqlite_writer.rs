//! SQLite's single writer, with group commit.
//!
//! Transactions that queue up run one after another inside one real transaction, each behind a
//! savepoint, and share one sync to disk. None of them is told that it has committed before that.

use std::{sync::Arc, time::Duration};

use tokio::sync::{Mutex, OwnedMutexGuard, oneshot};

use super::Connection;
use crate::{Error, Result};

/// While transactions overlap, a group stays open this long for more. One by itself never waits.
const LINGER: Duration = Duration::from_millis(3);

#[derive(Clone)]
pub(super) struct SqliteWriter(Arc<Mutex<Writer>>);

struct Writer {
    connection: Connection,
    /// Those whose work waits in the open transaction.
    group: Vec<oneshot::Sender<Result<()>>>,
    last_group_was_shared: bool,
}

impl SqliteWriter {
    pub fn new(connection: Connection) -> Self {
        Self(Arc::new(Mutex::new(Writer { connection, group: Vec::new(), last_group_was_shared: false })))
    }

    pub async fn begin(&self) -> Result<SqliteTx> {
        let writer = self.0.clone().lock_owned().await;
        let start = match writer.group.len() {
            0 => "BEGIN IMMEDIATE".into(),
            place => format!("SAVEPOINT member_{place}"),
        };
        let mut tx = SqliteTx(Some(writer));
        tx.connection().command(&start).await?;
        Ok(tx)
    }
}

impl Writer {
    async fn end_group(&mut self, outcome: Result<()>) {
        if outcome.is_err() {
            // This fails only if SQLite has already rolled back by itself.
            let _ = self.connection.command("ROLLBACK").await;
        }
        self.last_group_was_shared = self.group.len() > 1;
        for member in self.group.drain(..) {
            let _ = member.send(outcome.clone());
        }
    }
}

pub(crate) struct SqliteTx(Option<OwnedMutexGuard<Writer>>);

impl SqliteTx {
    pub(super) fn connection(&mut self) -> &mut Connection {
        &mut self.0.as_mut().expect("held until commit or drop").connection
    }

    pub(super) async fn commit(mut self) -> Result<()> {
        let mut writer = self.0.take().expect("held until commit or drop");
        let (member, committed) = oneshot::channel();
        writer.group.push(member);
        if writer.group.len() == 1 {
            // The lock is fair, so all who wait for it now join the group before this task commits.
            let shared = OwnedMutexGuard::mutex(&writer).clone();
            let lingers = writer.last_group_was_shared;
            tokio::spawn(async move {
                if lingers {
                    tokio::time::sleep(LINGER).await;
                }
                let mut writer = shared.lock().await;
                if !writer.group.is_empty() {
                    let outcome = writer.connection.command("COMMIT").await;
                    writer.end_group(outcome).await;
                }
            });
        }
        drop(writer);
        committed.await.map_err(Error::database_unavailable)?
    }
}

impl Drop for SqliteTx {
    fn drop(&mut self) {
        let Some(mut writer) = self.0.take() else { return };
        tokio::spawn(async move {
            let undo = match writer.group.len() {
                0 => "ROLLBACK".into(),
                place => format!("ROLLBACK TO member_{place}; RELEASE member_{place}"),
            };
            if let Err(error) = writer.connection.command(&undo).await {
                writer.end_group(Err(Error::database_unavailable(error))).await;
            }
        });
    }
}
