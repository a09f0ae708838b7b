//! A reply's bytes, unpacked if a server or a proxy has compressed them unasked.

use std::io::{self, Write};

use bytes::Bytes;
use flate2::write::{MultiGzDecoder, ZlibDecoder};
use reqwest::{Response, header::HeaderMap};

use crate::{Error, ErrorKind, reader::too_large};

/// No text starts with this, so it marks gzip even where the header is missing or wrong.
const GZIP_START: u8 = 0x1f;
/// One byte unpacks to a thousand at most, so a piece of this size stays below the limit on an event.
const PIECE_BYTES: usize = 2048;
/// Padding counts against no other limit, and a small reply could hold gigabytes of it.
const MAX_UNPACKED_BYTES: usize = 64 << 20;

pub(crate) struct Body {
    response: Response,
    packing: Packing,
}

enum Packing {
    /// No byte has come yet.
    Unknown {
        says_deflate: bool,
    },
    Plain,
    Packed(Box<Unpacker>),
}

struct Unpacker {
    decoder: Decoder,
    unread: Bytes,
    unpacked_bytes: usize,
}

enum Decoder {
    Gzip(MultiGzDecoder<Vec<u8>>),
    Deflate(ZlibDecoder<Vec<u8>>),
}

impl Body {
    pub fn new(response: Response, headers: &HeaderMap) -> Self {
        let says_deflate = headers.get("content-encoding").is_some_and(|encoding| encoding == "deflate");
        Self { response, packing: Packing::Unknown { says_deflate } }
    }

    /// Returns `None` once the connection has closed or broken. Only the bytes can tell whether the reply was
    /// whole by then. Nothing is lost if this future is dropped.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, Error> {
        loop {
            if let Packing::Packed(unpacker) = &mut self.packing
                && !unpacker.unread.is_empty()
            {
                // Much can be unpacked without a wait for the network, and other streams must have their turn.
                tokio::task::consume_budget().await;
                return unpacker.next_piece().map(Some);
            }
            let Ok(Some(bytes)) = self.response.chunk().await else { return Ok(None) };
            if let (Packing::Unknown { says_deflate }, Some(&first)) = (&self.packing, bytes.first()) {
                self.packing = match first {
                    GZIP_START => Packing::with(Decoder::Gzip(MultiGzDecoder::new(Vec::new()))),
                    _ if *says_deflate => Packing::with(Decoder::Deflate(ZlibDecoder::new(Vec::new()))),
                    _ => Packing::Plain,
                };
            }
            match &mut self.packing {
                Packing::Packed(unpacker) => unpacker.unread = bytes,
                _ => return Ok(Some(bytes)),
            }
        }
    }

    pub async fn read_up_to(mut self, limit: usize) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        while bytes.len() < limit
            && let Some(chunk) = self.chunk().await?
        {
            bytes.extend_from_slice(&chunk);
        }
        Ok(bytes)
    }
}

impl Packing {
    fn with(decoder: Decoder) -> Self {
        Self::Packed(Box::new(Unpacker { decoder, unread: Bytes::new(), unpacked_bytes: 0 }))
    }
}

impl Unpacker {
    fn next_piece(&mut self) -> Result<Bytes, Error> {
        let piece = self.unread.split_to(PIECE_BYTES.min(self.unread.len()));
        let unpacked = self.decoder.unpack(&piece).map_err(|error| {
            Error::new(ErrorKind::StreamCut, format!("the provider's compressed reply is damaged: {error}"))
        })?;
        self.unpacked_bytes += unpacked.len();
        if self.unpacked_bytes > MAX_UNPACKED_BYTES {
            return Err(too_large("the provider's compressed reply", MAX_UNPACKED_BYTES));
        }
        Ok(unpacked.into())
    }
}

impl Decoder {
    fn unpack(&mut self, piece: &[u8]) -> io::Result<Vec<u8>> {
        let writer: &mut dyn Write = match self {
            Self::Gzip(decoder) => decoder,
            Self::Deflate(decoder) => decoder,
        };
        writer.write_all(piece)?;
        writer.flush()?;
        Ok(std::mem::take(match self {
            Self::Gzip(decoder) => decoder.get_mut(),
            Self::Deflate(decoder) => decoder.get_mut(),
        }))
    }
}
