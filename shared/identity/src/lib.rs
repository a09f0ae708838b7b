//! Cloud credentials for calls to model providers.
//!
//! Make an [`Identity`] once, keep it, and ask it for a [`Credential`] before each call. It fetches one when
//! it has to, and otherwise answers from memory.
//!
//! A host's identity goes through its cloud's usual sources in order, and uses the first one that is set up.
//! If that source fails, so does the fetch: going on to the next would make calls under another account.

mod aws;
mod azure;
mod cache;
mod credential;
mod crypto;
mod error;
mod files;
mod google;
mod host;
mod identity;
mod service_account;
#[cfg(test)]
mod tests;
mod token;
mod transport;

pub use credential::Credential;
pub use error::Error;
pub use host::Variables;
pub use identity::Identity;
