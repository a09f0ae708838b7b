//! The workloads that stream many answers.

use std::time::Duration;

use anyhow::Result;
use askd_testkit::Mode;

use super::{
    Trial,
    client::Target,
    load::{Load, quantile_of},
    mock::Pace,
    subject::Subject,
};

pub const WARM_UP: Load = Load::new(50, Pace::new(5, 10), 0);
pub const STEADY: Load = Load::new(1000, Pace::new(200, 50), 5);
pub const SHORT: Pace = Pace::new(40, 20);
const MIB: f64 = 1024.0;

impl Trial<'_> {
    /// Starts the subject and warms it up, so that it is past its first connections and prepared statements.
    pub(super) async fn subject(&self) -> Subject {
        let subject = Subject::start(self.kind, self.mock).await;
        WARM_UP.run(&subject).await;
        subject
    }

    pub(super) async fn steady(&mut self) {
        self.stream(STEADY).await;
    }

    pub(super) async fn short(&mut self) {
        self.stream(Load::new(3000, SHORT, 20)).await;
    }

    pub(super) async fn fast(&mut self) {
        self.stream(Load::new(400, Pace::new(500, 10), 5)).await;
    }

    /// Runs Steady in askd's own protocol and then through `/openai/v1`, each on a fresh askd.
    pub(super) async fn openai(&mut self) {
        let own = STEADY.run(&self.subject().await).await;
        let mut subject = self.subject().await;
        let tenant = subject.target.tenant();
        subject.target = Target::Gateway(tenant.at(&format!("{}/openai", tenant.url)));
        WARM_UP.run(&subject).await;
        let outcome = STEADY.run(&subject).await;
        self.record("failed", (own.failed + outcome.failed) as f64);
        self.record("CPU per answer, ms", outcome.cpu());
        self.record("CPU against askd's own protocol", outcome.cpu() / own.cpu());
        self.record("first chunk p50, ms", outcome.first_chunk(0.5));
        self.record_parts(&subject, "CPU in", &outcome.cpu_by_part);
    }

    pub(super) async fn wide(&mut self) {
        let subject = self.subject().await;
        let idle = subject.memory_by_part().await;
        let load = Load::new(9000, Pace::new(60, 500), 20);
        let (outcome, peak) = load.run_watching_memory(&subject).await;
        let streams = f64::from(load.answers);
        self.record("failed", outcome.failed as f64);
        self.record("most open at once", outcome.most_open());
        self.record_delay("first chunk p50", outcome.first_chunk(0.5));
        self.record("all memory at the peak, KiB a stream", peak.iter().sum::<f64>() / streams);
        let growth: Vec<_> = peak.iter().zip(idle).map(|(peak, idle)| (peak - idle) / streams).collect();
        self.record("growth from idle, KiB a stream", growth.iter().sum());
        self.record_parts(&subject, "growth in", &growth);
    }

    pub(super) async fn idle(&mut self) -> Result<()> {
        let subject = self.subject().await;
        let mut waits = Vec::new();
        for _ in 0..100 {
            tokio::time::sleep(Duration::from_millis(30)).await;
            let timing = subject.target.answer(Pace::new(2, 20)).await?;
            waits.push((timing.first_chunk_at - timing.asked_at) as f64 / 1000.0);
        }
        self.record_with_relay(
            "post to first chunk p50, ms",
            quantile_of(waits, 0.5),
            "over the relay's, ms",
            |a, b| a - b,
        );
        Ok(())
    }

    pub(super) async fn http2(&mut self, mode: Mode) {
        let subject = Subject::askd(mode, 1, self.mock, &self.mock.http2_url).await;
        let outcome = Load::new(2000, Pace::new(30, 500), 5).run(&subject).await;
        self.record("failed", outcome.failed as f64);
        self.record("most open at once", outcome.most_open());
        self.record("post to first chunk p99, ms", outcome.first_chunk(0.99));
        self.record("post to first chunk, longest, ms", outcome.first_chunk(1.0));
    }

    pub(super) async fn overload(&mut self) {
        // With all of them there at once, the machine works flat out from the first to the last.
        let flat_out = Load::new(8000, SHORT, 0).run(&self.subject().await).await;
        let capacity = flat_out.timings.len() as f64 / flat_out.elapsed.as_secs_f64();
        self.record("answers a second, flat out", capacity);

        // Half of them pile up, each with a socket, so this is as many as the limit of open files allows.
        let answers = 16_000;
        let load = Load {
            answers,
            pace: SHORT,
            started_over: Duration::from_secs_f64(f64::from(answers) / capacity / 2.0),
        };
        let (outcome, peak) = load.run_watching_memory(&self.subject().await).await;
        self.record("failed", (outcome.failed + flat_out.failed) as f64);
        self.record("post to first chunk p99, ms", outcome.first_chunk(0.99));
        self.record("chunk delay p99, ms", outcome.chunk_delay(0.99));
        self.record("peak memory, MiB", peak.iter().sum::<f64>() / MIB);
    }

    pub(super) async fn soak(&mut self, mode: Mode) {
        let subject = self.subject().await;
        let watch = async {
            let mut readings = Vec::new();
            for minute in 1..=10 {
                tokio::time::sleep(Duration::from_secs(60)).await;
                let memory = subject.memory_by_part().await;
                if [3, 6, 10].contains(&minute) {
                    readings.push((minute, memory));
                }
            }
            readings
        };
        // The load starts 50 answers a second, so that 500 are always open.
        let (outcome, readings) =
            tokio::join!(Load::new(30_100, Pace::new(200, 50), 602).run(&subject), watch);
        self.record("failed", outcome.failed as f64);
        let groups: &[&[&str]] = if mode == Mode::Embedded {
            &[&["serve"]]
        } else {
            &[&["api", "worker"], &["Redis"], &["PostgreSQL"]]
        };
        for (name, group) in ["askd", "Redis", "PostgreSQL"].iter().zip(groups) {
            for (minute, memory) in &readings {
                let in_group = subject.parts.iter().zip(memory).filter(|((part, _), _)| group.contains(part));
                self.record(
                    &format!("{name} at minute {minute}, MiB"),
                    in_group.map(|(_, memory)| memory).sum::<f64>() / MIB,
                );
            }
        }
    }

    pub(super) async fn spread(&mut self) {
        for workers in [1, 2, 4] {
            let mut subject = Subject::askd(Mode::ScaledOut, workers, self.mock, &self.mock.url).await;
            let outcome = Load::new(2000, Pace::new(40, 50), 10).run(&subject).await;
            let admin = subject.deployment().admin();
            let mut shares = Vec::new();
            for (_, url) in &subject.deployment().workers {
                shares.push(admin.at(url).metric("askd_asks_total{outcome=\"completed\"}").await / 20.0);
            }
            self.record(&format!("{workers} workers, smallest share, %"), quantile_of(shares.clone(), 0.0));
            self.record(&format!("{workers} workers, largest share, %"), quantile_of(shares, 1.0));
            self.record(&format!("{workers} workers, CPU per answer, ms"), outcome.cpu());
        }
    }

    async fn stream(&mut self, load: Load) {
        let subject = self.subject().await;
        let outcome = load.run(&subject).await;
        self.record("failed", outcome.failed as f64);
        self.record_with_relay("CPU per answer, ms", outcome.cpu(), "CPU against the relay", |a, b| a / b);
        self.record_parts(&subject, "CPU in", &outcome.cpu_by_part);
        self.record_delay("first chunk p50", outcome.first_chunk(0.5));
        self.record_delay("chunk delay p99", outcome.chunk_delay(0.99));
    }

    fn record_delay(&mut self, name: &str, millis: f64) {
        let comparison = format!("{name} over the relay's, ms");
        self.record_with_relay(&format!("{name}, ms"), millis, &comparison, |a, b| a - b);
    }

    fn record_parts(&mut self, subject: &Subject, label: &str, values: &[f64]) {
        // A single part would only repeat the total.
        if values.len() <= 1 {
            return;
        }
        for ((part, _), &value) in subject.parts.iter().zip(values) {
            self.record(&format!("{label} {part}"), value);
        }
    }
}
