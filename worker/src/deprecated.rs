//! Names from earlier releases, kept so that programs written against them still compile.

#[deprecated(since = "0.2.0", note = "use `WorkerScope`")]
pub type Duty = crate::WorkerScope;
