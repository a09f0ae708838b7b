//! Bounds what an xlsx workbook costs to read. It stores a text, a style or a sheet once, however often that is used, so
//! its size alone says little.

use std::io::{self, BufReader, Read, Seek};

use quick_xml::events::Event;

use super::xlsx::unreadable;
use crate::{Error, Result};

/// All parts but the sheets are held in memory, at several times their size if their tags are empty. This is
/// enough for three million different texts.
const MAX_HELD_TAGS: usize = 12_000_000;
/// Each cell format is held with its own copy of a font and a number format.
const MAX_STYLE_BYTES: u64 = 200 << 20;
const STYLE_BYTES: u64 = 500;

/// The sizes that an archive states are checked first, which is quick, and then the true ones.
pub(super) fn check_size(file: &mut (impl Read + Seek), max_bytes: u64) -> Result<()> {
    let too_large = || Error::too_large_unzipped(max_bytes);
    let mut archive = zip::ZipArchive::new(file).map_err(unreadable)?;
    if archive.decompressed_size().is_some_and(|size| size > max_bytes.into()) {
        return Err(too_large());
    }
    let mut room = max_bytes;
    let mut held_tags = 0;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(unreadable)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_lowercase();
        let mut tags = TagCounter(0);
        let size = io::copy(&mut part.take(room + 1), &mut tags).map_err(unreadable)?;
        room = room.checked_sub(size).ok_or_else(too_large)?;

        let is_styles = name.ends_with("styles.xml");
        let is_sheet = name.contains("worksheets/") && !is_styles && !name.ends_with("sharedstrings.xml");
        held_tags += if is_sheet { 0 } else { tags.0 };
        if held_tags > MAX_HELD_TAGS
            || (is_styles && style_bytes(archive.by_index(index).map_err(unreadable)?) > MAX_STYLE_BYTES)
        {
            return Err(Error::TooLarge(
                "the workbook has too many different texts or styles; save it as CSV".into(),
            ));
        }
    }
    Ok(())
}

struct TagCounter(usize);

impl io::Write for TagCounter {
    fn write(&mut self, xml: &[u8]) -> io::Result<usize> {
        self.0 += xml.iter().filter(|&&byte| byte == b'<').count();
        Ok(xml.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Counts every cell format as having the largest font or number format. XML that is broken is left to the reader.
fn style_bytes(styles: impl Read) -> u64 {
    let mut xml = quick_xml::Reader::from_reader(BufReader::new(styles));
    xml.config_mut().check_end_names = false;
    xml.config_mut().allow_unmatched_ends = true;
    xml.config_mut().expand_empty_elements = true;
    let (mut formats, mut largest, mut copied_from) = (0, 0, None);
    let mut buffer = Vec::new();
    loop {
        let start = xml.buffer_position();
        match xml.read_event_into(&mut buffer) {
            Ok(Event::Start(tag)) if tag.local_name().as_ref() == "xf" => formats += 1,
            Ok(Event::Start(tag)) if matches!(tag.local_name().as_ref(), "font" | "numFmt") => {
                copied_from.get_or_insert(start);
            }
            Ok(Event::End(tag)) if matches!(tag.local_name().as_ref(), "font" | "numFmt") => {
                copied_from = None
            }
            Ok(Event::Eof) | Err(_) => return formats * (STYLE_BYTES + largest),
            Ok(_) => {}
        }
        largest = largest.max(xml.buffer_position() - copied_from.unwrap_or(xml.buffer_position()));
        buffer.clear();
    }
}
