//! JSON opened one level at a time, with the rest left as text.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::{Code, Error, Result};

/// A JSON string that borrows from its source unless it has escapes.
#[derive(Deserialize)]
pub struct JsonText<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// An object's members in their order, with the values left as text, so that numbers keep every digit.
#[derive(Default)]
pub struct Members<'a> {
    pub keys: Vec<Cow<'a, str>>,
    pub values: Vec<&'a RawValue>,
}

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members::default())
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((JsonText(key), value)) = map.next_entry()? {
            self.keys.push(key);
            self.values.push(value);
        }
        Ok(self)
    }
}

pub fn parse<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T> {
    serde_json::from_str(json).map_err(|cause| {
        // The parser counts lines from the record's start, which would contradict the place.
        let message = cause.to_string();
        Error::caused(
            Code::InvalidInput,
            "the JSON is not valid here",
            message.replace(" at line 1 column ", " at character "),
        )
    })
}

/// A string's content, or another value's JSON text; `None` for null.
pub fn text_of(value: &RawValue) -> Result<Option<Cow<'_, str>>> {
    Ok(match value.get() {
        "null" => None,
        json if !json.starts_with('"') => Some(json.into()),
        json if memchr::memchr(b'\\', json.as_bytes()).is_none() => Some(json[1..json.len() - 1].into()),
        json => Some(parse::<JsonText>(json)?.0),
    })
}
