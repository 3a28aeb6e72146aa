//! The protobuf around the payloads: `InferflowLog`, and Kafka's two wrappers.

use std::borrow::Cow;

use featureloop_common::prefetch::prefetch_all;
use featureloop_common::wire::{self, Value, WireError};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};

use super::{Log, Metadata};

/// What Kafka's wrappers hold.
pub(super) struct Event<'a> {
    pub log: &'a [u8],
    /// In microseconds.
    pub created_at: Option<i64>,
}

/// Opens `KafkaRequest { KafkaEventValue { Any } }`; `None` when `bytes` are something else.
///
/// A request has the one field 1. In a bare log that is the user id, and more fields follow it.
pub(super) fn unwrap(mut bytes: &[u8]) -> Result<Option<Event<'_>>> {
    let (Ok((1, Value::Sized(mut event))), []) = (wire::field(&mut bytes), bytes) else { return Ok(None) };
    let (mut seconds, mut any) = (0, None);
    while !event.is_empty() {
        match wire::field(&mut event) {
            Ok((3, Value::Varint(value))) => seconds = value as i64,
            Ok((4, Value::Sized(value))) => any = Some(value),
            Ok(_) => {}
            Err(_) => return Ok(None),
        }
    }
    let Some(mut any) = any else { return Ok(None) };
    let (mut type_url, mut log) = (&[][..], &[][..]);
    while !any.is_empty() {
        match wire::field(&mut any).map_err(|error| invalid(format!("the Kafka event is damaged: {error}")))? {
            (1, Value::Sized(value)) => type_url = value,
            (2, Value::Sized(value)) => log = value,
            _ => {}
        }
    }
    if !type_url.ends_with(b"InferflowLog") {
        let found = quoted(&String::from_utf8_lossy(type_url));
        return Err(invalid(format!("the Kafka event holds {found}, not an InferflowLog")));
    }
    let micros =
        seconds.checked_mul(1_000_000).ok_or_else(|| invalid(format!("created_at is {seconds}, which is no time")))?;
    Ok(Some(Event { log, created_at: (seconds != 0).then_some(micros) }))
}

/// Reads the fields of an `InferflowLog`. Its version and format are left to be settled.
pub(super) fn parse(bytes: &[u8]) -> Result<Log<'_>> {
    let mut log = Log::default();
    let mut unread = bytes;
    while !unread.is_empty() {
        let offset = bytes.len() - unread.len();
        parse_field(&mut unread, &mut log)
            .map_err(|fault| fault.into_error().at(|place| place.byte = Some(offset as u64)))?;
    }
    if log.model.is_empty() && log.entities.is_empty() && log.payloads.is_empty() {
        return Err(invalid("this is not an inference log: it has no model, no entities and no features"));
    }
    Ok(log)
}

enum Fault {
    Wire(WireError),
    WrongWireType(u32),
    InvalidUtf8(&'static str),
    SecondModel,
}

#[inline(always)]
fn parse_field<'a>(unread: &mut &'a [u8], log: &mut Log<'a>) -> Result<(), Fault> {
    let text = |bytes, name| str::from_utf8(bytes).map_err(|_| Fault::InvalidUtf8(name));
    match wire::field(unread).map_err(Fault::Wire)? {
        (4, Value::Sized(id)) => log.entities.push(Cow::Borrowed(id)),
        (5, Value::Sized(message)) => {
            read_ahead(unread, message.len());
            log.payloads.push(payload(message)?);
        }
        (1, Value::Sized(id)) => log.user_id = text(id, "user_id")?,
        (2, Value::Sized(id)) => log.tracking_id = text(id, "tracking_id")?,
        // Protobuf would merge logs laid end to end, and their rows would be read with the last one's schema.
        (3, Value::Sized(_)) if !log.model.is_empty() => return Err(Fault::SecondModel),
        (3, Value::Sized(id)) => log.model = text(id, "model_config_id")?.into(),
        (6, Value::Sized(bytes)) => log.metadata = bytes.first().copied().map(Metadata),
        (7, Value::Sized(id)) => log.parents.push(text(id, "parent_entity")?.into()),
        (number @ 1..=7, _) | (number, Value::GroupStart | Value::GroupEnd) => {
            return Err(Fault::WrongWireType(number));
        }
        _ => {}
    }
    Ok(())
}

/// Each field's place follows from the one before, so without help the walk would wait on memory once per row. The
/// decoder reads the same bytes next.
#[inline(always)]
fn read_ahead(unread: &[u8], step: usize) {
    const DISTANCE: usize = 8 << 10;
    let coming = unread.get(DISTANCE..).unwrap_or_default();
    prefetch_all(&coming[..step.min(DISTANCE).min(coming.len())]);
}

#[inline(always)]
fn payload(mut message: &[u8]) -> Result<&[u8], Fault> {
    let mut payload = &[][..];
    while !message.is_empty() {
        match wire::field(&mut message).map_err(Fault::Wire)? {
            (1, Value::Sized(bytes)) => payload = bytes,
            (1, _) => return Err(Fault::WrongWireType(5)),
            _ => {}
        }
    }
    Ok(payload)
}

impl Fault {
    #[cold]
    fn into_error(self) -> Error {
        let damaged = |cause: String| {
            invalid(format!("the log's envelope is not valid: {cause}"))
                .hint("The log is cut short or damaged, or this is not an inference log.")
        };
        match self {
            Self::Wire(error) => damaged(error.to_string()),
            Self::WrongWireType(number) => damaged(format!("field {number} has the wrong wire type")),
            Self::InvalidUtf8(name) => damaged(format!("{name} is not valid UTF-8")),
            Self::SecondModel => invalid("the log names its model twice, so it is several logs joined together")
                .hint("Keep each log in a file of its own, or in a row of a table."),
        }
    }
}

fn invalid(reason: impl Into<String>) -> Error {
    Error::new(Code::InvalidProtobuf, reason)
}
