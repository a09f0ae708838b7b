//! One call to a model, from the request to the last byte.

use std::{pin::Pin, time::Duration};

use tokio::time::{Instant, Sleep, sleep_until, timeout};

use crate::{
    Connection, Endpoint, EndpointOptions, Error, Prepared, Reply, Request, connection::scrub,
    fit::prefix_mark, http::Body, reader::Reader,
};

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
    options: &'a EndpointOptions,
    body: Option<Body>,
    /// The hash of the prompt, if the model's reasoning is bound to it.
    prefix: Option<u64>,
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
        let options = EndpointOptions::none();
        let (prepared, _) = Prepared::new(endpoint, options, request);
        Self::open(client, endpoint, options, prepared).await
    }

    /// Does the same with a request that has been prepared for `connection`.
    pub async fn send(connection: Connection<'a>, prepared: Prepared) -> Result<Self, Error> {
        Self::open(connection.client, connection.endpoint, connection.options, prepared).await
    }

    async fn open(
        client: &reqwest::Client,
        endpoint: &'a Endpoint,
        options: &'a EndpointOptions,
        Prepared { route, body, format, prefix, reply }: Prepared,
    ) -> Result<Self, Error> {
        let started = Instant::now();
        let is_answered = reply.is_some();
        let mut call = Self {
            endpoint,
            options,
            body: None,
            prefix,
            reader: Reader::new(format, reply.map_or_else(Reply::default, |reply| *reply)),
            started,
            last_event: started,
            timer: Box::pin(sleep_until(started)),
        };
        if is_answered {
            return Ok(call);
        }
        let (deadline, (name, seconds)) = call.deadline();
        let sending = Connection { client, endpoint, options }.send(endpoint.url(&route), Some(body));
        let body = tokio::time::timeout_at(deadline, sending).await;
        let body = body.unwrap_or_else(|_| Err(Error::timed_out(name, seconds)));
        call.body = Some(body.map_err(|error| scrub(endpoint, options, error))?);
        Ok(call)
    }

    pub fn reply(&self) -> &Reply {
        self.reader.reply()
    }

    /// Ends the call, wherever it is, and returns what has arrived.
    pub fn into_reply(self) -> Reply {
        let mut reply = self.reader.into_reply();
        if !reply.echo.is_empty() {
            reply.echo.extend(self.prefix.map(prefix_mark));
        }
        reply
    }

    /// Waits for more of the reply. Nothing is lost if this future is dropped.
    pub async fn advance(&mut self) -> Result<Progress, Error> {
        self.read().await.map_err(|error| scrub(self.endpoint, self.options, error))
    }

    async fn read(&mut self) -> Result<Progress, Error> {
        loop {
            let Some(body) = &mut self.body else { return Ok(Progress::Done) };
            if self.reader.is_over() {
                // The answer is complete, so it does not matter whether the body closes in time.
                let _ = timeout(CLOSE_WAIT, body.chunk()).await;
                self.reader.finish()?;
                return Ok(Progress::Done);
            }
            tokio::select! {
                biased;
                () = &mut self.timer => match self.check_deadline() {
                    // A server that leaves the connection open after the whole answer has lost nothing.
                    Err(_) if self.reader.is_whole() => {
                        self.reader.finish()?;
                        return Ok(Progress::Done);
                    }
                    checked => checked?,
                },
                chunk = body.chunk() => {
                    let Some(bytes) = chunk? else {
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
