//! The words of a text, in the forms that they are matched in.

use std::sync::LazyLock;

use rust_stemmers::{Algorithm, Stemmer};

use crate::words;

const MAX_TERMS: usize = 64;
const MAX_WORD_BYTES: usize = 40;
/// These words say how a question is put, and nothing of what it is about.
const STOP_WORDS: &str = "a about across after all along also among an and any are as at be been before being between both but by can \
    could did do does each either every find for from get give had has have he her his how i if in into is it its least less list many me \
    more most much my no not of on only or other our out over per please return s she should show so some such tell than that the their \
    them then there these they this those to top under up us was we were what when where whether which while who whom whose why will with \
    within without would you your ascending descending average highest lowest ratio total ordered sorted alphabetically";
/// The verbs of a question, and what Rails calls the page for them.
const PAGE_WORDS: [(&str, &str); 5] = [
    ("change update modify reset rename", "edit"),
    ("add create make start", "new"),
    ("login log", "sign_in session"),
    ("register signup join", "sign_up registration"),
    ("all list see", "index"),
];

#[derive(Clone, Debug)]
pub struct Term {
    pub word: String,
    pub stem: String,
}

pub fn stem(word: &str) -> String {
    static STEMMER: LazyLock<Stemmer> = LazyLock::new(|| Stemmer::create(Algorithm::English));
    let regular = match word {
        "people" => "person",
        "children" => "child",
        other => other,
    };
    STEMMER.stem(regular).into()
}

pub fn is_stop_word(word: &str) -> bool {
    STOP_WORDS.split_ascii_whitespace().any(|stop| stop == word)
}

pub fn stems(text: &str) -> Vec<String> {
    words::split(text).iter().filter(|word| word.len() <= MAX_WORD_BYTES).map(|word| stem(word)).collect()
}

/// Returns the question's terms in order, with each stem once.
pub fn of_question(text: &str) -> Vec<Term> {
    let mut terms: Vec<Term> = Vec::new();
    for word in words::split(&text[..text.floor_char_boundary(4000)]) {
        if word.len() <= MAX_WORD_BYTES && !is_stop_word(&word) && terms.len() < MAX_TERMS {
            let stem = stem(&word);
            if terms.iter().all(|term| term.stem != stem) {
                terms.push(Term { word, stem });
            }
        }
    }
    terms
}

pub fn with_page_words(question: &str) -> String {
    let question_words = words::split(question);
    let meant = PAGE_WORDS
        .iter()
        .filter(|(verbs, _)| verbs.split(' ').any(|verb| question_words.iter().any(|word| word == verb)));
    meant.fold(question.into(), |text, (_, page)| format!("{page} {text}"))
}
