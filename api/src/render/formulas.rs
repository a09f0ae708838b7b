//! Typesets LaTeX formulas as MathML, which browsers draw with no script and no font of ours.
//!
//! Markdown would eat a formula's backslashes and underscores. So each one is swapped for a mark before the text is
//! parsed, and put back afterwards.

use std::{ops::Range, thread};

use math_core::{LatexToMathML, MathCoreConfig, MathDisplay};
use pulldown_cmark::{Event, Parser, Tag};

/// A character of the private use area, which no font draws.
pub(super) const MARK: char = '\u{e0f1}';
const MAX_FORMULA_BYTES: usize = 4000;
const MAX_FORMULAS: usize = 2000;
/// The converter recurses once for each command or brace. Memory that it does not reach is never touched.
const STACK_BYTES: usize = 256 << 20;
/// A macro that uses another twice can make a short formula endless.
const DEFINITIONS: &[&str] = &["newcommand", "providecommand", "\\def", "\\let", "\\Declare"];
const DELIMITERS: [(&str, &str); 4] = [("\\(", "\\)"), ("\\[", "\\]"), ("$$", "$$"), ("$", "$")];

pub(super) const TAGS: &[&str] = &[
    "math",
    "menclose",
    "merror",
    "mfrac",
    "mi",
    "mmultiscripts",
    "mn",
    "mo",
    "mover",
    "mpadded",
    "mphantom",
    "mprescripts",
    "mroot",
    "mrow",
    "mspace",
    "msqrt",
    "mstyle",
    "msub",
    "msubsup",
    "msup",
    "mtable",
    "mtd",
    "mtext",
    "mtr",
    "munder",
    "munderover",
];
pub(super) const ATTRIBUTES: &[&str] = &[
    "accent",
    "accentunder",
    "columnspan",
    "display",
    "displaystyle",
    "form",
    "largeop",
    "linethickness",
    "lspace",
    "mathvariant",
    "maxsize",
    "minsize",
    "movablelimits",
    "rspace",
    "scriptlevel",
    "stretchy",
    "symmetric",
    "width",
];

pub(super) struct Formula<'a> {
    /// The formula as it was written, with its delimiters.
    pub source: &'a str,
    latex: String,
    display: MathDisplay,
}

/// Returns the text with a [`MARK`] in the place of each formula, and the formulas.
pub(super) fn take_out(markdown: &str) -> (String, Vec<Formula<'_>>) {
    let mut marked = String::new();
    let mut formulas = Vec::new();
    let mut copied = 0;
    if markdown.contains(['$', '\\']) && !markdown.contains(MARK) {
        for prose in prose_ranges(markdown) {
            let mut at = prose.start;
            while let Some(offset) = markdown[at..prose.end].find(['$', '\\'])
                && formulas.len() < MAX_FORMULAS
            {
                at += offset;
                let Some(formula) = formula_at(&markdown[..at], &markdown[at..prose.end]) else {
                    at += skipped_bytes(&markdown[at..prose.end]);
                    continue;
                };
                marked.push_str(&markdown[copied..at]);
                marked.push(MARK);
                at += formula.source.len();
                copied = at;
                formulas.push(formula);
            }
        }
    }
    (marked + &markdown[copied..], formulas)
}

/// An escaped dollar or backslash opens nothing, and nor does the rest of a run of dollars.
fn skipped_bytes(rest: &str) -> usize {
    match rest.as_bytes() {
        [b'\\', b'$' | b'\\', ..] => 2,
        _ => (rest.len() - rest.trim_start_matches('$').len()).max(1),
    }
}

/// Returns what lies between the code and the links.
fn prose_ranges(markdown: &str) -> Vec<Range<usize>> {
    let mut ranges = Vec::new();
    let mut start = 0;
    for (event, range) in Parser::new(markdown).into_offset_iter() {
        let is_verbatim = matches!(
            event,
            Event::Code(_) | Event::Start(Tag::CodeBlock(_) | Tag::Link { .. } | Tag::Image { .. })
        );
        if is_verbatim && range.start >= start {
            ranges.push(start..range.start);
            start = range.end;
        }
    }
    ranges.push(start..markdown.len());
    ranges
}

fn formula_at<'a>(before: &str, rest: &'a str) -> Option<Formula<'a>> {
    let (open, close) = DELIMITERS.into_iter().find(|(open, _)| rest.starts_with(open))?;
    let inside = &rest[open.len()..rest.floor_char_boundary(MAX_FORMULA_BYTES)];
    // Stopping at the next opening keeps a text full of them from being read over and over.
    let inside = if open == close { inside } else { before_next(inside, open) };
    let latex = &inside[..inside.find(close)?];
    let (source, after) = rest.split_at(open.len() + latex.len() + close.len());
    let has_sign = latex.contains(['\\', '^', '_', '=', '+', '<', '>']);
    let nearby = &before[before.floor_char_boundary(before.len().saturating_sub(MAX_FORMULA_BYTES))..];
    let line_start = nearby.rsplit('\n').next().unwrap_or_default().trim_start();
    let is_formula = match open {
        "\\(" => true,
        // Markdown also writes a plain bracket so, as in \[1\].
        "\\[" => has_sign || latex.starts_with(char::is_whitespace),
        // Dollars also rate a price, as in "$$ (moderate)", and often in a table.
        "$$" => {
            let stands_alone = line_start.trim_matches([' ', '>']).is_empty();
            let is_in_one_cell =
                !line_start.starts_with('|') || !(latex.contains(" | ") || latex.contains('\n'));
            let is_rating = after.starts_with('$') || latex.starts_with('$');
            !is_rating && is_in_one_cell && (has_sign || stands_alone || latex.trim() == latex)
        }
        _ => is_no_price(before, latex, after, has_sign),
    };
    let display = if matches!(open, "\\[" | "$$") { MathDisplay::Block } else { MathDisplay::Inline };
    if !is_formula || latex.trim().is_empty() || latex.contains("\n\n") {
        return None;
    }
    // Inside a quotation, each further line starts with the quotation's marks.
    let marks: &[char] = if line_start.starts_with('>') { &['>', ' '] } else { &[] };
    let lines = latex
        .split('\n')
        .enumerate()
        .map(|(place, line)| if place == 0 { line } else { line.trim_start_matches(marks) });
    Some(Formula { source, latex: lines.collect::<Vec<_>>().join("\n"), display })
}

/// In LaTeX `\\[2pt]` is a line break, and opens nothing.
fn before_next<'a>(text: &'a str, open: &str) -> &'a str {
    let mut openings = text.match_indices(open).map(|(at, _)| &text[..at]);
    openings.find(|before| !before.ends_with('\\')).unwrap_or(text)
}

/// A formula touches both of its dollars, and no word or number touches them from outside.
fn is_no_price(before: &str, latex: &str, after: &str, has_sign: bool) -> bool {
    let is_word = |c: char| c.is_ascii_alphanumeric();
    let is_amount_and_words =
        latex.starts_with(|c: char| c.is_ascii_digit()) && latex.contains(' ') && !has_sign;
    let is_padded_latex = latex.starts_with(' ') && latex.ends_with(' ') && latex.contains(['\\', '^']);
    let is_loose = (latex.trim() != latex && !is_padded_latex)
        || latex.contains('\n')
        || latex.ends_with(['\\', '(', '/', '-']);
    !(is_loose || is_amount_and_words || before.ends_with(is_word) || after.starts_with(is_word))
}

/// Returns each formula's MathML, or `None` for one that cannot be typeset, or is past `bytes_left`.
pub(super) fn typeset(formulas: &[Formula], bytes_left: &mut usize) -> Vec<Option<String>> {
    let convert_all = || {
        let converter = LatexToMathML::new(MathCoreConfig::default()).ok()?;
        let convert = |Formula { latex, display, .. }: &Formula| {
            *bytes_left = bytes_left.checked_sub(latex.len())?;
            if DEFINITIONS.iter().any(|word| latex.contains(word)) {
                return None;
            }
            // Models often put their result in a box, or give it a label, and the converter draws neither.
            let latex = latex.replace("\\boxed", "\\underline").replace("\\tag{", "\\qquad\\text{");
            Some(converter.convert_with_local_state(&latex, *display).ok()?.mathml)
        };
        Some(formulas.iter().map(convert).collect())
    };
    let converted = (!formulas.is_empty()).then(|| {
        thread::scope(|scope| {
            thread::Builder::new()
                .stack_size(STACK_BYTES)
                .spawn_scoped(scope, convert_all)
                .ok()?
                .join()
                .ok()?
        })
    });
    converted.flatten().unwrap_or_else(|| vec![None; formulas.len()])
}
