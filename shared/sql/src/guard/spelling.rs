//! Respells, before parsing, the few things that the parser would read otherwise than the engine does, or not at all.

use sqlparser::{
    keywords::Keyword,
    tokenizer::{Token, TokenWithSpan, Whitespace, Word},
};

use crate::{Dialect, Result, error::refuse};

fn is(token: Option<&TokenWithSpan>, keyword: Keyword) -> bool {
    matches!(token.map(|token| &token.token), Some(Token::Word(word)) if word.keyword == keyword)
}

pub fn respell(tokens: Vec<TokenWithSpan>, dialect: Dialect) -> Result<Vec<TokenWithSpan>> {
    let mut output = Vec::<TokenWithSpan>::new();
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
                let parts = super::parse::tokens(&format!("{operator} {sign}"), dialect)?;
                parts.into_iter().map(|part| part.token).collect()
            }
            Token::Word(word) if word.quote_style.is_none() => {
                match (&*word.value.to_uppercase(), after.next()) {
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
