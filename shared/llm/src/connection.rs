//! The way to one provider, and a request that is ready to go there.

use crate::{
    Call, Endpoint, EndpointOptions, Error, Kind, Progress, Refusal, Reply, Request, Warning, dialect,
    dialect::Format, echo, fit::Fitted, profile::Features, refusal,
};

/// A call that needs more changes than this is not going to be taken.
const MAX_REFUSALS: usize = 8;
/// A shorter header, such as a version, is no secret, and blanking it would garble an error.
const MIN_SECRET_BYTES: usize = 8;

/// The connect timeout is set on `client`, and not taken from the endpoint.
#[derive(Clone, Copy)]
pub struct Connection<'a> {
    pub client: &'a reqwest::Client,
    pub endpoint: &'a Endpoint,
    pub options: &'a EndpointOptions,
}

/// A request that has been fitted to its model and written in its wire format.
pub struct Prepared {
    pub(crate) route: String,
    pub(crate) body: String,
    pub(crate) format: Format,
    pub(crate) prefix: Option<u64>,
    /// The built-in provider has its reply at once.
    pub(crate) reply: Option<Box<Reply>>,
}

/// What went into a request. It is needed again to understand a refusal.
#[derive(Clone, Debug, Default)]
pub struct Sent {
    /// What had to be left out or changed.
    pub warnings: Vec<Warning>,
    /// Whether the request asks for its instructions to be cached, at a price.
    pub caches_instructions: bool,
    pub(crate) format: Format,
    pub(crate) features: Features,
    pub(crate) max_tokens: Option<u32>,
    pub(crate) settings: u64,
}

impl Prepared {
    /// Returns the bytes of the request's body.
    pub fn size(&self) -> usize {
        self.body.len()
    }

    pub fn new(endpoint: &Endpoint, options: &EndpointOptions, request: Request) -> (Self, Sent) {
        let reply = (endpoint.kind == Kind::Echo).then(|| echo::reply(&request).into());
        let fitted = Fitted::new(endpoint.kind, options.api, request);
        let (route, body) = dialect::chat_request(endpoint.kind, &fitted);
        let features = refusal::features_in(&fitted, &body, options.api.is_none());
        let Fitted { request, format, prefix, settings, warnings, .. } = fitted;
        let sent = Sent {
            warnings,
            caches_instructions: request.cache.instructions > 0,
            format,
            features,
            max_tokens: request.params.max_tokens,
            settings,
        };
        // The request's files are freed before the body is written out, which makes another copy of them.
        drop(request);
        (Self { route, body: body.to_string(), format, prefix, reply }, sent)
    }
}

impl Sent {
    /// Returns the limit on the reply that the provider was given.
    pub fn max_tokens(&self) -> Option<u32> {
        self.max_tokens
    }

    /// Moves reasoning that ends with a tag, but began without one, out of a whole reply's text. Says whether
    /// there was any. Those who have followed the text as it grew must then be told to drop it.
    pub fn separate_reasoning(&self, reply: &mut Reply) -> bool {
        self.format == Format::Chat && dialect::separate_unopened_reasoning(reply)
    }
}

impl<'a> Connection<'a> {
    /// Makes a connection that has no options.
    pub fn new(client: &'a reqwest::Client, endpoint: &'a Endpoint) -> Self {
        Self { client, endpoint, options: EndpointOptions::none() }
    }

    /// Waits for a whole reply, and tries again without whatever the provider refuses by name. Returns those
    /// refusals too, for the caller to remember.
    pub async fn complete(self, mut request: Request) -> Result<(Reply, Vec<Refusal>), Error> {
        let known = request.refusals.len();
        loop {
            let (prepared, sent) = Prepared::new(self.endpoint, self.options, request.clone());
            let error = match self.whole_reply(prepared).await {
                Ok(mut reply) => {
                    sent.separate_reasoning(&mut reply);
                    reply.warnings.extend(sent.warnings);
                    return Ok((reply, request.refusals.split_off(known)));
                }
                Err(error) => error,
            };
            match sent.refusal_in(&error) {
                Some(refusal) if request.refusals.len() - known < MAX_REFUSALS => {
                    request.refusals.push(refusal)
                }
                _ => return Err(error),
            }
        }
    }

    async fn whole_reply(self, prepared: Prepared) -> Result<Reply, Error> {
        let mut call = Call::send(self, prepared).await?;
        while call.advance().await? == Progress::More {}
        Ok(call.into_reply())
    }
}

/// Makes an error fit to be stored and shown.
pub(crate) fn scrub(endpoint: &Endpoint, options: &EndpointOptions, error: Error) -> Error {
    let headers = options.headers.values().filter_map(|value| value.to_str().ok());
    let tokens = headers.flat_map(|value| value.split(' ')).filter(|word| word.len() >= MIN_SECRET_BYTES);
    error.without(endpoint.secrets().chain(tokens))
}
