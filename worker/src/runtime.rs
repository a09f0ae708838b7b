//! apalis, and the thin backend through which it gets its tasks.
//!
//! apalis-redis is not used: it fails with thousands of jobs waiting, and exits when Redis stalls.
//! The queue, its limits and its recovery are askd's own, so all that apalis needs is a channel.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use apalis::prelude::{
    Backend, Data, Identity, ParallelizeExt, RandomId, Task, TaskBuilder, TaskId, WorkerBuilder,
    WorkerContext,
};
use apalis_core::backend::{BackendConfig, finalize::Ephemeral};
use futures_util::{FutureExt, StreamExt, future::BoxFuture};
use tokio::sync::mpsc;

use crate::{Worker, dispatcher::Ticket};

/// Gives the way in for tickets, and the runtime that runs each as a task of its own.
pub fn new(worker: Arc<Worker>) -> (mpsc::UnboundedSender<Ticket>, BoxFuture<'static, ()>) {
    // Each ticket holds a permit, which is what bounds the channel.
    let (tickets, received) = mpsc::unbounded_channel();
    let runtime = WorkerBuilder::new(worker.core.worker_id.to_string())
        .backend(Tickets(received))
        .data(worker)
        .parallelize(tokio::spawn)
        .build(handle);
    let events = runtime.stream().for_each(|event| {
        if let Err(error) = event {
            tracing::error!(%error, "the worker's runtime failed");
        }
        std::future::ready(())
    });
    (tickets, events.boxed())
}

async fn handle(ticket: Ticket, worker: Data<Arc<Worker>>) {
    worker.run_ask(ticket).await;
}

struct Tickets(mpsc::UnboundedReceiver<Ticket>);

impl Backend for Tickets {
    type Task = Task<Ticket>;
    type Error = Infallible;

    fn poll_ready(&mut self, _: &mut Context, _: &WorkerContext) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn poll_next(
        &mut self,
        context: &mut Context,
        _: &WorkerContext,
    ) -> Poll<Option<Result<Self::Task, Infallible>>> {
        let task =
            |ticket| Ok(TaskBuilder::new(ticket).task_id(TaskId::from_string(RandomId::default())).build());
        self.0.poll_recv(context).map(|ticket| ticket.map(task))
    }

    fn poll_close(&mut self, _: &mut Context, _: &WorkerContext) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }
}

impl BackendConfig for Tickets {
    type Args = Ticket;
    type Id = RandomId;
    type Kind = Ephemeral;
    type Config = ();
    type Layer = Identity;

    fn config(&self) -> &() {
        &()
    }

    fn middleware(&mut self, _: &mut WorkerContext) -> Identity {
        Identity::new()
    }
}
