//! Recognises by their names the columns that are hidden by default.

use crate::{Column, Table, ValueKind, words};

/// These are looked for in the name with its words run together, as some schemas write them.
const SECRETS: &[&str] = &[
    "password",
    "passwd",
    "passphrase",
    "passcode",
    "secret",
    "apikey",
    "privatekey",
    "accesskey",
    "signingkey",
    "encryptionkey",
    "masterkey",
    "authkey",
    "sessionkey",
    "credential",
    "recoverycode",
    "backupcode",
    "securityanswer",
    "licensekey",
    "stripekey",
    "resetcode",
    "verificationcode",
    "authcode",
    "encrypted",
];
const SECRET_WORDS: &[&str] = &["token", "pass", "pw", "salt", "totp", "jwt"];
/// These are sensitive in a column of numbers too.
const NUMBERS: &[&str] = &[
    "creditcard",
    "debitcard",
    "cardnum",
    "cardno",
    "ccnum",
    "socialsecurity",
    "nationalid",
    "nationalinsurance",
    "passport",
    "taxpayerid",
    "driverslicen",
    "driverlicen",
    "aadhaar",
];
const NUMBER_WORDS: &[&str] =
    &["pwd", "otp", "ssn", "cvv", "cvv2", "cvc", "pin", "pan", "iban", "nino", "cpf"];
/// A column whose name ends in one of these describes a secret, and does not hold it.
const HARMLESS_ENDINGS: &[&str] = &[
    "type", "kind", "name", "count", "brand", "status", "at", "country", "last4", "rate", "symbol", "color",
    "size", "fail", "grams",
];
/// These hold whatever their table is named for, as in `api_keys.key`.
const GENERIC_NAMES: &[&str] = &["key", "value", "hash", "digest", "code", "number"];

pub fn is_sensitive(table: &Table, column: &Column) -> bool {
    let mut words = words::split(&column.name);
    if let [only] = &words[..]
        && GENERIC_NAMES.contains(&&**only)
    {
        words.splice(..0, words::split(&words::singular(&table.name)));
    }
    let joined = words.concat().replace("secretar", "");
    let last = words.last().map_or("", String::as_str);
    let has = |parts: &[&str], whole: &[&str]| {
        parts.iter().any(|part| joined.contains(part)) || words.iter().any(|word| whole.contains(&&**word))
    };
    let is_tax_id = joined.ends_with("taxid") && words.len() > 1 && !column.kind.is_numeric();
    let is_national_id = joined.ends_with("nationalid");
    let is_key =
        last == "id" && matches!(column.kind, ValueKind::Integer | ValueKind::Uuid) && !is_national_id;
    let is_flag =
        column.kind == ValueKind::Boolean || matches!(words.first().map(String::as_str), Some("is" | "has"));
    if is_key || is_flag || column.kind.is_time() || HARMLESS_ENDINGS.contains(&last) {
        return false;
    }
    let is_secret = has(SECRETS, SECRET_WORDS) || joined.ends_with("token") || joined.ends_with("tokens");
    is_tax_id || has(NUMBERS, NUMBER_WORDS) || is_secret && !column.kind.is_numeric()
}

#[cfg(test)]
mod tests {
    use crate::{Catalog, Dialect};

    fn is_sensitive(table: &str, column: &str) -> bool {
        let table = Catalog::sketch(Dialect::Postgres, &[&format!("{table}: {column}")]).tables.remove(0);
        super::is_sensitive(&table, &table.columns[0])
    }

    #[test]
    fn secrets_are_told_from_what_only_sounds_like_one() {
        let secrets = "password text, encrypted_password varchar, PasswordHash bytea, previouspassword text, accesstoken text, \
            remember_token text, APIKey text, client_secret text, ssn bigint, national_id bigint, tax_id text, card_number text, \
            credit_card text, otp_secret text, password_salt text, cvv int";
        for column in secrets.split(',') {
            assert!(is_sensitive("users", column), "{column}");
        }
        let others = "email text, input_tokens int, token_count int, token_type text, password_changed_at timestamp, \
            has_password tinyint, secretary text, nationality text, taxon_id int, credit_card_id int, keyword text, key text, \
            shipping text, passenger text, tax_id int";
        for column in others.split(',') {
            assert!(!is_sensitive("users", column), "{column}");
        }
        assert!(is_sensitive("api_keys", "key text") && is_sensitive("credit_cards", "number text"));
    }
}
