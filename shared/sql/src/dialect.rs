//! How each engine spells names and literals.

use serde::{Deserialize, Serialize};
use sqlparser::{ast::Ident, dialect as parser, keywords};
use utoipa::ToSchema;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    Postgres,
    MySql,
    MariaDb,
    Sqlite,
    Oracle,
}

impl Dialect {
    pub fn product(self) -> &'static str {
        match self {
            Self::Postgres => "PostgreSQL",
            Self::MySql => "MySQL",
            Self::MariaDb => "MariaDB",
            Self::Sqlite => "SQLite",
            Self::Oracle => "Oracle",
        }
    }

    pub(crate) fn is_mysql(self) -> bool {
        matches!(self, Self::MySql | Self::MariaDb)
    }

    pub(crate) fn parser(self) -> &'static dyn parser::Dialect {
        match self {
            Self::Postgres => &parser::PostgreSqlDialect {},
            Self::MySql | Self::MariaDb => &parser::MySqlDialect {},
            Self::Sqlite => &parser::SQLiteDialect {},
            Self::Oracle => &parser::OracleDialect {},
        }
    }

    /// SQLite takes an unknown name in double quotes for a string, and never one in backticks.
    fn quote_mark(self) -> char {
        if matches!(self, Self::Postgres | Self::Oracle) { '"' } else { '`' }
    }

    pub(crate) fn quote(self, name: &str) -> String {
        let Ident { value, .. } = self.ident(name);
        format!("{0}{value}{0}", self.quote_mark())
    }

    /// Quotes a name only where a person would, since a model copies what it is shown.
    pub(crate) fn quote_if_needed(self, name: &str) -> String {
        const RESERVED: &[&str] = &["user", "group", "order", "table", "column", "desc", "default", "to"];
        let is_plain = name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            && self.meaning(&Ident::new(name)) == name;
        let is_reserved = RESERVED.contains(&&*name.to_lowercase())
            || keywords::RESERVED_FOR_COLUMN_ALIAS
                .iter()
                .any(|word| word.to_string().eq_ignore_ascii_case(name));
        if is_plain && !is_reserved { name.into() } else { self.quote(name) }
    }

    /// Builds a quoted identifier. A syntax tree holds names as they are written, so quote marks are doubled.
    pub(crate) fn ident(self, name: &str) -> Ident {
        let mark = self.quote_mark();
        Ident::with_quote(mark, name.replace(mark, &format!("{mark}{mark}")))
    }

    /// Returns the name that the engine takes `ident` for, after unquoting and case folding.
    pub(crate) fn meaning(self, ident: &Ident) -> String {
        match (ident.quote_style, self) {
            (None, Self::Postgres) => ident.value.to_ascii_lowercase(),
            (None, Self::Oracle) => ident.value.to_uppercase(),
            (None | Some('['), _) => ident.value.clone(),
            (Some(mark), _) => ident.value.replace(&format!("{mark}{mark}"), &mark.to_string()),
        }
    }

    pub(crate) fn lower_case(self, ident: &Ident) -> String {
        self.meaning(ident).to_lowercase()
    }

    /// Whether two names that differ only in letter case can mean the same thing.
    pub(crate) fn ignores_case(self) -> bool {
        !matches!(self, Self::Postgres | Self::Oracle)
    }

    /// Writes a string literal. The escaping relies on session settings that each module in `engine` sets.
    pub(crate) fn literal(self, text: &str) -> String {
        let text = text.replace('\0', "").replace('\'', "''");
        format!("'{}'", if self.is_mysql() { text.replace('\\', "\\\\") } else { text })
    }

    pub(crate) fn as_text(self, expression: &str) -> String {
        match self {
            Self::Postgres | Self::Sqlite => format!("CAST({expression} AS TEXT)"),
            Self::MySql | Self::MariaDb => format!("CAST({expression} AS CHAR)"),
            Self::Oracle => format!("TO_CHAR({expression})"),
        }
    }

    pub(crate) fn limit(self, rows: u64) -> String {
        if self == Self::Oracle { format!("FETCH FIRST {rows} ROWS ONLY") } else { format!("LIMIT {rows}") }
    }

    /// Ends a subquery so that the planner moves no outer condition into it.
    pub(crate) fn fence(self) -> &'static str {
        match self {
            Self::Postgres => "OFFSET 0",
            Self::MySql | Self::MariaDb => "LIMIT 9223372036854775807",
            Self::Sqlite => "LIMIT -1 OFFSET 0",
            Self::Oracle => "AND ROWNUM > 0",
        }
    }
}
