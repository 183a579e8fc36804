//! Takes JSON apart one level at a time, so that each part keeps its text and its place.

use std::fmt;

use bytes::Bytes;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// The items of an array.
pub fn items(raw: &RawValue) -> Option<Vec<&RawValue>> {
    serde_json::from_str(raw.get()).ok()
}

/// The names and values of an object, in order.
pub fn members(raw: &RawValue) -> Option<Vec<(&RawValue, &RawValue)>> {
    struct Members;

    impl<'de> Visitor<'de> for Members {
        type Value = Vec<(&'de RawValue, &'de RawValue)>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }

    serde_json::Deserializer::from_str(raw.get()).deserialize_map(Members).ok()
}

/// A string's text, and anything else as it was written, so that long numbers keep their digits.
/// `None` for a string with half of a surrogate pair.
pub fn text(raw: &RawValue) -> Option<Bytes> {
    match raw.get().starts_with('"') {
        true => serde_json::from_str::<String>(raw.get()).ok().map(Bytes::from),
        false => Some(Bytes::copy_from_slice(raw.get().as_bytes())),
    }
}
