//! Text files, in whatever encoding they were saved.

mod code_page;

use std::{
    borrow::Cow,
    io::{self, Read, Seek, Write},
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::{Error, Result, error::Sightings};

const BLOCK_BYTES: u64 = 256 << 10;
/// This stands for bytes that are no character in the text's encoding.
const REPLACEMENT: &str = "\u{fffd}";

pub struct Text<'a> {
    pub text: Cow<'a, str>,
    /// What was guessed or lost.
    pub notes: Vec<String>,
}

/// Detects the encoding and decodes. `bytes` may stop in the middle of a character.
pub fn decode_text(bytes: &[u8]) -> Cow<'_, str> {
    detect(&mut &*bytes).unwrap_or(UTF_8).decode(bytes).0
}

/// Decodes a whole text from the encoding that `label` names, or else from the one that is detected.
pub fn read_text<'a>(bytes: &'a [u8], label: Option<&str>) -> Result<Text<'a>> {
    let mut reading = Reading::of(&mut io::Cursor::new(bytes), label)?;
    let text = reading.encoding.decode(bytes).0;
    reading.inspect(&text);
    Ok(Text { text, notes: reading.notes() })
}

/// Copies a text of any size as UTF-8, with every line ending in LF and with no NUL. Returns what was guessed
/// or lost.
pub(crate) fn transcode(
    source: &mut (impl Read + Seek),
    label: Option<&str>,
    mut target: impl Write,
) -> Result<Vec<String>> {
    let mut reading = Reading::of(source, label)?;
    let mut decoder = reading.encoding.new_decoder();
    let mut after_carriage_return = false;
    source.rewind()?;
    loop {
        let block = next_block(source, Vec::new())?;
        let mut text = String::with_capacity(block.len() * 3 + 16);
        // `text` has room for the worst case, so the whole block is always decoded.
        let _ = decoder.decode_to_string(&block, &mut text, block.is_empty());
        // A CRLF may be split between two blocks, and its CR has been written as LF already.
        let rest = match text.strip_prefix('\n') {
            Some(rest) if after_carriage_return => rest,
            _ => &text,
        };
        let cleaned = rest.replace("\r\n", "\n").replace('\r', "\n").replace('\0', REPLACEMENT);
        reading.inspect(&cleaned);
        target.write_all(cleaned.as_bytes())?;
        after_carriage_return = text.ends_with('\r');
        if block.is_empty() {
            target.flush()?;
            return Ok(reading.notes());
        }
    }
}

/// The encoding that a text is read in, and what has been lost so far.
struct Reading {
    encoding: &'static Encoding,
    is_guess: bool,
    line: u64,
    damaged: Sightings,
}

impl Reading {
    fn of(source: &mut (impl Read + Seek), label: Option<&str>) -> Result<Self> {
        source.rewind()?;
        let start = next_block(source, Vec::new())?;
        if start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff") {
            return Err(Error::invalid("the file is in UTF-32; save it as UTF-8"));
        }
        source.rewind()?;
        let encoding = match label {
            Some(label) => named(label)?,
            None => detect(source)?,
        };
        let is_guess = label.is_none() && ![UTF_8, UTF_16LE, UTF_16BE].contains(&encoding);
        Ok(Self { encoding, is_guess, line: 1, damaged: Sightings::default() })
    }

    fn inspect(&mut self, text: &str) {
        for line in text.split_inclusive('\n') {
            if line.contains(REPLACEMENT) {
                self.damaged.add(self.line);
            }
            self.line += u64::from(line.ends_with('\n'));
        }
    }

    fn notes(self) -> Vec<String> {
        let name = self.encoding.name();
        let guess = self.is_guess.then(|| format!("the text is not UTF-8, and was read as {name}"));
        let damage = self.damaged.note(&format!("a character that is not {name} is shown as {REPLACEMENT}"));
        guess.into_iter().chain(damage).collect()
    }
}

/// Takes the labels of the web, and Python's spellings of them, such as `latin_1`, `cp932` and `utf-8-sig`.
fn named(label: &str) -> Result<&'static Encoding> {
    let lowercase = label.to_lowercase();
    let standard = match lowercase.trim_end_matches("-sig") {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "macroman" | "mac_roman" | "mac-roman" => "macintosh",
        other => other,
    };
    let spellings = [standard.into(), standard.replace('_', "-"), standard.replace(['_', '-'], "")];
    let found = spellings.iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()));
    found.ok_or_else(|| {
        Error::Invalid(format!(
            "encoding `{label:.100}` is not known; give one such as utf-8, windows-1250, macintosh or shift_jis"
        ))
    })
}

fn next_block(source: &mut impl Read, mut start: Vec<u8>) -> io::Result<Vec<u8>> {
    source.take(BLOCK_BYTES).read_to_end(&mut start)?;
    Ok(start)
}

/// Recognizes the encodings that show in a file's first bytes.
fn by_start(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(4096)];
    if let Some((encoding, _)) = Encoding::for_bom(start) {
        return Some(encoding);
    }
    // UTF-16 with no mark gives itself away by the zero byte in every Latin letter, digit and comma.
    let zeros_at = |offset| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros_at(0), zeros_at(1)) {
        (even, odd) if odd > start.len() / 8 && odd > even * 4 => Some(UTF_16LE),
        (even, odd) if even > start.len() / 8 && even > odd * 4 => Some(UTF_16BE),
        _ => None,
    }
}

/// A code page seldom makes well-formed UTF-8 by chance. So a text with as many such characters as
/// stray bytes is damaged UTF-8, and reading it in a code page would garble every accent.
fn detect(source: &mut impl Read) -> io::Result<&'static Encoding> {
    let mut block = next_block(source, Vec::new())?;
    if let Some(encoding) = by_start(&block) {
        return Ok(encoding);
    }
    let is_short = block.len() < 8192;
    let mut well_formed = 0;
    let mut stray = 0;
    let mut sample = None;
    loop {
        // What is wrong at a block's end may be a character that the next block finishes.
        let carried = block.utf8_chunks().last().map_or(0, |last| last.invalid().len());
        let whole = &block[..block.len() - carried];
        for chunk in whole.utf8_chunks() {
            well_formed += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
            stray += usize::from(!chunk.invalid().is_empty());
        }
        let next = next_block(source, block[whole.len()..].to_vec())?;
        let is_last = next.len() == carried;
        // A long text may have been cut there. A short one has not.
        stray += usize::from(is_last && is_short && carried > 0);
        if stray > 0 && sample.is_none() {
            sample = Some(block);
        }
        if is_last {
            break;
        }
        block = next;
    }
    match sample {
        Some(sample) if stray > well_formed => Ok(code_page::guess(&sample)),
        _ => Ok(UTF_8),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_encoding_reads_the_same_however_late_it_shows() {
        for padding in [0, BLOCK_BYTES as usize - 2, BLOCK_BYTES as usize - 1, 300_000] {
            let text = " ".repeat(padding) + "\r\nOù est le café, s'il vous plaît? Très près d'ici.";
            let utf16 =
                |to_bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(to_bytes).collect::<Vec<_>>();
            for bytes in [
                text.as_bytes().to_vec(),
                [&[0xef, 0xbb, 0xbf], text.as_bytes()].concat(),
                [vec![0xff, 0xfe], utf16(u16::to_le_bytes)].concat(),
                utf16(u16::to_le_bytes),
                utf16(u16::to_be_bytes),
                encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
            ] {
                let mut copied = Vec::new();
                transcode(&mut io::Cursor::new(&bytes), None, &mut copied).unwrap();
                assert!(
                    decode_text(&bytes) == text && copied == text.replace('\r', "").as_bytes(),
                    "after {padding}"
                );
            }
        }
    }

    #[test]
    fn a_stray_byte_does_not_garble_the_rest_of_utf8() {
        assert_eq!(decode_text(b"caf\xc3\xa9 \xff ol\xc3\xa9"), "café \u{fffd} olé");
    }

    #[test]
    fn a_guess_and_a_loss_are_noted_and_a_named_encoding_is_obeyed() {
        let guessed = read_text(b"\xa325", None).unwrap();
        assert!(guessed.text == "£25" && guessed.notes[0].contains("read as windows-1252"));
        let named = read_text(b"\xa325", Some("cp1250")).unwrap();
        assert!(named.text == "Ł25" && named.notes.is_empty());
        let damaged = read_text(b"\xc3\xa9\xc3\xa9\xc3\xa9\n\xff \xff\n\xff\n", None).unwrap();
        assert!(damaged.notes[0].starts_with("line 2 and 1 more: a character that is not UTF-8"));
        for label in ["latin_1", "latin-1", "utf-8-sig", "UTF_16", "cp932", "mac_roman"] {
            assert!(read_text(b"ab", Some(label)).is_ok(), "{label}");
        }
        assert!(read_text(b"ab", Some("klingon")).is_err());
    }

    #[test]
    fn utf8_that_is_cut_inside_a_character_is_still_utf8() {
        assert_eq!(decode_text(&"東京".as_bytes()[..5]), "東\u{fffd}");
    }
}
