//! Text files, in whatever encoding they were saved.

use std::{
    borrow::Cow,
    io::{self, Read, Seek, Write},
};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const BLOCK_BYTES: u64 = 256 << 10;

/// `bytes` may stop in the middle of a character.
pub fn decode_text(bytes: &[u8]) -> Cow<'_, str> {
    by_start(bytes).or_else(|| unless_utf8(bytes)).unwrap_or(UTF_8).decode(bytes).0
}

/// Copies a text of any size as UTF-8, with every line ending in LF and with no NUL.
pub(crate) fn transcode(source: &mut (impl Read + Seek), mut target: impl Write) -> io::Result<()> {
    let mut block = next_block(source, Vec::new())?;
    let mut encoding = by_start(&block);
    while encoding.is_none() && !block.is_empty() {
        encoding = unless_utf8(&block);
        let unfinished =
            block.split_off(str::from_utf8(&block).map_or_else(|error| error.valid_up_to(), str::len));
        let carried = unfinished.len();
        block =
            Some(next_block(source, unfinished)?).filter(|block| block.len() > carried).unwrap_or_default();
    }

    source.rewind()?;
    let (mut decoder, mut after_carriage_return) = (encoding.unwrap_or(UTF_8).new_decoder(), false);
    loop {
        let block = next_block(source, Vec::new())?;
        let mut text = String::with_capacity(block.len() * 3 + 16);
        let _has_room_for_all = decoder.decode_to_string(&block, &mut text, block.is_empty());
        let rest = text.strip_prefix('\n').filter(|_| after_carriage_return).unwrap_or(&text);
        target
            .write_all(rest.replace("\r\n", "\n").replace('\r', "\n").replace('\0', "\u{fffd}").as_bytes())?;
        after_carriage_return = text.ends_with('\r');
        if block.is_empty() {
            return target.flush();
        }
    }
}

fn next_block(source: &mut impl Read, mut start: Vec<u8>) -> io::Result<Vec<u8>> {
    source.take(BLOCK_BYTES).read_to_end(&mut start).map(|_| start)
}

fn by_start(bytes: &[u8]) -> Option<&'static Encoding> {
    // UTF-16 with no mark gives itself away by the zero byte in every Latin letter, digit and comma.
    let start = &bytes[..bytes.len().min(4096)];
    let zeros_at = |offset| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros_at(0), zeros_at(1)) {
        _ if Encoding::for_bom(start).is_some() => Encoding::for_bom(start).map(|(encoding, _)| encoding),
        (even, odd) if odd > start.len() / 8 && odd > even * 4 => Some(UTF_16LE),
        (even, odd) if even > start.len() / 8 && even > odd * 4 => Some(UTF_16BE),
        _ => None,
    }
}

/// The likeliest code page, if `bytes` is not UTF-8.
fn unless_utf8(bytes: &[u8]) -> Option<&'static Encoding> {
    let error = str::from_utf8(bytes).err()?;
    // An unfinished last character is a cut, unless it is the only one outside ASCII.
    if error.error_len().is_none() && (!bytes[..error.valid_up_to()].is_ascii() || bytes.len() >= 8192) {
        return None;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, false);
    Some(detector.guess(None, Utf8Detection::Deny))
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
    fn utf8_that_is_cut_inside_a_character_is_still_utf8() {
        assert_eq!(decode_text(&"東京".as_bytes()[..5]), "東\u{fffd}");
    }
}
