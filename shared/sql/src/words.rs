//! Splits names and questions into words.

/// Splits text into lower-case words. `sbCustId`, `sb_cust_id` and `SB CUST ID` all give the same three.
pub fn split(text: &str) -> Vec<String> {
    let mut words = Vec::new();
    for run in text.split(|c: char| !c.is_alphanumeric()).filter(|run| !run.is_empty()) {
        let letters: Vec<char> = run.chars().collect();
        let mut start = 0;
        for index in 1..letters.len() {
            let before = letters[index - 1];
            let here = letters[index];
            // The `K` of `APIKey` starts a word, but the `D` of `IDs` does not.
            let ends_acronym =
                letters.get(index + 1..index + 3).is_some_and(|next| next.iter().all(|c| c.is_lowercase()));
            if here.is_uppercase() && (!before.is_uppercase() || ends_acronym) {
                words.push(letters[start..index].iter().collect::<String>().to_lowercase());
                start = index;
            }
        }
        words.push(letters[start..].iter().collect::<String>().to_lowercase());
    }
    words
}

/// Returns the name in `snake_case`, with its last word in the singular.
pub fn singular(name: &str) -> String {
    let mut words = split(name);
    if let Some(last) = words.last_mut().filter(|last| last.is_ascii()) {
        *last = if last == "people" { "person".into() } else { cruet::to_singular(last) };
    }
    words.join("_")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_joining_words_is_taken_apart() {
        for name in ["sbCustId", "sb_cust_id", "SB CUST ID", "SbCustID", "SBCustId"] {
            assert_eq!(split(name), ["sb", "cust", "id"], "{name}");
        }
        assert_eq!(split("IDs"), ["ids"]);
        assert_eq!(singular("OrderStatuses"), "order_status");
    }
}
