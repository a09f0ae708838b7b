//! Text files, in whatever encoding they were saved.

use std::{
    borrow::Cow,
    io::{self, Read, Seek, Write},
};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const BLOCK_BYTES: u64 = 256 << 10;

/// Detects the encoding and decodes. `bytes` may stop in the middle of a character.
pub fn decode_text(bytes: &[u8]) -> Cow<'_, str> {
    detect(&mut &*bytes).unwrap_or(UTF_8).decode(bytes).0
}

/// Copies a text of any size as UTF-8, with every line ending in LF and with no NUL.
pub(crate) fn transcode(source: &mut (impl Read + Seek), mut target: impl Write) -> io::Result<()> {
    let mut decoder = detect(source)?.new_decoder();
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
        let cleaned = rest.replace("\r\n", "\n").replace('\r', "\n").replace('\0', "\u{fffd}");
        target.write_all(cleaned.as_bytes())?;
        after_carriage_return = text.ends_with('\r');
        if block.is_empty() {
            return target.flush();
        }
    }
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
        Some(sample) if stray > well_formed => {
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            detector.feed(&sample, false);
            Ok(detector.guess(None, Utf8Detection::Deny))
        }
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
                transcode(&mut io::Cursor::new(&bytes), &mut copied).unwrap();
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
    fn utf8_that_is_cut_inside_a_character_is_still_utf8() {
        assert_eq!(decode_text(&"東京".as_bytes()[..5]), "東\u{fffd}");
    }
}
