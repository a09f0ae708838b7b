//! An Office file is a zip archive of XML parts, which name each other in lists of relationships.

use std::io::{BufReader, Cursor, Read};

use quick_xml::{
    XmlVersion,
    events::{BytesStart, Event},
};
use zip::ZipArchive;

use crate::{Error, Result};

/// The most XML that is read of one file, however often its parts name each other.
pub(crate) const MAX_XML_BYTES: u64 = 200 << 20;
/// Opening a part costs about as much as reading this much.
const BYTES_PER_PART: u64 = 16 << 10;
const MAX_RELATIONSHIPS: usize = 50_000;

pub(crate) fn unreadable(why: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("it is not a readable Office file: {why}"))
}

pub(crate) struct Package<'a> {
    archive: ZipArchive<Cursor<&'a [u8]>>,
    room: u64,
}

pub(crate) struct Relationship {
    pub id: String,
    /// The last word of its type, such as `slide` or `footnotes`.
    pub kind: String,
    pub part: String,
}

impl<'a> Package<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        Ok(Self { archive: ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?, room: MAX_XML_BYTES })
    }

    pub fn has(&self, part: &str) -> bool {
        self.archive.index_for_name(part).is_some()
    }

    /// Visits each event of the part's XML. An empty element gives a start and an end.
    pub fn read(&mut self, part: &str, mut visit: impl FnMut(Event) -> Result<()>) -> Result<()> {
        let too_large =
            || Error::TooLarge(format!("unzipped, it is past the limit of {} MiB", MAX_XML_BYTES >> 20));
        self.room = self.room.checked_sub(BYTES_PER_PART).ok_or_else(too_large)?;
        let content = self.archive.by_name(part).map_err(|why| unreadable(format!("{part:.100}: {why}")))?;
        let mut xml = quick_xml::Reader::from_reader(BufReader::new(content.take(self.room)));
        xml.config_mut().expand_empty_elements = true;
        let mut buffer = Vec::new();
        let mut depth = 0_usize;
        let read = loop {
            match xml.read_event_into(&mut buffer) {
                Ok(Event::Eof) if depth == 0 => break Ok(()),
                Ok(Event::Eof) => break Err(unreadable(format!("{part:.100} is cut short"))),
                Ok(Event::Start(_)) if depth > 1000 => break Err(unreadable("it is nested too deeply")),
                Ok(event) => {
                    depth += usize::from(matches!(event, Event::Start(_)));
                    depth = depth.saturating_sub(usize::from(matches!(event, Event::End(_))));
                    visit(event)?;
                }
                Err(why) => break Err(unreadable(why)),
            }
            buffer.clear();
        };
        self.room = xml.get_ref().get_ref().limit();
        if self.room == 0 { Err(too_large()) } else { read }
    }

    /// Returns the parts that `part` names. The package's own are those of the part with no name.
    pub fn relationships(&mut self, part: &str) -> Result<Vec<Relationship>> {
        let (folder, name) = part.split_at(part.rfind('/').map_or(0, |slash| slash + 1));
        let list = format!("{folder}_rels/{name}.rels");
        let mut found = Vec::new();
        if !self.has(&list) {
            return Ok(found);
        }
        self.read(&list, |event| {
            if let Event::Start(tag) = event
                && let [Some(id), Some(kind), Some(target)] =
                    ["Id", "Type", "Target"].map(|name| attribute(&tag, name))
            {
                let kind = kind.rsplit('/').next().unwrap_or_default().into();
                found.push(Relationship { id, kind, part: resolve(folder, &target) });
            }
            if found.len() > MAX_RELATIONSHIPS { Err(unreadable("it has too many parts")) } else { Ok(()) }
        })?;
        Ok(found)
    }
}

fn resolve(folder: &str, target: &str) -> String {
    let folder = if target.starts_with('/') { "" } else { folder };
    let mut steps = Vec::new();
    for step in folder.split('/').chain(target.split('/')) {
        match step {
            "" | "." => {}
            ".." => drop(steps.pop()),
            _ => steps.push(step),
        }
    }
    // No real part has so long a name, and each relationship would hold a copy of it.
    format!("{:.300}", steps.join("/"))
}

/// Returns the last attribute with this name, whatever its prefix.
pub(crate) fn attribute(tag: &BytesStart, name: &str) -> Option<String> {
    let mut attributes = tag.attributes();
    let found = attributes
        .with_checks(false)
        .flatten()
        .filter(|found| found.key.local_name().as_ref() == name)
        .last()?;
    Some(found.normalized_value(XmlVersion::Implicit1_0).ok()?.into())
}
