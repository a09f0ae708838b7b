//! Parses Amazon's binary event stream.

use aws_smithy_eventstream::frame::read_message_from;
use bytes::BytesMut;

use crate::{
    Error, ErrorKind,
    reader::{Event, check_event_size},
};

#[derive(Default)]
pub(crate) struct Parser {
    unread: BytesMut,
}

impl Parser {
    pub fn feed(
        &mut self,
        bytes: &[u8],
        on_event: &mut impl FnMut(Event) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.unread.extend_from_slice(bytes);
        while let Some(&length) = self.unread.first_chunk() {
            let length = u32::from_be_bytes(length) as usize;
            check_event_size(length)?;
            if self.unread.len() < length {
                break;
            }
            let frame = read_message_from(self.unread.split_to(length)).map_err(|error| {
                Error::new(ErrorKind::StreamCut, format!("the provider sent a broken frame: {error}"))
            })?;
            let header = |name: &str| {
                let header = frame.headers().iter().find(|header| header.name().as_str() == name)?;
                Some(header.value().as_string().ok()?.as_str())
            };
            if header(":message-type").is_some_and(|kind| kind != "event") {
                let body = header(":error-message").map_or(&frame.payload()[..], str::as_bytes);
                return Err(Error::labelled(
                    header(":exception-type").or(header(":error-code")).unwrap_or_default(),
                    body,
                ));
            }
            on_event(Event { name: header(":event-type").unwrap_or_default(), data: frame.payload() })?;
        }
        Ok(())
    }

    pub fn finish(&self) -> Result<(), Error> {
        if self.unread.is_empty() { Ok(()) } else { Err(Error::cut()) }
    }
}
