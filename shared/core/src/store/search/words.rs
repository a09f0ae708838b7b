//! Splits text into the words that search matches. It is done here, so that both engines find the same.

use std::collections::BTreeSet;

use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};

const MAX_WORD_CHARS: usize = 40;
/// PostgreSQL takes up to a mebibyte of words in one value.
const MAX_INDEXED_BYTES: usize = 400_000;

/// Returns the distinct words to index a text by.
pub(super) fn of_text(text: &str) -> BTreeSet<String> {
    let mut words = BTreeSet::new();
    let mut bytes = 0;
    let mut add = |word: &str| {
        if bytes < MAX_INDEXED_BYTES && !words.contains(word) {
            bytes += word.len();
            words.insert(word.to_owned());
        }
    };
    for run in runs(&folded(text)) {
        if is_unspaced(run) {
            windows(run, 1).chain(windows(run, 2)).for_each(&mut add);
        } else {
            add(shortened(run));
        }
    }
    words
}

/// Returns the words that a text must have to match `query`, in their order.
pub(super) fn of_query(query: &str) -> Vec<String> {
    let mut words = Vec::new();
    for run in runs(&folded(query)) {
        if is_unspaced(run) && run.chars().nth(1).is_some() {
            words.extend(windows(run, 2).map(String::from));
        } else {
            words.push(shortened(run).to_owned());
        }
    }
    words
}

/// Returns the text in lower case, without accents, and with ligatures and wide letters made plain.
fn folded(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    // Marks outside these blocks, such as the vowels of Hindi, are a part of the word.
    let is_accent = |c: &char| matches!(c, '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5bd}' | '\u{64b}'..='\u{652}' | '\u{fe00}'..='\u{fe0f}');
    let mut folded = String::with_capacity(text.len());
    for letter in text.nfkd().flat_map(char::to_lowercase).filter(|c| !is_accent(c)).nfc() {
        // Unicode does not take these apart.
        match letter {
            'ß' => folded += "ss",
            'æ' => folded += "ae",
            'œ' => folded += "oe",
            'ø' => folded.push('o'),
            'ł' => folded.push('l'),
            'đ' | 'ð' => folded.push('d'),
            'ı' => folded.push('i'),
            'ς' => folded.push('σ'),
            other => folded.push(other),
        }
    }
    folded
}

/// Yields each stretch of letters and digits, and ends one where the text moves to or from a script without spaces.
fn runs(mut text: &str) -> impl Iterator<Item = &str> {
    let is_letter = |c: char| c.is_alphanumeric() || is_combining_mark(c);
    std::iter::from_fn(move || {
        text = &text[text.find(is_letter)?..];
        let starts_unspaced = is_unspaced(text);
        let end = text.find(|c| !is_letter(c) || has_no_spaces(c) != starts_unspaced).unwrap_or(text.len());
        let (run, rest) = text.split_at(end);
        text = rest;
        Some(run)
    })
}

fn is_unspaced(run: &str) -> bool {
    run.starts_with(has_no_spaces)
}

/// In Chinese, Japanese, Thai, Lao, Burmese and Khmer nothing marks where a word ends, and Korean joins its
/// particles on. Such text is found by its single characters and its pairs.
fn has_no_spaces(c: char) -> bool {
    matches!(c, '\u{e00}'..='\u{eff}' | '\u{1000}'..='\u{109f}' | '\u{1780}'..='\u{17ff}' | '\u{3005}'..='\u{9fff}'
        | '\u{ac00}'..='\u{d7af}' | '\u{f900}'..='\u{faff}' | '\u{20000}'..='\u{3ffff}')
}

/// Yields every `length` characters in a row.
fn windows(run: &str, length: usize) -> impl Iterator<Item = &str> {
    let edges = || run.char_indices().map(|(start, _)| start).chain([run.len()]);
    edges().zip(edges().skip(length)).map(|(start, end)| &run[start..end])
}

fn shortened(word: &str) -> &str {
    word.char_indices().nth(MAX_WORD_CHARS).map_or(word, |(end, _)| &word[..end])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_found_however_it_is_written() {
        for (text, found, not_found) in [
            ("Un CAFÉ, s'il te plaît", "cafe plait", "caf"),
            ("cafe\u{301} Straße Łódź İzmir", "café STRASSE lodz izmir", "strase"),
            ("我想去北京大学读书", "北京 大学 书", "京北"),
            ("iPhone15很好用", "iphone15 好用", "iphone"),
            ("ｶﾞｲﾄﾞを見る", "ガイド", "カイト"),
            ("서울에서 만나요", "서울", "부산"),
            ("हिन्दी भाषा", "हिन्दी", "हन्द"),
        ] {
            let indexed = of_text(text);
            let matches = |query| of_query(query).iter().all(|word| indexed.contains(word));
            assert!(matches(found) && !matches(not_found), "{text}");
        }
    }
}
