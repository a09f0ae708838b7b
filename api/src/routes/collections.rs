//! Helpers shared by the routes of all named collections, such as providers and tools.

use askd_core::{
    Error,
    model::{Definition, Named},
};

use crate::{auth::Caller, error::ApiResult, extract::Patch};

pub async fn get<T: Definition>(caller: &Caller, name: &str) -> ApiResult<Named<T>> {
    Ok(caller.store().definition(name).await?.ok_or(Error::NotFound(T::NOUN))?)
}

/// Applies `patch`, and keeps the secrets that it does not name. It fails if a kept secret would now be sent
/// somewhere else.
pub fn patched<T: Definition>(mut current: T, patch: &Patch) -> Result<T, Error> {
    let mut changed = patch.apply(&current)?;
    let has_moved = changed.destination() != current.destination();
    for ((field, secret), (_, kept)) in changed.secrets().into_iter().zip(current.secrets()) {
        if patch.has(field) {
            continue;
        }
        if has_moved && kept.is_some() {
            return Err(Error::Invalid(format!("{field} must be given again when the URL changes")));
        }
        *secret = kept.take();
    }
    Ok(changed)
}
