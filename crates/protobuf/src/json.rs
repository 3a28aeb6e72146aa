//! The messages whose column is JSON text: `Struct`, `Value`, `ListValue`, and an `Any` that is unpacked.

use featureloop_common::{Limits, Result};
use prost::Message;
use prost_reflect::{DynamicMessage, MessageDescriptor};
use prost_types::value::Kind;
use prost_types::{ListValue, Struct, Value};
use serde_json::Value as Json;

use crate::check;
use crate::fault::invalid;

pub(crate) fn write(bytes: &[u8], descriptor: &MessageDescriptor, limits: &Limits, out: &mut Vec<u8>) -> Result<()> {
    let kind = match descriptor.name() {
        "Struct" => Struct::decode(bytes).map(Kind::StructValue).map(Some),
        "ListValue" => ListValue::decode(bytes).map(Kind::ListValue).map(Some),
        "Value" => Value::decode(bytes).map(|value| value.kind),
        _ if bytes.is_empty() => Ok(Some(Kind::StructValue(Struct::default()))),
        // Only the message itself says what type an `Any` holds, so there is no plan to follow.
        _ => {
            check_any_depth(bytes, limits)?;
            let any = DynamicMessage::decode(descriptor.clone(), bytes).map_err(invalid)?;
            return serde_json::to_writer(out, &any)
                .map_err(|cause| invalid(cause).hint("Leave out --unpack-any, or import its type."));
        }
    };
    // The decoder's own words for deep nesting repeat the whole path.
    let kind =
        kind.map_err(|cause| check::message(bytes, descriptor, 1, limits).err().unwrap_or_else(|| invalid(cause)))?;
    serde_json::to_writer(out, &to_json(kind)?).map_err(invalid)
}

/// Unpacking recurses with no limit of its own. With no types to go by, whatever parses as a message counts as one.
fn check_any_depth(bytes: &[u8], limits: &Limits) -> Result<()> {
    fn depth(mut unread: &[u8], level: usize, limits: &Limits) -> Result<()> {
        use featureloop_common::wire::{Value, field};
        limits.check_depth(level)?;
        while let Ok((_, value)) = field(&mut unread) {
            if let Value::Sized(inner) = value {
                depth(inner, level + 1, limits)?;
            }
        }
        Ok(())
    }
    depth(bytes, 1, limits)
}

fn to_json(kind: Option<Kind>) -> Result<Json> {
    Ok(match kind {
        None | Some(Kind::NullValue(_)) => Json::Null,
        Some(Kind::BoolValue(value)) => value.into(),
        Some(Kind::StringValue(value)) => value.into(),
        Some(Kind::NumberValue(value)) if !value.is_finite() => {
            return Err(invalid(format!("the Value is {value}, which JSON cannot hold")));
        }
        Some(Kind::NumberValue(value)) if value.abs() < 1e15 && (value as i64 as f64).to_bits() == value.to_bits() => {
            (value as i64).into()
        }
        Some(Kind::NumberValue(value)) => value.into(),
        Some(Kind::ListValue(list)) => list.values.into_iter().map(|item| to_json(item.kind)).collect::<Result<_>>()?,
        Some(Kind::StructValue(object)) => Json::Object(
            object.fields.into_iter().map(|(key, value)| Ok((key, to_json(value.kind)?))).collect::<Result<_>>()?,
        ),
    })
}

pub(crate) fn read(text: &str, descriptor: &MessageDescriptor, out: &mut Vec<u8>) -> Result<()> {
    let json: Json = serde_json::from_str(text).map_err(|cause| invalid(format!("the text is not JSON: {cause}")))?;
    let bytes = match (descriptor.name(), json) {
        ("Any", Json::Object(members)) if members.is_empty() => Vec::new(),
        ("Any", json) => DynamicMessage::deserialize(descriptor.clone(), json).map_err(invalid)?.encode_to_vec(),
        (name, json) => match (name, from_json(json)?) {
            ("Value", value) => value.encode_to_vec(),
            ("Struct", Value { kind: Some(Kind::StructValue(object)) }) => object.encode_to_vec(),
            ("ListValue", Value { kind: Some(Kind::ListValue(list)) }) => list.encode_to_vec(),
            _ => return Err(invalid(format!("the JSON is of another kind than a {name} holds"))),
        },
    };
    out.extend(bytes);
    Ok(())
}

fn from_json(json: Json) -> Result<Value> {
    let kind =
        match json {
            Json::Null => Kind::NullValue(0),
            Json::Bool(value) => Kind::BoolValue(value),
            Json::String(value) => Kind::StringValue(value),
            Json::Number(number) => {
                let exact =
                    number.as_f64().filter(|&value| number.as_i128().is_none_or(|integer| value as i128 == integer));
                Kind::NumberValue(exact.ok_or_else(|| {
                    invalid(format!("{number} would lose digits, since a Value's number is a double"))
                })?)
            }
            Json::Array(items) => {
                Kind::ListValue(ListValue { values: items.into_iter().map(from_json).collect::<Result<_>>()? })
            }
            Json::Object(members) => Kind::StructValue(Struct {
                fields: members.into_iter().map(|(key, value)| Ok((key, from_json(value)?))).collect::<Result<_>>()?,
            }),
        };
    Ok(Value { kind: Some(kind) })
}
