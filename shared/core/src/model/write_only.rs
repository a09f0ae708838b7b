//! Serde's helpers for a field that is read and never written. `skip_serializing` would do that too, but it also
//! takes the field out of the OpenAPI document, and so out of every generated client.

use serde::Serializer;

pub(super) fn always<T>(_: &T) -> bool {
    true
}

/// A secret has no `Serialize`, so this stands in for it. It is never reached.
pub(super) fn null<T, S: Serializer>(_: &T, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_none()
}
