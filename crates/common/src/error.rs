//! Errors as data: a stable code, a place, a reason and a hint.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{fmt, io};

use serde::{Deserialize, Serialize};

use crate::words::quoted;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The kind of a failure. The serialized names are public and never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Code {
    InvalidOption,
    InputNotFound,
    InvalidInput,
    AmbiguousInput,
    TypeConflict,
    LimitExceeded,
    OutputRefused,
    Io,
    Cancelled,
    Internal,
    InvalidSchema,
    SchemaNotFound,
    DecodeFailed,
    InvalidFormat,
    InvalidProtobuf,
    InvalidDescriptor,
    InvalidMessage,
    InvalidJoin,
    InvalidMetadata,
}

/// Where a failure lies. Lines, rows, frames, logs and entities count from 1, and bytes from 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Place {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub row: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub column: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub entity: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub entity_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feature: Option<String>,
    /// A path in a protobuf message, such as `items[2].price`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub byte: Option<u64>,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let numbered = |label: &str, number: Option<u64>| number.map(|number| format!("{label} {number}"));
        let named = |label: &str, name: &Option<String>| name.as_ref().map(|name| format!("{label} {}", quoted(name)));
        let entity = numbered("entity", self.entity).map(|entity| match &self.entity_id {
            Some(id) => format!("{entity} ({})", quoted(id)),
            None => entity,
        });
        let parts = [
            self.file.clone(),
            numbered("line", self.line),
            numbered("row", self.row),
            named("column", &self.column),
            numbered("frame", self.frame),
            numbered("log", self.log),
            entity,
            named("feature", &self.feature),
            named("field", &self.field),
            numbered("byte", self.byte),
        ];
        f.write_str(&parts.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }
}

/// Boxed, so that a `Result` costs hot paths one word.
#[derive(Clone, Debug, Serialize)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, Serialize)]
struct Details {
    code: Code,
    place: Place,
    reason: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    hint: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<String>,
}

impl Error {
    /// `reason` is a clause that follows the place: it starts in lower case and has no full stop.
    #[cold]
    pub fn new(code: Code, reason: impl Into<String>) -> Self {
        Self(Box::new(Details { code, place: Place::default(), reason: reason.into(), hint: None, cause: None }))
    }

    /// A failure that the system or a library reported while we did `what`.
    #[cold]
    pub fn caused(code: Code, what: &str, cause: impl fmt::Display) -> Self {
        let mut error = Self::new(code, format!("{what}: {cause}"));
        error.0.cause = Some(cause.to_string());
        error
    }

    /// Like [`Error::caused`], but gives back an `Error` that travelled through `Read` or `Write`.
    pub fn io(what: &str, cause: io::Error) -> Self {
        cause.downcast().unwrap_or_else(|cause: io::Error| Self::caused(Code::Io, what, cause))
    }

    /// A failure that no input should be able to cause.
    pub fn internal(cause: impl fmt::Display) -> Self {
        Self::caused(Code::Internal, "featureloop met a fault of its own", cause).hint("Please report it.")
    }

    /// Adds a sentence that says what to try.
    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    /// Fills in more of the place, as the error travels up to code that knows it.
    pub fn at(mut self, locate: impl FnOnce(&mut Place)) -> Self {
        locate(&mut self.0.place);
        self
    }

    pub fn in_file(self, file: impl fmt::Display) -> Self {
        self.at(|place| place.file = Some(file.to_string()))
    }

    pub fn code(&self) -> Code {
        self.0.code
    }

    pub fn place(&self) -> &Place {
        &self.0.place
    }

    pub fn reason(&self) -> &str {
        &self.0.reason
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { place, reason, hint, .. } = &*self.0;
        if *place != Place::default() {
            write!(f, "{place}: ")?;
        }
        write!(f, "{}.", reason.trim_end_matches('.'))?;
        hint.iter().try_for_each(|hint| write!(f, " {hint}"))
    }
}

impl std::error::Error for Error {}

/// [`Error::at`] for a `Result`.
pub trait Locate: Sized {
    fn at(self, locate: impl FnOnce(&mut Place)) -> Self;

    fn in_file(self, file: impl fmt::Display) -> Self {
        self.at(|place| place.file = Some(file.to_string()))
    }
}

impl<T> Locate for Result<T> {
    #[inline]
    fn at(self, locate: impl FnOnce(&mut Place)) -> Self {
        self.map_err(|error| error.at(locate))
    }
}

/// Runs `work`, and turns a panic in it into the error that `blame` makes of the panic's message.
///
/// The Arrow and Parquet readers panic on some damaged input, and no panic may reach the host process.
pub fn contain_panic<T>(work: impl FnOnce() -> Result<T>, blame: impl FnOnce(String) -> Error) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(blame(message.unwrap_or("a panic with no message").to_owned()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_reads_as_place_reason_hint() {
        let error = Error::new(Code::DecodeFailed, "the row ends early").hint("Check the version.").at(|place| {
            (place.log, place.entity, place.byte) = (Some(2), Some(1), Some(0));
            (place.entity_id, place.feature) = (Some("a\u{1b}".into()), Some("ctr".into()));
        });
        assert_eq!(
            error.in_file("x.log").to_string(),
            r#"x.log, log 2, entity 1 ("a\u{1b}"), feature "ctr", byte 0: the row ends early. Check the version."#
        );
    }

    #[test]
    fn an_error_survives_a_trip_through_io() {
        let wrapped = io::Error::other(Error::new(Code::LimitExceeded, "too long"));
        assert_eq!(Error::io("cannot read", wrapped).code(), Code::LimitExceeded);
        assert_eq!(Error::io("cannot read", io::ErrorKind::BrokenPipe.into()).code(), Code::Io);
    }

    #[test]
    fn a_panic_becomes_an_error() {
        let error = contain_panic::<()>(|| panic!("index {}", 3), Error::internal).unwrap_err();
        assert!(error.reason().ends_with("index 3"));
    }
}
