mod fitting;
mod odd_streams;
mod recordings;
mod refusals;
mod requests;
mod streams;

use serde_json::Value;

use crate::{
    Endpoint, EndpointOptions, Error, Kind, Prepared, Reply, Request, Sent, Timeouts, dialect::Format,
    reader::Reader,
};

fn read<'a>(format: impl Into<Format>, pieces: impl IntoIterator<Item = &'a [u8]>) -> Result<Reply, Error> {
    let mut reader = Reader::new(format.into(), Reply::default());
    for piece in pieces {
        reader.feed(piece)?;
    }
    reader.finish()?;
    let mut reply = reader.into_reply();
    // Ids that we made up differ from one reading to the next.
    for call in reply.tool_calls.iter_mut().filter(|call| call.id.len() == "call_".len() + 16) {
        call.id = "made-up".into();
    }
    Ok(reply)
}

fn endpoint(kind: Kind) -> Endpoint {
    let base_url = "http://127.0.0.1:1".into();
    let region = "us-east-1".into();
    Endpoint { kind, base_url, region, api_key: None, aws_keys: None, timeouts: Timeouts::default() }
}

/// Returns the route, the body and the record of what a provider of `kind` would be sent.
fn prepare(kind: Kind, api: Option<crate::Api>, request: &Request) -> (String, Value, Sent) {
    let options = EndpointOptions { api, ..EndpointOptions::default() };
    let (prepared, sent) = Prepared::new(&endpoint(kind), &options, request.clone());
    (prepared.route, serde_json::from_str(&prepared.body).unwrap(), sent)
}
