//! Tells a file's type from its first bytes, and then from its name.

use askd_tabular::decode_text;

use crate::model::DOCUMENT_TYPES;

pub(super) fn detect(start: &[u8], filename: &str) -> &'static str {
    let extension =
        filename.rsplit_once('.').map(|(_, extension)| extension.to_ascii_lowercase()).unwrap_or_default();
    if let Some(office) = office_type(start, &extension) {
        return office;
    }
    let is_text = !decode_text(start).chars().any(|c| c < ' ' && !"\t\n\r\x0b\x0c\x1a\x1b".contains(c));
    match infer::get(start).map(|found| found.mime_type()) {
        Some("application/pdf") if start.starts_with(b"%PDF") => "application/pdf",
        // Many signatures are two or three letters, such as `BM` and `MZ`, and a text may start with those.
        _ if is_text => match &*extension {
            "csv" => "text/csv",
            "tsv" | "tab" => "text/tab-separated-values",
            "md" | "markdown" => "text/markdown",
            "html" | "htm" => "text/html",
            "json" => "application/json",
            "jsonl" | "ndjson" => "application/jsonl",
            "xml" | "svg" => "application/xml",
            "yaml" | "yml" => "application/yaml",
            _ => "text/plain",
        },
        Some("audio/x-wav") => "audio/wav",
        Some("audio/x-flac") => "audio/flac",
        Some("audio/m4a") => "audio/mp4",
        Some("audio/opus") => "audio/ogg",
        Some(found) => found,
        None => match &*extension {
            "mp3" => "audio/mpeg",
            "aac" => "audio/aac",
            "pdf" => "application/pdf",
            _ => "application/octet-stream",
        },
    }
}

/// All Office files are zip archives or compound files, and what tells them apart may lie far from the start.
fn office_type(start: &[u8], extension: &str) -> Option<&'static str> {
    let is_compound = start.starts_with(b"\xd0\xcf\x11\xe0");
    match extension {
        _ if !is_compound && !start.starts_with(b"PK\x03\x04") => None,
        "doc" if is_compound => Some("application/msword"),
        "ppt" if is_compound => Some("application/vnd.ms-powerpoint"),
        _ => {
            DOCUMENT_TYPES.iter().find(|(extensions, _)| extensions.contains(&extension)).map(|found| found.1)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_come_before_the_name() {
        for (start, filename, expected) in [
            (&b"\x89PNG\r\n\x1a\n\0\0"[..], "notes.txt", "image/png"),
            (b"%PDF-1.4\n", "scan", "application/pdf"),
            (b"RIFF\x24\0\0\0WAVEfmt ", "a.mp3", "audio/wav"),
            (b"<script>", "cat.png", "text/plain"),
            (b"BMW,Audi\n", "CARS.CSV", "text/csv"),
            (b"\xff\xfea\0,\0b\0", "a.csv", "text/csv"),
            (b"\x01\x02\x03\x04\x05", "song.mp3", "audio/mpeg"),
            (b"\x01\x02\x03\x04\x05", "a.txt", "application/octet-stream"),
        ] {
            assert_eq!(detect(start, filename), expected, "{filename}");
        }
    }
}
