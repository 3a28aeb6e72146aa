//! Values as text, for JSON, CSV and tables that people read.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, downcast_integer_array};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::DataType;
use featureloop_common::Result;

use super::unwritable;

/// Appends the value in a row of one array.
pub(super) type Formatter<'a> = Box<dyn Fn(usize, &mut Vec<u8>) -> Result<()> + 'a>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Style {
    Json,
    /// No quotes around a value, and nothing for null. What is inside a list or a struct is still JSON.
    Bare,
}

pub(super) fn formatter(array: &ArrayRef, style: Style) -> Result<Formatter<'_>> {
    let value = value_formatter(array.as_ref(), style)?;
    let Some(nulls) = array.logical_nulls().filter(|nulls| nulls.null_count() > 0) else { return Ok(value) };
    let null: &[u8] = if style == Style::Json { b"null" } else { b"" };
    Ok(Box::new(move |row, out| {
        if nulls.is_valid(row) {
            return value(row, out);
        }
        out.extend_from_slice(null);
        Ok(())
    }))
}

fn infallible<'a>(write: impl Fn(usize, &mut Vec<u8>) + 'a) -> Formatter<'a> {
    Box::new(move |row, out| {
        write(row, out);
        Ok(())
    })
}

fn value_formatter(array: &dyn Array, style: Style) -> Result<Formatter<'_>> {
    let quote: &[u8] = if style == Style::Json { b"\"" } else { b"" };
    Ok(downcast_integer_array!(
        array => infallible(|row, out| out.extend_from_slice(itoa::Buffer::new().format(array.value(row)).as_bytes())),
        DataType::Float16 => {
            let array = array.as_primitive::<Float16Type>();
            floats(|row| array.value(row).to_f32(), quote)
        }
        DataType::Float32 => {
            let array = array.as_primitive::<Float32Type>();
            floats(|row| array.value(row), quote)
        }
        DataType::Float64 => {
            let array = array.as_primitive::<Float64Type>();
            floats(|row| array.value(row), quote)
        }
        DataType::Utf8 => {
            let array = array.as_string::<i32>();
            strings(|row| array.value(row), style)
        }
        DataType::Utf8View => {
            let array = array.as_string_view();
            strings(|row| array.value(row), style)
        }
        DataType::Binary => {
            let array = array.as_binary::<i32>();
            binaries(|row| array.value(row), quote)
        }
        DataType::BinaryView => {
            let array = array.as_binary_view();
            binaries(|row| array.value(row), quote)
        }
        DataType::FixedSizeBinary(_) => {
            let array = array.as_fixed_size_binary();
            binaries(|row| array.value(row), quote)
        }
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            sequences(list.value_offsets(), formatter(list.values(), Style::Json)?, *b"[]")
        }
        DataType::Map(..) => {
            let map = array.as_map();
            sequences(map.value_offsets(), entries(map.keys(), map.values())?, *b"{}")
        }
        DataType::Struct(fields) => object(fields.iter().map(|field| field.name().as_str()), array.as_struct().columns())?,
        DataType::Boolean | DataType::Decimal128(..) | DataType::Decimal256(..) => displayed(array, b"")?,
        _ => displayed(array, quote)?,
    ))
}

/// The shortest text that reads back as the same float.
fn floats<'a, F: zmij::Float + Into<f64> + Copy>(value: impl Fn(usize) -> F + 'a, quote: &'a [u8]) -> Formatter<'a> {
    infallible(move |row, out| {
        let name: &[u8] = match value(row).into() {
            f64::INFINITY => b"Infinity",
            f64::NEG_INFINITY => b"-Infinity",
            wide if wide.is_nan() => b"NaN",
            _ => return out.extend_from_slice(zmij::Buffer::new().format_finite(value(row)).as_bytes()),
        };
        out.extend([quote, name, quote].concat());
    })
}

fn strings<'a>(value: impl Fn(usize) -> &'a str + 'a, style: Style) -> Formatter<'a> {
    infallible(move |row, out| match style {
        Style::Json => write_json_string(value(row), out),
        Style::Bare => out.extend_from_slice(value(row).as_bytes()),
    })
}

fn write_json_string(text: &str, out: &mut Vec<u8>) {
    serde_json::to_writer(out, text).expect("writing to memory does not fail");
}

fn binaries<'a>(value: impl Fn(usize) -> &'a [u8] + 'a, quote: &'a [u8]) -> Formatter<'a> {
    infallible(move |row, out| {
        out.extend_from_slice(quote);
        base64_simd::STANDARD.encode_append(value(row), out);
        out.extend_from_slice(quote);
    })
}

fn sequences<'a>(offsets: &'a [i32], item: Formatter<'a>, [open, close]: [u8; 2]) -> Formatter<'a> {
    Box::new(move |row, out| {
        out.push(open);
        for index in offsets[row]..offsets[row + 1] {
            if index > offsets[row] {
                out.push(b',');
            }
            item(index as usize, out)?;
        }
        out.push(close);
        Ok(())
    })
}

fn entries<'a>(keys: &'a ArrayRef, values: &'a ArrayRef) -> Result<Formatter<'a>> {
    let (key, value) = (formatter(keys, Style::Bare)?, formatter(values, Style::Json)?);
    Ok(Box::new(move |index, out| {
        let mut text = Vec::new();
        key(index, &mut text)?;
        write_json_string(&String::from_utf8_lossy(&text), out);
        out.push(b':');
        value(index, out)
    }))
}

/// A JSON object with a member for each column.
pub(super) fn object<'a, 'n>(names: impl Iterator<Item = &'n str>, columns: &'a [ArrayRef]) -> Result<Formatter<'a>> {
    let members = names.zip(columns).enumerate().map(|(index, (name, column))| {
        let mut prefix = if index == 0 { Vec::new() } else { vec![b','] };
        write_json_string(name, &mut prefix);
        prefix.push(b':');
        Ok((prefix, formatter(column, Style::Json)?))
    });
    let members = members.collect::<Result<Vec<_>>>()?;
    Ok(Box::new(move |row, out| {
        out.push(b'{');
        for (prefix, value) in &members {
            out.extend_from_slice(prefix);
            value(row, out)?;
        }
        out.push(b'}');
        Ok(())
    }))
}

/// Times, decimals and the like, whose text has nothing to escape.
fn displayed<'a>(array: &'a dyn Array, quote: &'a [u8]) -> Result<Formatter<'a>> {
    struct Appender<'v>(&'v mut Vec<u8>);

    impl std::fmt::Write for Appender<'_> {
        fn write_str(&mut self, text: &str) -> std::fmt::Result {
            self.0.extend_from_slice(text.as_bytes());
            Ok(())
        }
    }

    const OPTIONS: FormatOptions = FormatOptions::new().with_display_error(false);
    let display = ArrayFormatter::try_new(array, &OPTIONS).map_err(unwritable)?;
    Ok(Box::new(move |row, out| {
        out.extend_from_slice(quote);
        display.value(row).write(&mut Appender(out)).map_err(unwritable)?;
        out.extend_from_slice(quote);
        Ok(())
    }))
}
