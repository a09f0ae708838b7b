//! How Rust values become parameters, and columns become Rust values.

use std::borrow::Cow;

use rusqlite::types::Value;
use serde::{Serialize, de::DeserializeOwned};
use sqlx::{Decode, Postgres, Type};
use uuid::Uuid;

use crate::{
    Error, Result,
    model::{AskStatus, BatchStatus, ChatKind, MessageStatus, Origin, Role, RunOutcome, Timestamp},
};

/// A parameter. A null keeps its type, because PostgreSQL prepares a statement for exact types.
#[derive(Clone)]
pub enum Arg<'a> {
    Bool(Option<bool>),
    Int(Option<i64>),
    Text(Option<Cow<'a, str>>),
    Bytes(Option<Cow<'a, [u8]>>),
    Uuid(Option<Uuid>),
    Time(Option<Timestamp>),
    /// One or more values of the same kind. Only PostgreSQL takes this.
    List(Vec<Arg<'a>>),
}

impl Arg<'_> {
    pub(super) fn into_owned(self) -> Arg<'static> {
        match self {
            Self::Bool(value) => Arg::Bool(value),
            Self::Int(value) => Arg::Int(value),
            Self::Text(value) => Arg::Text(value.map(|text| text.into_owned().into())),
            Self::Bytes(value) => Arg::Bytes(value.map(|bytes| bytes.into_owned().into())),
            Self::Uuid(value) => Arg::Uuid(value),
            Self::Time(value) => Arg::Time(value),
            Self::List(values) => Arg::List(values.into_iter().map(Arg::into_owned).collect()),
        }
    }

    pub(super) fn borrowed(&self) -> Arg<'_> {
        match self {
            Self::Text(text) => Arg::Text(text.as_deref().map(Cow::Borrowed)),
            Self::Bytes(bytes) => Arg::Bytes(bytes.as_deref().map(Cow::Borrowed)),
            other => other.clone(),
        }
    }
}

pub trait Bind<'a> {
    const NULL: Arg<'static>;

    fn into_arg(self) -> Arg<'a>;
}

impl<'a, T: Bind<'a>> Bind<'a> for Option<T> {
    const NULL: Arg<'static> = T::NULL;

    fn into_arg(self) -> Arg<'a> {
        self.map_or(T::NULL, T::into_arg)
    }
}

macro_rules! bind {
    ($($type:ty => $variant:ident),*) => {$(
        impl<'a> Bind<'a> for $type {
            const NULL: Arg<'static> = Arg::$variant(None);

            fn into_arg(self) -> Arg<'a> {
                Arg::$variant(Some(self.into()))
            }
        }
    )*};
}

bind!(bool => Bool, i64 => Int, u32 => Int, &'a str => Text, &'a String => Text, String => Text);
bind!(&'a [u8] => Bytes, Timestamp => Time);

pub trait FromSqlite: Sized {
    fn from_sqlite(value: &Value) -> Option<Self>;
}

impl<T: FromSqlite> FromSqlite for Option<T> {
    fn from_sqlite(value: &Value) -> Option<Self> {
        if *value == Value::Null { Some(None) } else { T::from_sqlite(value).map(Some) }
    }
}

macro_rules! from_sqlite {
    ($($type:ty: $variant:ident($raw:ident) => $value:expr;)*) => {$(
        impl FromSqlite for $type {
            fn from_sqlite(value: &Value) -> Option<Self> {
                if let Value::$variant($raw) = value { $value } else { None }
            }
        }
    )*};
}

from_sqlite! {
    bool: Integer(number) => Some(*number != 0);
    i64: Integer(number) => Some(*number);
    String: Text(text) => Some(text.clone());
    Vec<u8>: Blob(bytes) => Some(bytes.clone());
    Uuid: Blob(bytes) => Uuid::from_slice(bytes).ok();
    Timestamp: Integer(microseconds) => Timestamp::from_timestamp_micros(*microseconds);
}

pub trait Column: Sized {
    type Raw: for<'r> Decode<'r, Postgres> + Type<Postgres> + FromSqlite;

    fn from_raw(raw: Self::Raw) -> Result<Self>;
}

macro_rules! plain_columns {
    ($($type:ty),*) => {$(
        impl Column for $type {
            type Raw = Self;

            fn from_raw(raw: Self) -> Result<Self> {
                Ok(raw)
            }
        }
    )*};
}

plain_columns!(bool, i64, String, Vec<u8>, Timestamp);

impl<T: Column> Column for Option<T> {
    type Raw = Option<T::Raw>;

    fn from_raw(raw: Self::Raw) -> Result<Self> {
        raw.map(T::from_raw).transpose()
    }
}

impl Column for u32 {
    type Raw = i64;

    fn from_raw(raw: i64) -> Result<Self> {
        raw.try_into().map_err(Error::internal)
    }
}

/// A value kept as JSON text.
pub struct Json<T>(pub T);

impl<'a, T: Serialize> Bind<'a> for Json<T> {
    const NULL: Arg<'static> = Arg::Text(None);

    fn into_arg(self) -> Arg<'a> {
        crate::to_json(&self.0).into_arg()
    }
}

impl<T: DeserializeOwned> Column for Json<T> {
    type Raw = String;

    fn from_raw(raw: String) -> Result<Self> {
        serde_json::from_str(&raw).map(Json).map_err(Error::internal)
    }
}

/// Stores each of these enums under the same name that the API shows.
macro_rules! words {
    ($($type:ty),*) => {$(
        impl<'a> Bind<'a> for $type {
            const NULL: Arg<'static> = Arg::Text(None);

            fn into_arg(self) -> Arg<'a> {
                crate::wire_name(&self).into_arg()
            }
        }

        impl Column for $type {
            type Raw = String;

            fn from_raw(raw: String) -> Result<Self> {
                serde_json::from_value(raw.into()).map_err(Error::internal)
            }
        }
    )*};
}

words!(crate::model::WebhookEvent, AskStatus, BatchStatus, ChatKind, MessageStatus, Origin, Role, RunOutcome);
