//! Reads just enough Ruby for declarations: calls whose arguments are literals. Anything else becomes [`Value::Other`].

use std::sync::LazyLock;

use regex::Regex;

/// A value past any of these limits is not read. A constant can be named many times over, so its size multiplies.
const MAX_DEPTH: usize = 8;
const MAX_ITEMS: usize = 500;
const MAX_TEXT_BYTES: usize = 2000;

static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
    let kinds = [
        r"(?m:^=begin(?s:.*?)(?:^=end|\z))|#[^\n]*",
        r#""(?:[^"\\\n]|\\.)*":?|'(?:[^'\\\n]|\\.)*':?"#,
        // A `%w` list stops at the next `%`, or each one that is never closed would be searched to the file's end.
        r"%[wWiI](?:\[[^\]%]*\]|\([^)%]*\)|\{[^}%]*\})",
        r"-?[0-9][0-9_]*(?:\.[0-9]+)?",
        r"(?:::)?[A-Z][A-Za-z0-9_]*(?:::[A-Z][A-Za-z0-9_]*)+",
        r":[A-Za-z_][A-Za-z0-9_]*[?!]?|[A-Za-z_][A-Za-z0-9_]*[?!]?:?",
        // An escaped quote starts no string, or each would be searched to the line's end.
        r"=>|->|==|\\.|\n|\S",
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

    /// Returns a list's items. Any other value counts as a list of one.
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

pub fn tokens(text: &str) -> Vec<&str> {
    let all = TOKEN.find_iter(text).map(|token| token.as_str());
    all.filter(|token| !token.starts_with('#') && !token.starts_with("=begin")).collect()
}

/// Turns `member { get :a }` into `member do; get :a; end`. The braces of a hash or a lambda stay.
pub fn with_do_blocks<'a>(tokens: &[&'a str]) -> Vec<&'a str> {
    // `open` says, for each open bracket, whether it is a block's brace or a call's parenthesis.
    let mut rewritten = Vec::new();
    let mut open = Vec::new();
    let mut follows_call = false;
    for &token in tokens {
        let was_of_call = nesting(token) < 0 && open.pop() == Some(true);
        let is_of_call = match token {
            "(" => rewritten.last() != Some(&"->"),
            "{" => follows_call,
            _ => false,
        };
        if nesting(token) > 0 {
            open.push(is_of_call);
        }
        match token {
            "{" if is_of_call => rewritten.extend(["do", ";"]),
            "}" if was_of_call => rewritten.extend([";", "end", ";"]),
            _ => rewritten.push(token),
        }
        follows_call = token == ")" && was_of_call || ["member", "collection"].contains(&token);
    }
    rewritten
}

pub fn statements<'a>(tokens: &[&'a str]) -> Vec<Statement<'a>> {
    let mut all = Vec::new();
    let mut current = Vec::new();
    let mut depth = 0;
    for (index, &token) in tokens.iter().enumerate() {
        if token != "\n" && token != ";" {
            depth += nesting(token);
            current.push(token);
            continue;
        }
        let next = tokens.get(index + 1).copied().unwrap_or_default();
        // A bracket in a regexp or a heredoc is never closed, and must not swallow the rest of the file.
        let starts_anew = ["class", "def", "scope", "enum", "belongs_to", "has_many"].contains(&next);
        if starts_anew || depth <= 0 && current.last() != Some(&",") && next != "." {
            if !current.is_empty() {
                all.push(std::mem::take(&mut current));
            }
            depth = 0;
        }
    }
    if !current.is_empty() {
        all.push(current);
    }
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

/// Parses the tokens that follow a method's name, with or without parentheses and a `do`.
pub fn arguments(tokens: &[&str]) -> Arguments {
    let tokens = &tokens[..tokens.iter().position(|token| *token == "do").unwrap_or(tokens.len())];
    let listed = list(if let ["(", inside @ .., ")"] = tokens { inside } else { tokens }, 0);
    listed.unwrap_or_else(|| Arguments { values: vec![Value::Other], options: Vec::new() })
}

fn list(tokens: &[&str], depth: usize) -> Option<Arguments> {
    let mut arguments = Arguments::default();
    let parts = split(tokens, ",");
    if parts.len() > MAX_ITEMS {
        return None;
    }
    for part in parts {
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
    Some(arguments)
}

pub fn value(tokens: &[&str]) -> Value {
    read(tokens, 0)
}

fn read(tokens: &[&str], depth: usize) -> Value {
    match tokens.strip_suffix(&[".", "freeze"]).unwrap_or(tokens) {
        _ if depth > MAX_DEPTH => Value::Other,
        ["[", inside @ .., "]"] => {
            list(inside, depth + 1).map_or(Value::Other, |list| Value::List(list.values))
        }
        ["{", inside @ .., "}"] => {
            list(inside, depth + 1).map_or(Value::Other, |list| Value::Hash(list.options))
        }

        ["nil"] => Value::Nil,
        [word @ ("true" | "false")] => Value::Plain((*word).into()),
        [token] if token.len() > 3 && token.starts_with('%') => {
            let words: Vec<_> = token[3..token.len() - 1].split_whitespace().collect();
            if words.len() <= MAX_ITEMS && words.iter().all(|word| word.len() <= MAX_TEXT_BYTES) {
                Value::List(words.into_iter().map(|word| Value::Plain(word.into())).collect())
            } else {
                Value::Other
            }
        }
        [token] if token.len() > MAX_TEXT_BYTES => Value::Other,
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
