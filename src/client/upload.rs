//! A user's file, or standard input, on its way to the server.

use std::{
    fs::File,
    io::{IsTerminal, Read, stdin},
    path::Path,
};

use anyhow::{Context, Result};
use askd_core::model::MAX_FILE_BYTES;
use bytes::Bytes;
use reqwest::{
    Method,
    multipart::{Form, Part},
};

use super::Client;

pub struct Upload {
    pub name: String,
    pub content: Bytes,
}

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether something has been piped in that nobody has read. It stays unread.
pub fn has_unread_input() -> bool {
    !stdin().is_terminal() && rustix::io::ioctl_fionread(stdin()).is_ok_and(|bytes| bytes > 0)
}

impl Upload {
    /// Reads the file once, since it may be a pipe.
    pub fn read(path: &Path) -> Result<Self> {
        let cannot = || format!("cannot read {}", path.display());
        let (name, source): (_, Box<dyn Read>) = if is_standard_input(path) {
            ("stdin".into(), Box::new(stdin()))
        } else {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            (name, Box::new(File::open(path).with_context(cannot)?))
        };
        let mut content = Vec::new();
        source.take(MAX_FILE_BYTES + 1).read_to_end(&mut content).with_context(cannot)?;
        let limit = MAX_FILE_BYTES >> 20;
        anyhow::ensure!(content.len() as u64 <= MAX_FILE_BYTES, "{name} is past the limit of {limit} MiB");
        Ok(Self { name, content: content.into() })
    }

    /// Converts a text from the encoding that is named. Any other file stays as it is.
    pub fn in_utf8(self, encoding: Option<&str>) -> Result<Self> {
        if encoding.is_none() || self.content.starts_with(b"%PDF") {
            return Ok(self);
        }
        let text = askd_tabular::read_text(&self.content, encoding)?.text;
        let is_binary = text.contains('\0');
        Ok(if is_binary { self } else { Self { content: text.into_owned().into(), name: self.name } })
    }
}

impl Client {
    pub(super) async fn upload(&self, Upload { name, content }: Upload) -> Result<askd_core::model::File> {
        let form = || {
            let part = Part::stream(content.clone()).file_name(name.clone());
            Form::new().percent_encode_noop().part("file", part)
        };
        let sent = self.send(|| self.request(Method::POST, "/v1/files").multipart(form())).await;
        sent.with_context(|| format!("cannot upload {name}"))
    }
}
