//! A log stored as a row of a table, where each column has several forms in use.

use std::borrow::Cow;
use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, StructArray, downcast_integer_array};
use arrow_schema::DataType;
use featureloop_common::TextEncoding;
use featureloop_common::json::{JsonText, text_of};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Locate, Result};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Buffers, Log, LogReader, Metadata, is_zstd};

const PAYLOAD_FIELD: &str = "encoded_features";

/// The columns of a batch that make up its logs, each with its name. Those that are absent come from the envelope.
pub struct LogColumns<'a> {
    pub features: (&'a str, &'a ArrayRef),
    pub metadata: Option<(&'a str, &'a ArrayRef)>,
    pub model: Option<(&'a str, &'a ArrayRef)>,
    pub entities: Option<(&'a str, &'a ArrayRef)>,
    pub parents: Option<(&'a str, &'a ArrayRef)>,
}

impl LogReader {
    /// Opens the log in one row of a log table.
    pub fn read_row<'a>(&'a mut self, columns: &LogColumns<'a>, row: usize) -> Result<Log<'a>> {
        let Buffers { whole, inside_wrapping, payloads } = &mut self.buffers;
        let (unescaped, limits) = (&mut self.unescaped, self.opener.options.limits);
        let mut log = match read_cell(columns.features, row, |cell| features(cell, unescaped))? {
            Features::Whole(bytes) => self.opener.open(bytes, whole, inside_wrapping)?,
            Features::Payloads(payloads) => {
                limits.check_size("the log", payloads.iter().map(|payload| payload.len()).sum())?;
                Log { payloads, ..Log::default() }
            }
        };
        if let Some(column) = columns.metadata {
            log.metadata = read_cell(column, row, metadata)?.or(log.metadata);
        }
        if let Some(column) = columns.model {
            log.model =
                read_cell(column, row, text)?.map(trimmed).filter(|model| !model.is_empty()).unwrap_or(log.model);
        }
        if let Some(column) = columns.entities
            && let ids @ [_, ..] = &mut read_cell(column, row, texts)?[..]
        {
            log.entities = ids.iter_mut().map(|id| into_bytes(std::mem::take(id))).collect();
        }
        if let Some(column) = columns.parents {
            log.parents = read_cell(column, row, texts)?;
        }
        self.opener.settle(log, payloads)
    }
}

fn trimmed(text: Cow<str>) -> Cow<str> {
    if text.trim().len() == text.len() { text } else { text.trim().to_owned().into() }
}

fn into_bytes(text: Cow<str>) -> Cow<[u8]> {
    match text {
        Cow::Borrowed(text) => Cow::Borrowed(text.as_bytes()),
        Cow::Owned(text) => Cow::Owned(text.into_bytes()),
    }
}

enum Cell<'a> {
    Null,
    Integer(i128),
    Text(&'a str),
    Binary(&'a [u8]),
    List(&'a dyn Array, Range<usize>),
    Struct(&'a StructArray, usize),
    Other(&'a DataType),
}

impl<'a> Cell<'a> {
    fn of(array: &'a dyn Array, index: usize) -> Self {
        if array.is_null(index) {
            return Self::Null;
        }
        downcast_integer_array!(
            array => Self::Integer(array.value(index).into()),
            DataType::Null => Self::Null,
            // Pandas and JavaScript hold integers as doubles.
            DataType::Float64 => match array.as_primitive::<Float64Type>().value(index) {
                whole if whole.fract() == 0.0 && whole.abs() < 2f64.powi(53) => Self::Integer(whole as i128),
                _ => Self::Other(array.data_type()),
            },
            DataType::Utf8 => Self::Text(array.as_string::<i32>().value(index)),
            DataType::Utf8View => Self::Text(array.as_string_view().value(index)),
            DataType::Binary => Self::Binary(array.as_binary::<i32>().value(index)),
            DataType::BinaryView => Self::Binary(array.as_binary_view().value(index)),
            DataType::FixedSizeBinary(_) => Self::Binary(array.as_fixed_size_binary().value(index)),
            DataType::Struct(_) => Self::Struct(array.as_struct(), index),
            DataType::List(_) => {
                let list = array.as_list::<i32>();
                Self::List(list.values(), list.offsets()[index] as usize..list.offsets()[index + 1] as usize)
            }
            other => Self::Other(other),
        )
    }

    fn unexpected(&self, wanted: &str) -> Error {
        let found = match self {
            Self::Null => "null".to_owned(),
            Self::Integer(number) => format!("the number {number}"),
            Self::Text(text) => quoted(text),
            Self::Binary(bytes) => quoted(&String::from_utf8_lossy(bytes)),
            Self::List(..) => "a list".to_owned(),
            Self::Struct(..) => "a struct".to_owned(),
            Self::Other(data_type) => format!("a {data_type} value"),
        };
        Error::new(Code::InvalidInput, format!("expected {wanted}, and found {found}"))
    }
}

fn read_cell<'a, T>(
    (name, array): (&str, &'a ArrayRef),
    row: usize,
    read: impl FnOnce(Cell<'a>) -> Result<T>,
) -> Result<T> {
    read(Cell::of(array, row)).at(|place| place.column = Some(name.to_owned()))
}

fn from_json<'a, T: Deserialize<'a>>(json: &'a [u8], wanted: &str) -> Result<T> {
    serde_json::from_slice(json)
        .map_err(|cause| Error::caused(Code::InvalidInput, &format!("the cell is not {wanted}"), cause))
}

/// A JSON string's content, or a JSON integer's digits.
fn json_scalar(item: &RawValue) -> Result<Cow<'_, str>> {
    let json = item.get();
    let is_scalar = json.starts_with('"') || json.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-');
    text_of(item)?.filter(|_| is_scalar).ok_or_else(|| Cell::Text(json).unexpected("text or an integer in the list"))
}

enum Features<'a> {
    Whole(&'a [u8]),
    Payloads(Vec<&'a [u8]>),
}

fn features<'a>(cell: Cell<'a>, buffer: &'a mut Vec<u8>) -> Result<Features<'a>> {
    const WANTED: &str = "a log, or a list of payloads";
    buffer.clear();
    let mut ends = Vec::new();
    let bytes = match cell {
        Cell::Text(text) if !text.is_empty() => text.as_bytes(),
        Cell::Binary(bytes) if !bytes.is_empty() => bytes,
        Cell::List(items, range) => {
            let items: Vec<Cell> = range.map(|index| payload_of(Cell::of(items, index))).collect::<Result<_>>()?;
            let binaries = items.iter().map(|item| if let Cell::Binary(bytes) = item { Some(*bytes) } else { None });
            if let Some(payloads) = binaries.collect() {
                return Ok(Features::Payloads(payloads));
            }
            for item in &items {
                let Cell::Text(text) = item else { return Err(item.unexpected("a payload, as binary or base64")) };
                TextEncoding::Base64.append(text.as_bytes(), buffer)?;
                ends.push(buffer.len());
            }
            return Ok(Features::Payloads(split_at_ends(buffer, &ends)));
        }
        _ => return Err(cell.unexpected(WANTED)),
    };
    // No log starts with `[`, which would be the tag of a group; but a line feed and `[` is a user id of 91 bytes.
    let is_binary = matches!(cell, Cell::Binary(_));
    if (if is_binary { bytes } else { bytes.trim_ascii_start() }).starts_with(b"[") {
        if append_plain_payloads(bytes, buffer, &mut ends).is_none() {
            buffer.clear();
            ends.clear();
            append_json_payloads(bytes, buffer, &mut ends)?;
        }
        return Ok(Features::Payloads(split_at_ends(buffer, &ends)));
    }
    if is_binary && (is_zstd(bytes) || !bytes[0].is_ascii_alphanumeric()) {
        return Ok(Features::Whole(bytes));
    }
    match TextEncoding::detect(bytes) {
        Some(encoding) => encoding.append(bytes, buffer).map(|()| Features::Whole(buffer)),
        None if is_binary => Ok(Features::Whole(bytes)),
        None => Err(cell.unexpected(WANTED)),
    }
}

fn payload_of(item: Cell) -> Result<Cell> {
    let Cell::Struct(fields, index) = item else { return Ok(item) };
    let payloads =
        fields.column_by_name(PAYLOAD_FIELD).ok_or_else(|| item.unexpected("a struct with encoded_features"))?;
    Ok(Cell::of(payloads, index))
}

fn split_at_ends<'a>(bytes: &'a [u8], ends: &[usize]) -> Vec<&'a [u8]> {
    ends.iter().scan(0, |start, &end| Some(&bytes[std::mem::replace(start, end)..end])).collect()
}

/// Reads `[{"encoded_features": "…"}, …]` at the speed of a byte search. Anything unusual is left to the JSON parser.
fn append_plain_payloads(json: &[u8], buffer: &mut Vec<u8>, ends: &mut Vec<usize>) -> Option<()> {
    fn after<'a>(json: &'a [u8], tokens: &[&str]) -> Option<&'a [u8]> {
        tokens.iter().try_fold(json, |json, token| json.trim_ascii_start().strip_prefix(token.as_bytes()))
    }
    let mut unread = after(json, &["["])?;
    loop {
        unread = after(unread, &["{", "\"encoded_features\"", ":", "\""])?;
        let (base64, rest) = unread.split_at(memchr::memchr(b'"', unread)?);
        base64_simd::STANDARD.decode_append(base64, buffer).ok()?;
        ends.push(buffer.len());
        unread = after(rest, &["\"", "}"])?;
        match after(unread, &[","]) {
            Some(rest) => unread = rest,
            None => return after(unread, &["]"])?.trim_ascii().is_empty().then_some(()),
        }
    }
}

fn append_json_payloads(json: &[u8], buffer: &mut Vec<u8>, ends: &mut Vec<usize>) -> Result<()> {
    #[derive(Deserialize)]
    struct Item<'a> {
        #[serde(borrow, alias = "encodedFeatures")]
        encoded_features: JsonText<'a>,
    }
    const WANTED: &str = r#"a JSON list of {"encoded_features": "<base64>"}"#;
    for item in from_json::<Vec<&RawValue>>(json, WANTED)? {
        let item = item.get().as_bytes();
        let base64 = if item.starts_with(b"\"") {
            from_json(item, WANTED)?
        } else {
            from_json::<Item>(item, WANTED)?.encoded_features
        };
        TextEncoding::Base64.append(base64.0.as_bytes(), buffer)?;
        ends.push(buffer.len());
    }
    Ok(())
}

fn metadata(cell: Cell) -> Result<Option<Metadata>> {
    let unreadable = || cell.unexpected("a metadata byte, as a number, a byte or base64");
    let text = match cell {
        Cell::Null | Cell::Binary([]) => return Ok(None),
        Cell::List(_, ref range) if range.is_empty() => return Ok(None),
        Cell::List(items, ref range) => return metadata(Cell::of(items, range.start)),
        // Spark has no unsigned byte, so 180 may arrive as -76.
        Cell::Integer(number @ -128..=255) => return Ok(Some(Metadata(number as u8))),
        Cell::Binary(&[byte]) => return Ok(Some(Metadata(byte))),
        Cell::Binary(bytes) => {
            let as_text = str::from_utf8(bytes).ok().and_then(|text| metadata(Cell::Text(text)).ok().flatten());
            return Ok(as_text.or(Some(Metadata(bytes[0]))));
        }
        Cell::Text(text) => text.trim_ascii(),
        _ => return Err(unreadable()),
    };
    if let Ok(number) = text.strip_suffix(".0").unwrap_or(text).parse() {
        return metadata(Cell::Integer(number));
    }
    match *text.as_bytes() {
        [] => Ok(None),
        [byte] => Ok(Some(Metadata(byte))),
        [b'[', ..] => match from_json::<Vec<&RawValue>>(text.as_bytes(), "a JSON list")?.first() {
            Some(first) => metadata(Cell::Text(&json_scalar(first)?)),
            None => Ok(None),
        },
        _ => {
            let mut bytes = Vec::new();
            TextEncoding::Base64.append(text.as_bytes(), &mut bytes).map_err(|_| unreadable())?;
            Ok(bytes.first().copied().map(Metadata))
        }
    }
}

fn text(cell: Cell<'_>) -> Result<Option<Cow<'_, str>>> {
    match cell {
        Cell::Null => Ok(None),
        Cell::Text(text) => Ok(Some(text.into())),
        Cell::Integer(number) => Ok(Some(number.to_string().into())),
        Cell::Binary(bytes) => Ok(Some(str::from_utf8(bytes).map_err(|_| cell.unexpected("UTF-8 text"))?.into())),
        _ => Err(cell.unexpected("text or an integer")),
    }
}

/// An id, which is text or an integer.
pub(crate) fn required_text(ids: &dyn Array, index: usize) -> Result<Cow<'_, str>> {
    text(Cell::of(ids, index))?.ok_or_else(|| Cell::Null.unexpected("an id"))
}

/// A list, JSON text of a list, or a single value.
fn texts(cell: Cell<'_>) -> Result<Vec<Cow<'_, str>>> {
    if let Cell::List(items, range) = cell {
        return range.map(|index| required_text(items, index)).collect();
    }
    match text(cell)? {
        Some(Cow::Borrowed(json))
            if json.trim_ascii_start().starts_with('[') && json.trim_ascii_end().ends_with(']') =>
        {
            from_json::<Vec<&RawValue>>(json.as_bytes(), "a JSON list")?.into_iter().map(json_scalar).collect()
        }
        single => Ok(single.into_iter().filter(|text| !text.is_empty()).collect()),
    }
}
