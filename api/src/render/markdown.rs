//! Turns Markdown into HTML that is safe to put in a page, whoever wrote it.

use std::{
    sync::LazyLock,
    time::{Duration, Instant},
};

use pulldown_cmark::{CodeBlockKind, CowStr, Event, LinkType, Options, Parser, Tag, TagEnd};
use syntect::{
    html::{ClassStyle, ClassedHTMLGenerator},
    parsing::SyntaxSet,
    util::LinesWithEndings,
};

use super::formulas::{self, MARK};

/// Highlighting runs regular expressions over a stranger's text. Past any of these limits, code is left plain.
const HIGHLIGHT_TIME: Duration = Duration::from_secs(2);
const MAX_HIGHLIGHTED_LINE_BYTES: usize = 2000;
/// Highlighted code can be forty times as long as its source.
const MAX_HIGHLIGHTED_BYTES: usize = 100 << 10;
const MAX_FORMULA_BYTES: usize = 100 << 10;
/// A short row is filled up to its table's width, so a small text can make millions of cells.
const MAX_TABLE_CELLS: usize = 100_000;

/// What is left for the texts of one request.
pub struct Budget {
    highlight_until: Instant,
    highlighted_bytes: usize,
    formula_bytes: usize,
    table_cells: usize,
}

impl Budget {
    pub fn start() -> Self {
        Self {
            highlight_until: Instant::now() + HIGHLIGHT_TIME,
            highlighted_bytes: MAX_HIGHLIGHTED_BYTES,
            formula_bytes: MAX_FORMULA_BYTES,
            table_cells: MAX_TABLE_CELLS,
        }
    }
}

/// The sanitiser takes quadratic time on deep trees.
const MAX_DEPTH: usize = 40;

static SYNTAXES: LazyLock<SyntaxSet> = LazyLock::new(SyntaxSet::load_defaults_newlines);

/// The sanitiser is a second line of defence: by the time it runs, the only markup is our own.
static SANITISER: LazyLock<ammonia::Builder> = LazyLock::new(|| {
    let mut builder = ammonia::Builder::default();
    builder
        .rm_tags(["img"])
        .add_tag_attributes("span", ["class"])
        .add_tag_attributes("ol", ["start"])
        .url_schemes(["http", "https", "mailto"].into())
        .set_tag_attribute_value("a", "target", "_blank");
    for tag in formulas::TAGS {
        builder.add_tags([tag]).add_tag_attributes(tag, formulas::ATTRIBUTES);
    }
    builder
});

/// Renders Markdown. HTML in the text stays text. An image becomes a link, since loading one tells its server
/// that the answer was read, and whatever is in its URL.
pub fn to_html(markdown: &str, budget: &mut Budget) -> String {
    let mut events = Vec::new();
    // Inside a fenced block, this holds the block's language and its source so far.
    let mut code: Option<(CowStr, String)> = None;
    let mut depth = 0usize;
    let mut options = Options::ENABLE_STRIKETHROUGH;
    if let Some(left) = budget.table_cells.checked_sub(most_table_cells(markdown)) {
        budget.table_cells = left;
        options |= Options::ENABLE_TABLES;
    }
    let (marked, found) = formulas::take_out(markdown);
    let mut formulas = typeset(&found, budget).into_iter();
    for event in Parser::new_ext(&marked, options) {
        depth += usize::from(matches!(event, Event::Start(_)));
        if depth > MAX_DEPTH {
            return format!("<pre>{}</pre>", ammonia::clean_text(markdown));
        }
        depth -= usize::from(matches!(event, Event::End(_)));
        match (event, &mut code) {
            (Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(language))), _) => {
                code = Some((language, String::new()))
            }
            (Event::Text(text), Some((_, source))) => *source += &text,
            (Event::End(TagEnd::CodeBlock), Some((language, source))) => {
                let html =
                    highlighted(language, source, budget).unwrap_or_else(|| ammonia::clean_text(source));
                events.push(Event::Html(format!("<pre><code>{html}</code></pre>").into()));
                code = None;
            }
            (Event::Start(Tag::Image { dest_url, title, id, .. }), _) => {
                events.extend([
                    Event::Start(Tag::Link { link_type: LinkType::Inline, dest_url, title, id }),
                    Event::Text("Image: ".into()),
                ]);
            }
            (Event::End(TagEnd::Image), _) => events.push(Event::End(TagEnd::Link)),
            (Event::Start(Tag::HtmlBlock), _) => events.push(Event::Start(Tag::Paragraph)),
            (Event::End(TagEnd::HtmlBlock), _) => events.push(Event::End(TagEnd::Paragraph)),
            (Event::Html(text), _) => {
                push_text(&mut events, &text, &mut formulas);
                events.push(Event::HardBreak);
            }
            (Event::InlineHtml(text) | Event::Text(text), _) => push_text(&mut events, &text, &mut formulas),
            // A model that starts a new line means it to be shown as one.
            (Event::SoftBreak, _) => events.push(Event::HardBreak),
            (other, _) => events.push(other),
        }
    }
    let mut html = String::new();
    pulldown_cmark::html::push_html(&mut html, events.into_iter());
    SANITISER.clean(&html).to_string()
}

/// A formula that cannot be typeset is shown as code, which keeps its backslashes.
fn typeset(found: &[formulas::Formula], budget: &mut Budget) -> Vec<Event<'static>> {
    let converted = formulas::typeset(found, &mut budget.formula_bytes);
    let event = |(formula, mathml): (&formulas::Formula, Option<String>)| match mathml {
        Some(mathml) if depth_of_tags(&mathml) <= MAX_DEPTH * 2 => Event::InlineHtml(mathml.into()),
        _ => Event::Code(formula.source.to_owned().into()),
    };
    found.iter().zip(converted).map(event).collect()
}

fn push_text<'a>(
    events: &mut Vec<Event<'a>>,
    text: &str,
    formulas: &mut impl Iterator<Item = Event<'static>>,
) {
    for (index, piece) in text.split(MARK).enumerate() {
        if index > 0 {
            events.push(formulas.next().unwrap_or(Event::Text(MARK.into())));
        }
        events.push(Event::Text(piece.to_owned().into()));
    }
}

/// Counts each line as a row of the widest table that may have begun since the last empty line.
fn most_table_cells(markdown: &str) -> usize {
    let widths = markdown.lines().flat_map(|line| line.split('\r')).scan(0, |width, line| {
        let bars = line.matches('|').count();
        *width = if line.is_empty() { 0 } else { bars.max(*width) };
        Some(*width)
    });
    widths.sum()
}

fn highlighted(language: &str, source: &str, budget: &mut Budget) -> Option<String> {
    let syntax = SYNTAXES.find_syntax_by_token(match language.split([' ', ',']).next()? {
        "ts" | "typescript" | "tsx" | "jsx" => "js",
        "shell" | "console" => "sh",
        "postgresql" | "mysql" | "sqlite" => "sql",
        other => other,
    })?;
    budget.highlighted_bytes = budget.highlighted_bytes.checked_sub(source.len())?;
    let mut generator = ClassedHTMLGenerator::new_with_class_style(
        syntax,
        &SYNTAXES,
        ClassStyle::SpacedPrefixed { prefix: "hl-" },
    );
    for line in LinesWithEndings::from(source) {
        if line.len() > MAX_HIGHLIGHTED_LINE_BYTES || Instant::now() >= budget.highlight_until {
            return None;
        }
        generator.parse_html_for_line_which_includes_newline(line).ok()?;
    }
    let html = generator.finalize();
    (depth_of_tags(&html) <= MAX_DEPTH * 4).then_some(html)
}

fn depth_of_tags(html: &str) -> usize {
    let depths = html.split('<').scan(0usize, |depth, tag| {
        *depth = if tag.starts_with('/') {
            depth.saturating_sub(1)
        } else {
            *depth + usize::from(!tag.contains("/>"))
        };
        Some(*depth)
    });
    depths.max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn html(markdown: &str) -> String {
        to_html(
            markdown,
            &mut Budget { highlight_until: Instant::now() + Duration::from_secs(600), ..Budget::start() },
        )
    }

    #[test]
    fn markup_stays_text_and_nothing_loads_or_runs() {
        assert_eq!(html("a <b onclick=x>c"), "<p>a &lt;b onclick=x&gt;c</p>\n");
        assert!(html("<script>alert(1)</script>").starts_with("<p>&lt;script&gt;alert(1)"));
        assert!(!html("[a](javascript:alert(1)) [b](data:text/html,x)").contains("href"));
        assert!(!html("```\"><img src=x>\n</code><img src=x>\n```").contains("<img"));
        let image = html("![a cat](https://example.com/cat.png)");
        assert!(
            image.contains(">Image: a cat</a>") && image.contains("noreferrer") && !image.contains("<img"),
            "{image}"
        );
        assert!(html(&">".repeat(100_000)).starts_with("<pre>"));
    }

    #[test]
    fn formulas_are_typeset() {
        let inline = html(r"So \(e^{-x^2}\,dx\) and $a_1 * b_2 * c$ hold.");
        assert!(
            inline.starts_with("<p>So <math><msup><mi>e</mi>") && inline.ends_with("</math> hold.</p>\n"),
            "{inline}"
        );
        assert_eq!(inline.matches("<math>").count(), 2);
        for block in ["\\[\nx\n=\n\\frac{1}{2}\n\\]", r"$$\begin{pmatrix}1 & 2\\[2pt]3 & 4\end{pmatrix}$$"] {
            assert!(html(block).starts_with("<p><math display=\"block\">"), "{}", html(block));
        }
        assert!(html("> $$\n> a\n> $$").contains("<math display=\"block\"><mi>a</mi></math>"));
        assert!(html("So $ x^2 $ is").contains("<msup>"));
        assert!(html(r"\(\boxed{2}\)").contains("<mn>2</mn>"));
        assert!(html("| a | b |\n|-|-|\n| $|x|$ | 2 |").contains("</math></td><td>2</td>"));
    }

    #[test]
    fn prices_code_and_brackets_stay_text() {
        for text in [
            "It costs $5 and $6.",
            "$5-$6, US$7 or $8 for 9$",
            "$HOME/$USER and $$$ or $$$$",
            "Price: $$ (moderate), rival: $$ (cheap)",
            "| a | b |\n|-|-|\n| $$ | x + y |\n| $$ | z |",
            r"See \[1\], \$x\$ and `\(x\)`",
            "```\n$a$\n```",
            "[a](http://example.com/$a$)",
        ] {
            assert!(!html(text).contains("<math") && !html(text).contains(MARK), "{}", html(text));
        }
        assert_eq!(html("It costs $5 and $6."), "<p>It costs $5 and $6.</p>\n");
    }

    #[test]
    fn a_formula_that_is_wrong_or_too_deep_is_shown_as_written() {
        assert_eq!(html(r"\(\nothing{<b>}\)"), "<p><code>\\(\\nothing{&lt;b&gt;}\\)</code></p>\n");
        assert!(!html(r"\(\text{<img src=x onerror=a>}\)").contains("<img"));
        for deep in ["{".repeat(3900), r"\sqrt".repeat(790) + " x", "x^{".repeat(900) + &"}".repeat(900)] {
            assert!(html(&format!("\\({deep}\\)")).starts_with("<p><code>"));
        }
    }

    #[test]
    fn code_is_highlighted_while_there_is_time() {
        assert!(html("```sql\nSELECT 1\n```").contains("hl-keyword"));
        assert_eq!(
            to_html(
                "```sql\nSELECT 1\n```",
                &mut Budget { highlight_until: Instant::now(), ..Budget::start() }
            ),
            "<pre><code>SELECT 1\n</code></pre>"
        );
    }
}
