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
    "sessiondata",
    "connectionstring",
    "connectionur",
    "databaseur",
    "dburl",
    "redisurl",
    "mongour",
    "webhookurl",
    "seedphrase",
    "recoveryphrase",
    "mnemonic",
];
/// A name that ends in one of these holds a secret if one of `SECRET_PURPOSES` comes before it.
const SECRET_FORMS: &[&str] = &["key", "keys", "hash", "digest", "seed", "nonce"];
const SECRET_PURPOSES: &str = "key remember reset activation confirmation confirm verification unlock invitation invite recovery
    session login auth api app client consumer service admin webhook hmac aes ssh gpg pgp mfa 2fa factor tfa otp
    openai anthropic gemini google aws azure sendgrid mailgun twilio slack github";
const SECRET_WORDS: &[&str] = &["token", "pass", "pw", "salt", "totp", "jwt", "dsn"];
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
    let is_purpose = |word: &String| SECRET_PURPOSES.split_ascii_whitespace().any(|purpose| purpose == word);
    let has_purpose = words.iter().rev().skip(1).any(is_purpose) || joined.starts_with("openai");
    let is_secret = has(SECRETS, SECRET_WORDS)
        || SECRET_FORMS.contains(&last) && has_purpose
        || joined.ends_with("token")
        || joined.ends_with("tokens");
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
            credit_card text, otp_secret text, password_salt text, cvv int, remember_digest text, reset_digest text, key_hash text, \
            session_data text, database_url text, connection_string text, openai_key text, mfa_seed text, user_activation_key text, \
            two_factor_seed text, sentry_dsn text";
        for column in secrets.split(',') {
            assert!(is_sensitive("users", column), "{column}");
        }
        let others = "email text, input_tokens int, token_count int, token_type text, password_changed_at timestamp, \
            has_password tinyint, secretary text, nationality text, taxon_id int, credit_card_id int, keyword text, key text, \
            shipping text, passenger text, tax_id int, sort_key text, cache_key text, commit_hash text, weekly_digest text, seed text";
        for column in others.split(',') {
            assert!(!is_sensitive("users", column), "{column}");
        }
        assert!(is_sensitive("api_keys", "key text") && is_sensitive("credit_cards", "number text"));
    }
}
