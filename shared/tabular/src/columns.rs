//! The names of columns.

/// Drops case and separators, because people write one name as `Custom ID`, `custom_id` or ` custom-id`.
pub fn normalize_name(name: &str) -> String {
    name.split(|c: char| c.is_whitespace() || "_-".contains(c)).collect::<String>().to_lowercase()
}

/// Finds the column with exactly this name, or else one whose name is only written differently.
pub fn find_column<'a>(columns: &'a [String], name: &str) -> Option<&'a String> {
    let exact = columns.iter().find(|column| *column == name);
    exact.or_else(|| columns.iter().find(|column| normalize_name(column) == normalize_name(name)))
}

/// Returns `name`, with a number after it if it is among `used`.
pub fn unused_name(name: String, used: &[String]) -> String {
    let numbered = (2..).map(|number| format!("{name} ({number})"));
    let mut candidates = std::iter::once(name.clone()).chain(numbered);
    candidates.find(|candidate| !used.contains(candidate)).unwrap_or_default()
}
