//! Prompts over a table's columns.

use askd_tabular::{find_column, normalize_name};
use serde_json::{Map, Value};

use crate::{
    Error, Result,
    model::{Prompt, check_label},
};

/// The names that mark a column as the question's, the plainest first.
pub(super) const QUESTION_NAMES: &[&str] =
    &["content", "question", "prompt", "query", "input", "text", "message"];
const MAX_PROMPTS: usize = 20;

/// Parses the prompts as they are written, with columns by whatever name they were given there.
pub(super) fn parse(prompts: &Map<String, Value>) -> Result<Vec<Prompt>> {
    if !(1..=MAX_PROMPTS).contains(&prompts.len()) {
        return Err(Error::Invalid(format!("prompts must have from 1 to {MAX_PROMPTS} entries")));
    }
    let parse_one = |(name, template): (&String, &Value)| {
        check_label("the name of a prompt", Some(name), 100)?;
        let invalid = |why| Error::Invalid(format!("prompts.{name} {why}"));
        let mut rest = template.as_str().ok_or_else(|| invalid("must be a text"))?;
        let mut pieces = Vec::new();
        while let Some((text, after)) = rest.split_once("{{") {
            let (column, after) = after.split_once("}}").ok_or_else(|| invalid("has a {{ with no }}"))?;
            pieces.push((text.into(), Some(column.trim().into())));
            rest = after;
        }
        if pieces.is_empty() {
            return Err(invalid("names no column; write one like {{text}}"));
        }
        pieces.push((rest.into(), None));
        Ok(Prompt { name: Some(name.clone()), pieces })
    };
    prompts.iter().map(parse_one).collect()
}

/// Ties the prompts to the columns that are there. With none, the question's column is the one prompt.
pub(super) fn bind(
    mut prompts: Vec<Prompt>,
    column: Option<&str>,
    columns: &[String],
) -> Result<Vec<Prompt>, String> {
    let listed = || format!("the columns are: {:.500}", columns.join(", "));
    if prompts.is_empty() {
        let named = |names: &[&str]| {
            columns
                .iter()
                .filter(|column| names.contains(&normalize_name(column).trim_end_matches('s')))
                .collect::<Vec<_>>()
        };
        // `question` beside `text` is plain enough. `question` beside `prompt` is not.
        let likeliest = [&QUESTION_NAMES[..3], &QUESTION_NAMES[3..]]
            .map(named)
            .into_iter()
            .find(|found| !found.is_empty());
        let column = match (column, likeliest.as_deref()) {
            (Some(column), _) => column,
            (None, Some([only])) => only.as_str(),
            // A file with no header has nothing else that the column could be.
            (None, _) if columns == ["column 1"] => "column 1",
            (None, _) => {
                return Err(format!(
                    "it is not clear which column has the questions; name it with `column`; {}",
                    listed()
                ));
            }
        };
        prompts.push(Prompt { name: None, pieces: vec![(String::new(), Some(column.into()))] });
    }
    for Prompt { name, pieces } in &mut prompts {
        for wanted in pieces.iter_mut().filter_map(|(_, column)| column.as_mut()) {
            let asker = name.as_ref().map_or("column".into(), |name| format!("prompts.{name}"));
            *wanted = find_column(columns, wanted)
                .or_else(|| find_column(columns, &format!("column {wanted}")))
                .ok_or_else(|| format!("{asker} names `{wanted}`, which is no column; {}", listed()))?
                .clone();
        }
    }
    Ok(prompts)
}
