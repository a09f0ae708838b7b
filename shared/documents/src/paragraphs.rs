//! Reads the text of one part. Word and PowerPoint name their paragraphs, runs and tables alike.

use quick_xml::{
    escape::resolve_predefined_entity,
    events::{BytesStart, Event},
};

use crate::{
    Error, MAX_TEXT_BYTES, Result,
    package::{Package, attribute, unreadable},
};

/// What these hold is not shown: the old place of moved text, a copy of a drawing for older programs, the positions
/// of tab stops, a paragraph's style before a change, and a pronunciation above a word.
const SKIPPED: &[&str] = &["moveFrom", "del", "Fallback", "tabs", "tabLst", "pPrChange", "rt"];

/// Adds the part's text to `text`, with headings, lists and tables marked as in Markdown.
pub(crate) fn read(package: &mut Package, part: &str, text: &mut String) -> Result<()> {
    let mut reader = Reader {
        text,
        skipped_depth: 0,
        open_cells: 0,
        is_in_text: false,
        run: Run::default(),
        spanned_cells: 0,
    };
    package.read(part, |event| reader.take(event))
}

struct Reader<'a> {
    text: &'a mut String,
    skipped_depth: usize,
    open_cells: usize,
    is_in_text: bool,
    run: Run,
    /// How many further columns the open cell covers.
    spanned_cells: usize,
}

/// The formatting that changes what a run of text means: 10⁶ is not 106.
#[derive(Default)]
struct Run {
    script: &'static str,
    is_struck_out: bool,
    is_hidden: bool,
}

/// The parts of an equation, each with what is written before and after it.
const EQUATION_PARTS: &[(&str, &str, &str)] = &[
    ("m:num", "(", ")/"),
    ("m:den", "(", ")"),
    ("m:sup", "^(", ")"),
    ("m:sub", "_(", ")"),
    ("m:rad", "√(", ")"),
];
/// The letters of the font Symbol, from `A` to `Z` and from `a` to `z`.
const SYMBOL_LETTERS: &str = "ΑΒΧΔΕΦΓΗΙϑΚΛΜΝΟΠΘΡΣΤΥςΩΞΨΖαβχδεφγηιϕκλμνοπθρστυϖωξψζ";

impl Reader<'_> {
    fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Start(tag) if self.skipped_depth > 0 || is_skipped(&tag) => self.skipped_depth += 1,
            Event::End(_) if self.skipped_depth > 0 => self.skipped_depth -= 1,
            Event::Start(tag) => self.start(&tag),
            Event::End(tag) => {
                self.text.push_str(equation_marks(tag.name().as_ref()).1);
                self.end(tag.local_name().as_ref())
            }
            _ if !self.is_in_text => {}
            Event::Text(text) => self.text.push_str(&text.xml10_content()),
            Event::CData(text) => self.text.push_str(&text.xml10_content()),
            Event::GeneralRef(name) => match name.resolve_char_ref().map_err(unreadable)? {
                Some(character) => self.text.push(character),
                None => self.text.push_str(resolve_predefined_entity(&name).unwrap_or_default()),
            },
            _ => {}
        }
        if self.text.len() as u64 > MAX_TEXT_BYTES {
            return Err(Error::TooLarge(format!(
                "its text is past the limit of {} MiB",
                MAX_TEXT_BYTES >> 20
            )));
        }
        Ok(())
    }

    fn start(&mut self, tag: &BytesStart) {
        let starts_line = self.text.is_empty() || self.text.ends_with('\n');
        let value = || attribute(tag, "val").unwrap_or_default();
        let is_on = || !matches!(&*value(), "0" | "false" | "off");
        self.text.push_str(equation_marks(tag.name().as_ref()).0);
        match tag.local_name().as_ref() {
            "r" | "fld" => self.run = Run::default(),
            // Word says these in tags of their own, and PowerPoint in the attributes of `rPr`.
            "vertAlign" if value() == "superscript" => self.run.script = "^",
            "vertAlign" if value() == "subscript" => self.run.script = "_",
            "strike" | "dstrike" => self.run.is_struck_out = is_on(),
            "vanish" => self.run.is_hidden = is_on(),
            "rPr" => {
                let baseline = attribute(tag, "baseline").and_then(|shift| shift.parse::<i32>().ok());
                self.run.script = ["_", "", "^"][(baseline.unwrap_or(0).signum() + 1) as usize];
                self.run.is_struck_out = attribute(tag, "strike").is_some_and(|kind| kind != "noStrike");
            }
            "t" if !self.run.is_hidden => {
                self.is_in_text = true;
                self.text.push_str(self.run.script);
                self.text.push_str(self.strike_mark());
            }
            "sym" => self.text.extend(symbol(tag)),
            "gridSpan" => self.spanned_cells = value().parse::<usize>().unwrap_or(1).clamp(1, 100) - 1,
            "tab" => self.text.push('\t'),
            "br" | "cr" => self.end_line(),
            "noBreakHyphen" => self.text.push('-'),
            "tr" => self.text.push('|'),
            "tc" => {
                self.open_cells += 1;
                self.text.push(' ');
            }
            "numPr" if starts_line => self.text.push_str("- "),
            "pStyle" if starts_line => self.text.push_str(&mark_of(&value())),
            _ => {}
        }
    }

    fn end(&mut self, tag: &str) {
        match tag {
            "t" if std::mem::take(&mut self.is_in_text) => self.text.push_str(self.strike_mark()),
            "p" | "tr" => self.end_line(),
            "tc" => {
                self.open_cells = self.open_cells.saturating_sub(1);
                self.text.push('|');
                self.text.push_str(&" |".repeat(std::mem::take(&mut self.spanned_cells)));
            }
            _ => {}
        }
    }

    fn strike_mark(&self) -> &'static str {
        if self.run.is_struck_out { "~~" } else { "" }
    }

    /// A table's row stays on one line.
    fn end_line(&mut self) {
        if self.open_cells > 0 {
            self.text.push(' ');
        } else if !self.text.is_empty() && !self.text.ends_with("\n\n") {
            self.text.push('\n');
        }
    }
}

fn equation_marks(tag: &str) -> (&'static str, &'static str) {
    let part = EQUATION_PARTS.iter().find(|(name, ..)| *name == tag);
    part.map_or(("", ""), |&(_, before, after)| (before, after))
}

/// Word's "Insert symbol" stores a place in a font, and not a character. One that is not known is marked as lost.
fn symbol(tag: &BytesStart) -> Option<char> {
    let place = u16::from_str_radix(&attribute(tag, "char")?, 16).ok()? as u8;
    let is_symbol_font = attribute(tag, "font").is_some_and(|font| font == "Symbol");
    let letter = (b'A'..=b'Z').chain(b'a'..=b'z').zip(SYMBOL_LETTERS.chars());
    let signs = [(0xa3, '≤'), (0xb0, '°'), (0xb1, '±'), (0xb3, '≥'), (0xb4, '×'), (0xb9, '≠')];
    let known = letter.chain(signs).find(|&(known, _)| is_symbol_font && known == place);
    Some(known.map_or('\u{fffd}', |(_, character)| character))
}

fn is_skipped(tag: &BytesStart) -> bool {
    let is_slide_number = || attribute(tag, "type").is_some_and(|kind| kind == "slidenum");
    let name = tag.local_name();
    SKIPPED.contains(&name.as_ref()) || (name.as_ref() == "fld" && is_slide_number())
}

fn mark_of(style: &str) -> String {
    match style.strip_prefix("Heading").and_then(|level| level.parse().ok()) {
        Some(level @ 1..=6) => "#".repeat(level) + " ",
        _ if style == "Title" => "# ".into(),
        _ if style.starts_with("ListBullet") || style.starts_with("ListNumber") => "- ".into(),
        _ => String::new(),
    }
}
