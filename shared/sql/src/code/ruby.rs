//! Reads just enough Ruby for declarations: calls whose arguments are literals. Anything else becomes [`Value::Other`].

use std::sync::LazyLock;

use regex::Regex;

const MAX_DEPTH: usize = 8;

static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
    let kinds = [
        r"(?m:^=begin(?s:.*?)(?:^=end|\z))|#[^\n]*",
        r#""(?:[^"\\\n]|\\.)*":?|'(?:[^'\\\n]|\\.)*':?"#,
        // It stops at the next `%`, or each list that is never closed would be searched to the file's end.
        r"%[wWiI](?:\[[^\]%]*\]|\([^)%]*\)|\{[^}%]*\})",
        r"-?[0-9][0-9_]*(?:\.[0-9]+)?",
        r"(?:::)?[A-Z][A-Za-z0-9_]*(?:::[A-Z][A-Za-z0-9_]*)+",
        r":[A-Za-z_][A-Za-z0-9_]*[?!]?|[A-Za-z_][A-Za-z0-9_]*[?!]?:?",
        r"=>|->|==|\n|\S",
    ];
    Regex::new(&kinds.join("|")).expect("a valid pattern")
});

/// The tokens of one statement, which may span lines.
pub type Statement<'a> = Vec<&'a str>;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// A string, a symbol, a number, `true` or `false`.
    Plain(String),
    Nil,
    Constant(String),
    List(Vec<Value>),
    Hash(Vec<(String, Value)>),
    Other,
}

impl Value {
    pub fn plain(&self) -> Option<&str> {
        if let Self::Plain(text) = self { Some(text) } else { None }
    }

    /// A list's items, or else the value itself.
    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { std::slice::from_ref(self) }
    }
}

#[derive(Debug, Default)]
pub struct Arguments {
    pub values: Vec<Value>,
    pub options: Vec<(String, Value)>,
}

impl Arguments {
    pub fn option(&self, name: &str) -> Option<&Value> {
        self.options.iter().find(|(key, _)| key == name).map(|(_, value)| value)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.option(name)?.plain()
    }

    pub fn first(&self) -> Option<&str> {
        self.values.first()?.plain()
    }
}

fn nesting(token: &str) -> i32 {
    i32::from(matches!(token, "(" | "[" | "{")) - i32::from(matches!(token, ")" | "]" | "}"))
}

pub fn statements(text: &str) -> Vec<Statement<'_>> {
    let tokens: Vec<_> = TOKEN
        .find_iter(text)
        .filter(|token| !token.as_str().starts_with('#') && !token.as_str().starts_with("=begin"))
        .collect();
    let (mut all, mut current, mut depth) = (Vec::new(), Vec::new(), 0);
    for (place, token) in tokens.iter().map(regex::Match::as_str).enumerate() {
        if token != "\n" && token != ";" {
            depth += nesting(token);
            current.push(token);
            continue;
        }
        let next = tokens.get(place + 1).map_or("", regex::Match::as_str);
        // A bracket in a regexp or a heredoc is never closed, and must not swallow the rest of the file.
        let starts_anew = ["class", "def", "scope", "enum", "belongs_to", "has_many"].contains(&next);
        if starts_anew || depth <= 0 && current.last() != Some(&",") && next != "." {
            all.extend(Some(std::mem::take(&mut current)).filter(|statement| !statement.is_empty()));
            depth = 0;
        }
    }
    all.extend(Some(current).filter(|statement| !statement.is_empty()));
    all
}

/// Cuts at each `separator` that is not inside brackets.
pub fn split<'s, 'a>(tokens: &'s [&'a str], separator: &str) -> Vec<&'s [&'a str]> {
    let mut depth = 0;
    let parts = tokens.split(|token| {
        depth += nesting(token);
        depth == 0 && *token == separator
    });
    parts.filter(|part| !part.is_empty()).collect()
}

/// For what follows a method's name, with or without parentheses and a `do`.
pub fn arguments(tokens: &[&str]) -> Arguments {
    let tokens = &tokens[..tokens.iter().position(|token| *token == "do").unwrap_or(tokens.len())];
    list(if let ["(", inside @ .., ")"] = tokens { inside } else { tokens }, 0)
}

fn list(tokens: &[&str], depth: usize) -> Arguments {
    let mut arguments = Arguments::default();
    for part in split(tokens, ",") {
        match part {
            [key, rest @ ..] if key.len() > 1 && key.ends_with(':') => {
                arguments.options.push((key.trim_matches([':', '"', '\'']).into(), read(rest, depth)))
            }
            [key, "=>", rest @ ..] => {
                arguments.options.push((key.trim_matches([':', '"', '\'']).into(), read(rest, depth)))
            }
            value => arguments.values.push(read(value, depth)),
        }
    }
    arguments
}

pub fn value(tokens: &[&str]) -> Value {
    read(tokens, 0)
}

fn read(tokens: &[&str], depth: usize) -> Value {
    match tokens.strip_suffix(&[".", "freeze"]).unwrap_or(tokens) {
        _ if depth > MAX_DEPTH => Value::Other,
        ["[", inside @ .., "]"] => Value::List(list(inside, depth + 1).values),
        ["{", inside @ .., "}"] => Value::Hash(list(inside, depth + 1).options),
        ["nil"] => Value::Nil,
        [word @ ("true" | "false")] => Value::Plain((*word).into()),
        [token] if token.len() > 3 && token.starts_with('%') => Value::List(
            token[3..token.len() - 1].split_whitespace().map(|word| Value::Plain(word.into())).collect(),
        ),
        [token] if token.len() > 1 && token.starts_with(['"', '\'']) && !token.contains("#{") => {
            Value::Plain(token[1..token.len() - 1].replace("\\\"", "\"").replace("\\'", "'"))
        }
        [token] if token.trim_start_matches("::").starts_with(|c: char| c.is_ascii_uppercase()) => {
            Value::Constant(token.trim_start_matches("::").into())
        }
        [token] if token.len() > 1 && token.starts_with(':') => Value::Plain(token[1..].into()),
        [token]
            if token.ends_with(|c: char| c.is_ascii_digit())
                && token.starts_with(|c: char| c.is_ascii_digit() || c == '-') =>
        {
            Value::Plain(token.replace('_', ""))
        }
        _ => Value::Other,
    }
}

/// Whether the statement is closed by a later `end`.
pub fn opens_block(statement: &[&str]) -> bool {
    const OPENERS: &[&str] =
        &["class", "module", "def", "if", "unless", "case", "begin", "while", "until", "for"];
    let is_endless =
        statement[0] == "def" && split(statement, "=").len() > 1 && statement.get(2) != Some(&"=")
            || statement.get(2) == Some(&"=") && statement[0] == "def" && statement.get(3) != Some(&"(");
    let is_assigned = statement
        .windows(2)
        .any(|pair| pair[0] == "=" && ["if", "case", "begin", "unless"].contains(&pair[1]));
    let opened = usize::from(OPENERS.contains(&statement[0]) && !is_endless || is_assigned)
        + statement.iter().filter(|token| **token == "do").count();
    opened > statement.iter().filter(|token| **token == "end").count()
}
