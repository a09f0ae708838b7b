//! Starts answers at a fixed rate, whatever becomes of them, and gathers what they cost.

use std::time::Duration;

use tokio::{
    task::JoinSet,
    time::{Instant, sleep_until, timeout},
};

use super::{client::Timing, mock::Pace, subject::Subject};

/// An answer that is this much later than its pace counts as failed.
const LATE_TIMEOUT: Duration = Duration::from_secs(120);

#[derive(Clone, Copy)]
pub struct Load {
    pub answers: u32,
    pub pace: Pace,
    pub started_over: Duration,
}

pub struct Outcome {
    pub timings: Vec<Timing>,
    pub failed: usize,
    /// The CPU time for each answer, in milliseconds, in the order of the subject's parts.
    pub cpu_by_part: Vec<f64>,
    pub elapsed: Duration,
}

impl Load {
    pub const fn new(answers: u32, pace: Pace, started_over_seconds: u64) -> Self {
        Self { answers, pace, started_over: Duration::from_secs(started_over_seconds) }
    }

    pub async fn run(self, subject: &Subject) -> Outcome {
        let cpu_before = subject.cpu_by_part();
        let started = Instant::now();
        let mut answers = JoinSet::new();
        for number in 0..self.answers {
            sleep_until(started + self.started_over * number / self.answers).await;
            let target = subject.target_of(number).clone();
            let limit = self.pace.gap * self.pace.chunks + LATE_TIMEOUT;
            answers.spawn(timeout(limit, async move { target.answer(self.pace).await }));
        }
        let mut timings = Vec::new();
        let mut failed = 0;
        for answer in answers.join_all().await {
            match answer.unwrap_or_else(|late| Err(late.into())) {
                Ok(timing) => timings.push(timing),
                Err(error) if failed == 0 => {
                    eprintln!("an answer failed: {error:#}");
                    failed += 1;
                }
                Err(_) => failed += 1,
            }
        }
        let per_answer = |(after, before): (Duration, Duration)| {
            after.saturating_sub(before).as_secs_f64() * 1000.0 / f64::from(self.answers)
        };
        let cpu_by_part = subject.cpu_by_part().into_iter().zip(cpu_before).map(per_answer).collect();
        Outcome { timings, failed, cpu_by_part, elapsed: started.elapsed() }
    }

    /// Runs the load, and also returns the memory of each part, in KiB, at the moment when their sum was
    /// highest.
    pub async fn run_watching_memory(self, subject: &Subject) -> (Outcome, Vec<f64>) {
        let mut peak = Vec::new();
        let watch = async {
            loop {
                tokio::time::sleep(Duration::from_secs(2)).await;
                let now = subject.memory_by_part().await;
                if now.iter().sum::<f64>() > peak.iter().sum() {
                    peak = now;
                }
            }
        };
        tokio::select! {
            outcome = self.run(subject) => (outcome, peak),
            never = watch => never,
        }
    }
}

impl Outcome {
    pub fn cpu(&self) -> f64 {
        self.cpu_by_part.iter().sum()
    }

    /// Returns a quantile of the chunks' delays, in milliseconds.
    pub fn chunk_delay(&self, quantile: f64) -> f64 {
        quantile_of(
            self.timings.iter().flat_map(|timing| &timing.delays).map(|&delay| f64::from(delay) / 1000.0),
            quantile,
        )
    }

    /// Returns a quantile of the time from a question to its first chunk, in milliseconds.
    pub fn first_chunk(&self, quantile: f64) -> f64 {
        quantile_of(
            self.timings.iter().map(|timing| (timing.first_chunk_at - timing.asked_at) as f64 / 1000.0),
            quantile,
        )
    }

    /// Returns the most answers that were between their first chunk and their end at one moment.
    pub fn most_open(&self) -> f64 {
        let mut steps: Vec<_> = self
            .timings
            .iter()
            .flat_map(|timing| [(timing.first_chunk_at, 1), (timing.ended_at, -1)])
            .collect();
        steps.sort_unstable();
        let open = steps.into_iter().scan(0, |open, (_, step)| {
            *open += step;
            Some(*open)
        });
        open.max().unwrap_or(0).into()
    }
}

pub fn quantile_of(values: impl IntoIterator<Item = f64>, quantile: f64) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_unstable_by(f64::total_cmp);
    let index = (values.len().saturating_sub(1) as f64 * quantile).round() as usize;
    values.get(index).copied().unwrap_or(f64::NAN)
}
