//! The text of a Word document, a PowerPoint presentation or a workbook.

use std::{collections::HashMap, io::Write};

use quick_xml::events::Event;

use crate::{
    Result,
    package::{MAX_XML_BYTES, Package, attribute},
    paragraphs,
};

/// This is about two million tokens, which is more than any model reads.
pub const MAX_TEXT_BYTES: u64 = 8 << 20;

/// The parts beside a Word document's body, with the headings that they get.
const ASIDES: &[(&str, &str)] = &[
    ("header", "Page header"),
    ("footer", "Page footer"),
    ("footnotes", "Footnotes"),
    ("endnotes", "Endnotes"),
    ("comments", "Comments"),
];

/// Tells the format from the content. Pictures and charts are left out.
pub fn office_text(bytes: &[u8]) -> Result<String> {
    if bytes.starts_with(b"PK") {
        let mut package = Package::open(bytes)?;
        let main = package.relationships("")?.into_iter().find(|related| related.kind == "officeDocument");
        let usual = ["word/document.xml", "ppt/presentation.xml"].into_iter().find(|part| package.has(part));
        match main.as_ref().map(|main| &*main.part).or(usual) {
            Some(part) if part.starts_with("word/") => return document(&mut package, part).map(tidied),
            Some(part) if part.starts_with("ppt/") => return presentation(&mut package, part).map(tidied),
            _ => {}
        }
    }
    let mut file = tempfile::tempfile()?;
    file.write_all(bytes)?;
    askd_tabular::workbook_text(file, MAX_XML_BYTES, MAX_TEXT_BYTES)
}

fn tidied(text: String) -> String {
    text.trim().replace('\0', "\u{fffd}")
}

fn document(package: &mut Package, body: &str) -> Result<String> {
    let mut text = String::new();
    paragraphs::read(package, body, &mut text)?;
    let related = package.relationships(body)?;
    for (kind, heading) in ASIDES {
        for aside in related.iter().filter(|related| related.kind == *kind) {
            add_section(package, &aside.part, &format!("## {heading}"), &mut text)?;
        }
    }
    Ok(text)
}

fn presentation(package: &mut Package, main: &str) -> Result<String> {
    let mut parts: HashMap<_, _> =
        package.relationships(main)?.into_iter().map(|related| (related.id, related.part)).collect();
    // The parts' names keep the order in which the slides were made, and this list the one in which they are shown.
    let mut slides = Vec::new();
    package.read(main, |event| {
        if let Event::Start(tag) = event
            && tag.local_name().as_ref() == "sldId"
        {
            slides.extend(attribute(&tag, "id").and_then(|id| parts.remove(&id)));
        }
        Ok(())
    })?;
    let mut text = String::new();
    for (number, slide) in (1..).zip(slides) {
        add_section(package, &slide, &format!("## Slide {number}"), &mut text)?;
        for related in package.relationships(&slide)? {
            let heading = match &*related.kind {
                "diagramData" => format!("### Diagram on slide {number}"),
                "notesSlide" => format!("### Notes on slide {number}"),
                _ => continue,
            };
            add_section(package, &related.part, &heading, &mut text)?;
        }
    }
    Ok(text)
}

/// A part that is missing, or has no text, gets no heading.
fn add_section(package: &mut Package, part: &str, heading: &str, text: &mut String) -> Result<()> {
    let before = text.len();
    text.push_str(&format!("\n{heading}\n"));
    let after_heading = text.len();
    if package.has(part) {
        paragraphs::read(package, part, text)?;
    }
    if text[after_heading..].trim().is_empty() {
        text.truncate(before);
    }
    Ok(())
}
