//! Typed ids. Each is a UUIDv7, so ids sort by age, and is shown with a prefix that names its type.

use std::{borrow::Cow, fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use uuid::Uuid;

use crate::{
    Error,
    db::{Arg, Bind, Column},
};

macro_rules! id {
    ($name:ident, $prefix:literal, $noun:literal) => {
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, utoipa::ToSchema)]
        #[schema(value_type = String)]
        pub struct $name(Uuid);

        impl $name {
            /// This sorts above every real id, so a list that runs newest first begins here.
            pub const MAX: Self = Self(Uuid::max());
            pub const MIN: Self = Self(Uuid::nil());

            pub fn generate() -> Self {
                Self(Uuid::now_v7())
            }

            /// Returns an id that sorts before every one made at or after `time`.
            pub fn first_at(time: crate::model::Timestamp) -> Self {
                Self(Uuid::from_u128(u128::try_from(time.timestamp_millis()).unwrap_or(0) << 80))
            }

            /// Returns when the id was generated, to the millisecond.
            pub fn time(self) -> crate::model::Timestamp {
                chrono::DateTime::from_timestamp_millis((self.0.as_u128() >> 80) as i64).unwrap_or_default()
            }

            /// Returns when the id was generated, in seconds since 1970.
            pub fn made_at(self) -> u64 {
                self.0.get_timestamp().map_or(0, |time| time.to_unix().0)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str(concat!($prefix, "_"))?;
                f.write_str(self.0.simple().encode_lower(&mut Uuid::encode_buffer()))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self, Error> {
                let uuid = text.strip_prefix(concat!($prefix, "_")).and_then(|hex| hex.parse().ok());
                uuid.map(Self).ok_or_else(|| Error::Invalid(format!("`{text}` is not the id of {}", $noun)))
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Cow::<str>::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }

        impl Bind<'_> for $name {
            const NULL: Arg<'static> = Arg::Uuid(None);

            fn into_arg(self) -> Arg<'static> {
                Arg::Uuid(Some(self.0))
            }
        }

        impl Column for $name {
            type Raw = Uuid;

            fn from_raw(raw: Uuid) -> crate::Result<Self> {
                Ok(Self(raw))
            }
        }
    };
}

id!(TenantId, "ten", "a tenant");
id!(KeyId, "key", "a key");
id!(ChatId, "chat", "a chat");
id!(MessageId, "msg", "a message");
id!(AskId, "ask", "an ask");
id!(FileId, "file", "a file");
id!(BatchId, "batch", "a batch");
id!(RunId, "run", "a run");
id!(ExampleId, "example", "an example");
id!(ClaimId, "claim", "a claim");
id!(DeliveryId, "delivery", "a delivery");
id!(WorkerId, "worker", "a worker");

/// A chat with its tenant: the only way to name a chat to the store, the log or the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ChatKey {
    pub tenant: TenantId,
    pub chat: ChatId,
}

impl fmt::Display for ChatKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.tenant, self.chat)
    }
}

impl FromStr for ChatKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (tenant, chat) = text.split_once(':').unwrap_or((text, ""));
        Ok(Self { tenant: tenant.parse()?, chat: chat.parse()? })
    }
}

impl ChatId {
    /// Returns the id's last bits, which are random.
    pub(crate) fn random_bits(self) -> u32 {
        self.0.as_u128() as u32
    }
}
