//! Runs each job through apalis: in a tokio task of its own, inside a span, and safe from the others' panics.
//! apalis also tracks the jobs, so the runtime ends when the dispatcher has stopped and the last job has ended.
//!
//! apalis-redis is not used: it fails with thousands of jobs waiting, and exits when Redis stalls.
//! The queue, its limits and its recovery are askd's own, so the backend here is only a channel.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use apalis::{
    layers::{catch_panic::CatchPanicLayer, tracing::TraceLayer},
    prelude::{
        Acknowledge, AcknowledgeLayer, Backend, BoxDynError, Data, ExecutionContext, Identity,
        ParallelizeExt, RandomId, Task, TaskBuilder, TaskId, WorkerBuilder, WorkerContext,
    },
};
use apalis_core::backend::{BackendConfig, finalize::Ephemeral};
use askd_core::{ClaimId, store::Claim};
use futures_util::{FutureExt, StreamExt, future::BoxFuture};
use tokio::{sync::mpsc, task::JoinHandle};
use tracing::{Instrument, Span};

use crate::{
    Worker,
    claim::{self, Assignment},
    dispatcher::JobPermit,
    running::{Registration, Running},
};

pub fn spawn(worker: Arc<Worker>, jobs: mpsc::UnboundedReceiver<JobPermit>) -> JoinHandle<()> {
    // Each layer wraps those after it. Those inside the tokio task are polled for every chunk, so the two
    // that act only at a job's start and end stay outside it.
    let runtime = WorkerBuilder::new(worker.core.worker_id.to_string())
        .backend(Jobs { received: jobs, running: worker.running.clone() })
        .data(worker.clone())
        .layer(TraceLayer::new().make_span_with(span).on_failure(()))
        .layer(AcknowledgeLayer::new(EndAfterPanic(worker)))
        .parallelize(spawn_in_span)
        .layer(CatchPanicLayer::new())
        .build(handle);
    tokio::spawn(runtime.stream().for_each(|event| {
        if let Err(error) = event {
            tracing::error!(%error, "the worker's runtime failed");
        }
        std::future::ready(())
    }))
}

async fn handle(assignment: Assignment, worker: Data<Arc<Worker>>) {
    claim::run(&worker, assignment).await;
}

fn spawn_in_span<Job: Future<Output: Send> + Send + 'static>(job: Job) -> JoinHandle<Job::Output> {
    tokio::spawn(job.in_current_span())
}

/// With `RUST_LOG=debug`, this names the ask on every line that its step logs, libraries' lines included.
/// At `info` it would be entered for every chunk, and the lines at that level name their ask themselves.
fn span(task: &Task<Assignment>) -> Span {
    let claim = task.args.claim;
    tracing::debug_span!("claim", tenant = %claim.chat.tenant, ask = %claim.ask)
}

/// Fails the ask of a job that has panicked.
#[derive(Clone)]
struct EndAfterPanic(Arc<Worker>);

impl Acknowledge<()> for EndAfterPanic {
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<(), Infallible>>;

    fn ack(&mut self, outcome: &Result<(), BoxDynError>, context: &ExecutionContext) -> Self::Future {
        // The handler deals with its own errors, so an error here is a panic.
        let (Err(panic), Some(registration)) = (outcome, context.data().get::<Arc<Registration>>()) else {
            return std::future::ready(Ok(())).boxed();
        };
        let worker = self.0.clone();
        let cause = panic.to_string();
        let claim = registration.claim;
        async move {
            claim::fail_after_panic(&worker, claim, cause).await;
            Ok(())
        }
        .boxed()
    }
}

struct Jobs {
    received: mpsc::UnboundedReceiver<JobPermit>,
    running: Arc<Running>,
}

impl Jobs {
    fn task(&self, permit: JobPermit) -> Task<Assignment> {
        let claim = Claim { chat: permit.job.chat, ask: permit.job.ask, id: ClaimId::generate() };
        let (registration, signals) = self.running.register(claim);
        TaskBuilder::new(Assignment { claim, permit, signals })
            .task_id(TaskId::from_string(RandomId::default()))
            // The task's data outlives a panic. So the claim is not taken for a leftover while it is being failed.
            .data(Arc::new(registration))
            .build()
    }
}

impl Backend for Jobs {
    type Task = Task<Assignment>;
    type Error = Infallible;

    fn poll_ready(&mut self, _: &mut Context, _: &WorkerContext) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn poll_next(
        &mut self,
        context: &mut Context,
        _: &WorkerContext,
    ) -> Poll<Option<Result<Self::Task, Infallible>>> {
        let permit = std::task::ready!(self.received.poll_recv(context));
        Poll::Ready(permit.map(|permit| Ok(self.task(permit))))
    }

    /// apalis calls this once the channel has closed and the last job has ended. It ends only after a stop.
    fn poll_close(&mut self, _: &mut Context, worker: &WorkerContext) -> Poll<Result<(), Infallible>> {
        // This fails only for a worker that is not running.
        let _ = worker.stop();
        Poll::Ready(Ok(()))
    }
}

impl BackendConfig for Jobs {
    type Args = Assignment;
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
