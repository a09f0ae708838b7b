//! Respells, before parsing, the few things that the parser would read otherwise than the engine does, or not at all.

use std::collections::HashMap;

use sqlparser::{
    ast::{DateTimeField, Expr},
    keywords::Keyword,
    parser::Parser,
    tokenizer::{Token, TokenWithSpan, Whitespace, Word},
};

use super::parse;
use crate::{Dialect, Result, error::refuse};

/// MySQL's compound units of `EXTRACT`, which the parser does not know.
const COMPOUND_UNITS: &[&str] = &[
    "YEAR_MONTH",
    "DAY_HOUR",
    "DAY_MINUTE",
    "DAY_SECOND",
    "DAY_MICROSECOND",
    "HOUR_MINUTE",
    "HOUR_SECOND",
    "HOUR_MICROSECOND",
    "MINUTE_SECOND",
    "MINUTE_MICROSECOND",
    "SECOND_MICROSECOND",
];

fn is(token: Option<&TokenWithSpan>, keyword: Keyword) -> bool {
    matches!(token.map(|token| &token.token), Some(Token::Word(word)) if word.keyword == keyword)
}

pub fn respell(tokens: Vec<TokenWithSpan>, dialect: Dialect) -> Result<Vec<TokenWithSpan>> {
    let tokens = if dialect.is_mysql() { respell_mysql_calls(tokens)? } else { tokens };
    let mut output = Vec::<TokenWithSpan>::new();
    let mut is_sounds_like = false;
    for (index, found) in tokens.iter().enumerate() {
        let is_code = |token: &&TokenWithSpan| !matches!(token.token, Token::Whitespace(_));
        let mut after = tokens[index + 1..].iter().filter(is_code);
        let before = || output.iter().rfind(is_code);
        let words = |text: &str| text.split(' ').map(Token::make_keyword).collect();
        let respelt: Vec<Token> = match &found.token {
            Token::Whitespace(_) => vec![Token::Whitespace(Whitespace::Space)],
            // The parser would print `0x…` as X'…', which is bytes and not a number.
            Token::HexStringLiteral(digits)
                if found.span.end.column.saturating_sub(found.span.start.column)
                    == digits.len() as u64 + 2 =>
            {
                match i64::from_str_radix(digits, 16) {
                    Ok(number) if !dialect.is_mysql() => vec![Token::Number(number.to_string(), false)],
                    // MySQL takes it for a number or for bytes, depending on where it stands.
                    _ => return refuse("write 0x… as a decimal number, or as X'…' for bytes"),
                }
            }
            Token::DollarQuotedString(text) => {
                vec![Token::SingleQuotedString(text.value.replace('\'', "''"))]
            }
            // In `a>-1`, PostgreSQL ends the operator before the sign.
            Token::CustomBinaryOperator(text)
                if text.ends_with(['-', '+'])
                    && text.chars().all(|c| "+-*/<>=".contains(c))
                    && !text.contains("--") =>
            {
                let (operator, sign) = text.split_at(text.len() - 1);
                let parts = parse::tokens(&format!("{operator} {sign}"), dialect)?;
                parts.into_iter().map(|part| part.token).collect()
            }
            Token::Word(word) if word.quote_style.is_none() => {
                match (&*word.value.to_uppercase(), after.next()) {
                    ("TABLE", Some(TokenWithSpan { token: Token::Word(_), .. })) if starts_query(before()) => {
                        vec![Token::make_keyword("SELECT"), Token::Mul, Token::make_keyword("FROM")]
                    }
                    // MySQL has no `LIKE ANY`, so that can stand for `SOUNDS LIKE` until the operands are known.
                    ("SOUNDS", next)
                        if dialect.is_mysql() && is(next, Keyword::LIKE) && is_operand_end(before()) =>
                    {
                        is_sounds_like = true;
                        Vec::new()
                    }
                    ("LIKE", _) if std::mem::take(&mut is_sounds_like) => words("LIKE ANY"),
                    ("LIKE", next) if dialect.is_mysql() && is(next, Keyword::ANY) => {
                        return refuse("there is no LIKE ANY");
                    }
                    ("TOP", _) => vec![Token::Word(quoted(word, dialect))],
                    ("ISNULL", _) if !dialect.is_mysql() => words("IS NULL"),
                    ("MOD", Some(next))
                        if dialect.is_mysql()
                            && next.token != Token::LParen
                            && is_operand(before())
                            && is_operand(Some(next)) =>
                    {
                        vec![Token::Mod]
                    }
                    // `MATERIALIZED` is only a hint, and the parser knows it for PostgreSQL alone.
                    ("MATERIALIZED", Some(next))
                        if dialect == Dialect::Sqlite && next.token == Token::LParen =>
                    {
                        Vec::new()
                    }
                    ("NOT", next) if dialect == Dialect::Sqlite && is(next, Keyword::MATERIALIZED) => {
                        Vec::new()
                    }
                    // The parser would cast all of `BINARY a = b`, and not only `a`.
                    ("BINARY", Some(next))
                        if dialect.is_mysql()
                            && !is(before(), Keyword::AS)
                            && !is(before(), Keyword::USING)
                            && ![Token::RParen, Token::LParen].contains(&next.token) =>
                    {
                        return refuse("write BINARY x as CAST(x AS BINARY)");
                    }
                    ("BINARY", Some(next))
                        if dialect.is_mysql()
                            && next.token == Token::LParen
                            && !matches!(after.next().map(|token| &token.token), Some(Token::Number(..))) =>
                    {
                        return refuse("write BINARY x as CAST(x AS BINARY)");
                    }
                    _ => vec![found.token.clone()],
                }
            }
            token => vec![token.clone()],
        };
        output.extend(respelt.into_iter().map(|token| TokenWithSpan::new(token, found.span)));
    }
    Ok(output)
}

/// Turns what [`respell`] made of `a SOUNDS LIKE b`, or of a compound unit, into what that means.
pub fn finish_mysql(expr: &mut Expr) -> Result<()> {
    finish_compound_unit(expr);
    if let Expr::Like { any: true, expr: left, pattern: right, .. } = expr {
        *expr =
            parse::own(&format!("(SOUNDEX({left}) = SOUNDEX({right}))"), Dialect::MySql, Parser::parse_expr)?;
    }
    Ok(())
}

pub fn finish_compound_unit(expr: &mut Expr) {
    if let Expr::Extract { field: field @ DateTimeField::Epoch, expr: source, .. } = expr
        && let Expr::Tuple(pair) = &**source
        && let [Expr::Identifier(unit), time] = &pair[..]
        && COMPOUND_UNITS.contains(&&*unit.value)
    {
        *field = DateTimeField::Custom(unit.value.as_str().into());
        **source = time.clone();
    }
}

/// Respells `!x` and `EXTRACT(YEAR_MONTH FROM x)`, which both need something put after `x`.
pub fn respell_mysql_calls(tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
    let code: Vec<_> =
        (0..tokens.len()).filter(|&at| !matches!(tokens[at].token, Token::Whitespace(_))).collect();
    let token = |place: usize| code.get(place).map(|&at| &tokens[at].token);
    let is_word =
        |place, text: &str| token(place).is_some_and(|token| token.to_string().eq_ignore_ascii_case(text));
    let mut closing = HashMap::new();
    let mut open = Vec::new();
    for place in 0..code.len() {
        match token(place) {
            Some(Token::LParen) => open.push(place),
            Some(Token::RParen) => closing.extend(open.pop().map(|start| (start, place))),
            _ => {}
        }
    }
    // An operand is a literal, a name with its qualifiers, a call, or something in parentheses.
    let end_of_operand = |mut place: usize| {
        while token(place + 1) == Some(&Token::Period) {
            place += 2;
        }
        match (token(place)?, token(place + 1)) {
            (Token::LParen, _) => closing.get(&place).copied(),
            (Token::Word(word), _)
                if [Keyword::CASE, Keyword::NOT, Keyword::INTERVAL].contains(&word.keyword) =>
            {
                None
            }
            (Token::Word(_), Some(Token::LParen)) => closing.get(&(place + 1)).copied(),
            (Token::Word(_) | Token::Number(..), _) => Some(place),
            _ => None,
        }
    };

    let mut replaced = HashMap::<usize, String>::new();
    let mut after = HashMap::<usize, String>::new();
    for place in 0..code.len() {
        if token(place) == Some(&Token::ExclamationMark)
            && let Some(end) = end_of_operand(place + 1)
        {
            replaced.insert(code[place], "(NOT".into());
            after.entry(code[end]).or_default().push(')');
        } else if is_word(place, "EXTRACT")
            && is_word(place + 3, "FROM")
            && let Some(unit) = COMPOUND_UNITS.iter().find(|unit| is_word(place + 2, unit))
            && let Some(&end) = closing.get(&(place + 1))
        {
            // MySQL has no unit `EPOCH`, so that can stand for the real one until the statement is parsed.
            replaced.insert(code[place + 2], "EPOCH".into());
            replaced.insert(code[place + 3], format!("FROM ({unit},"));
            replaced.insert(code[end], "))".into());
        }
    }
    let mut output = Vec::new();
    for (at, token) in tokens.into_iter().enumerate() {
        match replaced.get(&at) {
            Some(text) => output.extend(parse::tokens(text, Dialect::MySql)?),
            None => output.push(token),
        }
        if let Some(text) = after.get(&at) {
            output.extend(parse::tokens(text, Dialect::MySql)?);
        }
    }
    Ok(output)
}

/// Whether a query can start after this token, which `DROP` or `CREATE` would not be.
fn starts_query(before: Option<&TokenWithSpan>) -> bool {
    use Keyword as K;
    before.is_none_or(|before| matches!(before.token, Token::LParen | Token::RParen))
        || [K::UNION, K::INTERSECT, K::EXCEPT, K::ALL, K::DISTINCT, K::EXPLAIN]
            .into_iter()
            .any(|word| is(before, word))
}

fn is_operand_end(token: Option<&TokenWithSpan>) -> bool {
    let is_operator =
        [Keyword::AND, Keyword::OR, Keyword::NOT, Keyword::ON, Keyword::WHEN, Keyword::THEN, Keyword::ELSE];
    token.is_some_and(|token| matches!(token.token, Token::SingleQuotedString(_)))
        || is_operand(token) && !is_operator.into_iter().any(|word| is(token, word))
}

/// Quotes a word. The parser would take an unquoted `top` for SQL Server's keyword.
fn quoted(word: &Word, dialect: Dialect) -> Word {
    let ident = dialect.ident(&dialect.meaning(&word.value.as_str().into()));
    Word { value: ident.value, quote_style: ident.quote_style, keyword: Keyword::NoKeyword }
}

fn is_operand(token: Option<&TokenWithSpan>) -> bool {
    match token.map(|token| &token.token) {
        Some(Token::Word(word)) => {
            !sqlparser::keywords::RESERVED_FOR_COLUMN_ALIAS.contains(&word.keyword)
                && word.keyword != Keyword::AS
        }
        Some(Token::Number(..) | Token::RParen) => true,
        _ => false,
    }
}
