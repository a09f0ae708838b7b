mod recordings;
mod requests;
mod streams;

use crate::{Dialect, Endpoint, Error, Kind, Reply, Timeouts, reader::Reader};

fn read<'a>(dialect: Dialect, pieces: impl IntoIterator<Item = &'a [u8]>) -> Result<Reply, Error> {
    let mut reader = Reader::new(dialect, Reply::default());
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
