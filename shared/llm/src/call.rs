//! One call to a model, from the request to the last byte.

use std::{pin::Pin, time::Duration};

use tokio::time::{Instant, Sleep, sleep_until, timeout};

use crate::{Endpoint, Error, Kind, Reply, Request, dialect, echo, http, reader::Reader};

/// How long to wait for the body to close after its end marker. A closed body leaves its
/// connection fit for the next call.
const CLOSE_WAIT: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// The reply may have grown, and more is to come.
    More,
    Done,
}

/// Dropping a call closes its connection.
pub struct Call<'a> {
    endpoint: &'a Endpoint,
    response: Option<reqwest::Response>,
    reader: Reader,
    started: Instant,
    last_event: Instant,
    /// The timer is set to the nearest deadline and moved only when it fires, so that a chunk costs no new timer.
    timer: Pin<Box<Sleep>>,
}

impl<'a> Call<'a> {
    /// Sends the request and waits for the reply's headers.
    ///
    /// The connect timeout is set on `client`, and not here.
    pub async fn start(
        client: &reqwest::Client,
        endpoint: &'a Endpoint,
        request: Request,
    ) -> Result<Self, Error> {
        let started = Instant::now();
        let reply = if endpoint.kind == Kind::Echo { echo::reply(&request) } else { Reply::default() };
        let mut call = Self {
            endpoint,
            response: None,
            reader: Reader::new(endpoint.kind.vendor().dialect, reply),
            started,
            last_event: started,
            timer: Box::pin(sleep_until(started)),
        };
        if endpoint.kind == Kind::Echo {
            return Ok(call);
        }
        let (route, body) = dialect::chat_request(endpoint, &request);
        drop(request);
        let (deadline, (name, seconds)) = call.deadline();
        let response =
            tokio::time::timeout_at(deadline, http::send(client, endpoint, endpoint.url(&route), Some(body)))
                .await;
        let response = response.unwrap_or_else(|_| Err(Error::timed_out(name, seconds)));
        call.response = Some(response.map_err(|error| endpoint.scrub(error))?);
        Ok(call)
    }

    pub fn reply(&self) -> &Reply {
        self.reader.reply()
    }

    /// Ends the call, wherever it is, and returns what has arrived.
    pub fn into_reply(self) -> Reply {
        self.reader.into_reply()
    }

    /// Waits for more of the reply. Nothing is lost if this future is dropped.
    pub async fn advance(&mut self) -> Result<Progress, Error> {
        self.read().await.map_err(|error| self.endpoint.scrub(error))
    }

    async fn read(&mut self) -> Result<Progress, Error> {
        loop {
            let Some(response) = &mut self.response else { return Ok(Progress::Done) };
            if self.reader.is_over() {
                // The answer is complete, so it does not matter whether the body closes in time.
                let _ = timeout(CLOSE_WAIT, response.chunk()).await;
                self.reader.finish()?;
                return Ok(Progress::Done);
            }
            tokio::select! {
                biased;
                () = &mut self.timer => self.check_deadline()?,
                chunk = response.chunk() => {
                    // A connection that breaks after the whole answer has arrived has lost nothing.
                    let Ok(Some(bytes)) = chunk else {
                        self.reader.finish()?;
                            return Ok(Progress::Done);
                    };
                    let had_output = self.reply().has_output();
                    if self.reader.feed(&bytes)? > 0 {
                        self.last_event = Instant::now();
                        if !had_output {
                            self.check_deadline()?;
                        }
                        return Ok(Progress::More);
                    }
                }
            }
        }
    }

    fn check_deadline(&mut self) -> Result<(), Error> {
        let (deadline, (name, seconds)) = self.deadline();
        if deadline <= Instant::now() {
            return Err(Error::timed_out(name, seconds));
        }
        self.timer.as_mut().reset(deadline);
        Ok(())
    }

    /// Returns the nearest deadline, with the name and value of the timeout behind it.
    fn deadline(&self) -> (Instant, (&'static str, f64)) {
        let timeouts = self.endpoint.timeouts;
        let after =
            |start: Instant, name, seconds| (start + Duration::from_secs_f64(seconds), (name, seconds));
        let total = after(self.started, "total_seconds", timeouts.total_seconds);
        let next = if self.reply().has_output() {
            after(self.last_event, "idle_seconds", timeouts.idle_seconds)
        } else {
            after(self.started, "first_chunk_seconds", timeouts.first_chunk_seconds)
        };
        if total.0 < next.0 { total } else { next }
    }
}
