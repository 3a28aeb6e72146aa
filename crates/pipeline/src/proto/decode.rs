//! Messages to a table.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arrow_array::builder::BinaryBuilder;
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType, Field, Schema};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Limits, Locate, Result, TextEncoding};
use featureloop_protobuf::{Confluent, Converted, Converter, Custom, Fault};
use featureloop_tables::input::Input;
use featureloop_tables::read::{Hint, Rows, TableFile, TableFormat, united_columns};
use featureloop_tables::types::{batch_of, conform_column};

use super::functions::HostFunctions;
use super::options::Framing;
use super::{ProtoOptions, set_aside, shortened_times_warning};
use crate::Host;
use crate::intake::{require_column, require_table};
use crate::output::OutputSummary;
use crate::table_job::TableJob;

const FRAMING_HINT: &str = "For a file of messages, pass --framing delimited; for one message, --framing single.";

pub(super) fn run(
    inputs: &[Input],
    converter: &Converter,
    options: &ProtoOptions,
    host: &dyn Host,
) -> Result<OutputSummary> {
    let column = options.column();
    let wanted = options.wanted(vec![(column.to_owned(), Hint::Opaque)]);
    let job = TableJob::open(inputs, &wanted, &options.job, host, |shown| match options.framing {
        Framing::Table => require_table(shown).map_err(|error| error.hint(FRAMING_HINT)),
        Framing::Delimited => Ok(TableFormat::Delimited),
        Framing::Single => Ok(TableFormat::Single),
        Framing::Confluent => Ok(shown.unwrap_or(TableFormat::Single)),
    })?;
    require_column(&job.tables, &[column], &format!("--column names another. {FRAMING_HINT}"))?;

    let confluent = (options.framing == Framing::Confluent).then(|| converter.confluent());
    let mut decoder =
        Decoder { converter, confluent, column, encoding: TextEncoding::Base64, limits: options.job.text.limits };
    let functions = HostFunctions(|question| host.ask(question));
    decoder.encoding = options.text_encoding.map_or_else(|| decoder.detect_encoding(&job.tables, &functions), Ok)?;

    // The message's columns stand where its bytes did, and keep their names, so that the way back finds them.
    let own = message_fields(converter, column, options.expanded);
    let kept = united_columns(&job.tables, |name| name != column)?;
    let position = job.tables.first().and_then(|table| table.schema.index_of(column).ok()).unwrap_or(0);
    let (mut fields, mut warnings) = (kept.clone(), Vec::new());
    for (field, original) in fields.iter_mut().zip(&kept) {
        while own.iter().any(|other| other.name() == field.name())
            || (*field != *original && kept.iter().any(|other| other.name() == field.name()))
        {
            field.set_name(format!("source_{}", field.name()));
        }
        warnings.extend((field != original).then(|| {
            format!(
                "The column {} is now {}, since a field has its name.",
                quoted(original.name()),
                quoted(field.name())
            )
        }));
    }
    fields.splice(position..position, own);
    let schema = Arc::new(Schema::new(fields));

    let shortened_times = AtomicU64::new(0);
    let transform = |rows: &Rows, bad_records: &mut _| {
        let count = rows.batch.num_rows();
        let Converted { array, faults, shortened_times: shortened } = decoder.decode(rows, &functions)?;
        shortened_times.fetch_add(shortened, Relaxed);
        let mut columns = kept
            .iter()
            .map(|field| conform_column(rows.batch.column_by_name(field.name()), field, count))
            .collect::<Result<Vec<_>>>()?;
        let expanded = array.as_struct_opt().filter(|_| options.expanded).map(|message| message.flatten().1);
        columns.splice(position..position, expanded.unwrap_or(vec![array]));
        set_aside(batch_of(&schema, columns, count)?, faults, rows, bad_records)
    };
    let mut summary = job.run(&schema, transform, |_| Ok(()))?;
    summary.warnings.extend(warnings.into_iter().chain(shortened_times_warning(shortened_times.into_inner())));
    Ok(summary)
}

/// A type that maps to one value, such as a Timestamp, is one column even when expanded.
pub(super) fn message_fields(converter: &Converter, column: &str, is_expanded: bool) -> Vec<Field> {
    match converter.data_type() {
        DataType::Struct(fields) if is_expanded => fields.iter().map(|field| field.as_ref().clone()).collect(),
        data_type => vec![Field::new(column, data_type.clone(), true)],
    }
}

#[derive(Clone)]
struct Decoder<'a> {
    converter: &'a Converter,
    confluent: Option<Confluent>,
    column: &'a str,
    encoding: TextEncoding,
    limits: Limits,
}

impl Decoder<'_> {
    fn decode(&self, rows: &Rows, custom: &dyn Custom) -> Result<Converted> {
        let (count, mut faults) = (rows.batch.num_rows(), Vec::new());
        let absent = arrow_array::new_null_array(&DataType::Null, count);
        let mut array = rows.batch.column_by_name(self.column).unwrap_or(&absent).clone();
        if matches!(array.data_type(), DataType::Utf8 | DataType::Utf8View) {
            array = self.unescape(&array, &mut faults)?;
        }
        let mut cells = cells(&array).at(|place| place.column = Some(self.column.to_owned()))?;
        let needs_care = self.confluent.is_some() || cells.iter().any(|cell| cell.len() > self.limits.max_record_size);
        for (row, cell) in cells.iter_mut().enumerate().take_while(|_| needs_care) {
            let prefix =
                self.confluent.as_ref().filter(|_| array.is_valid(row) && array.data_type() != &DataType::Null);
            let message = self
                .limits
                .check_size("the message", cell.len())
                .and_then(|()| prefix.map_or(Ok(*cell), |prefix| prefix.strip(cell)));
            *cell = message.unwrap_or_else(|error| {
                faults.push(Fault { row, error });
                &[]
            });
        }
        let mut converted = self.converter.decode(&cells, array.logical_nulls(), custom)?;
        let explain = |Fault { row, error }| Fault {
            row,
            error: if self.confluent.is_none() { Confluent::explain(cells[row], error) } else { error },
        };
        faults.extend(converted.faults.into_iter().map(explain));
        converted.faults = faults;
        Ok(converted)
    }

    fn unescape(&self, texts: &ArrayRef, faults: &mut Vec<Fault>) -> Result<ArrayRef> {
        let (mut messages, mut bytes) = (BinaryBuilder::new(), Vec::new());
        for (row, text) in cells(texts)?.into_iter().enumerate() {
            bytes.clear();
            let outcome = self.encoding.append(text, &mut bytes);
            messages.append_option((texts.is_valid(row) && outcome.is_ok()).then_some(&bytes));
            faults.extend(
                outcome
                    .err()
                    .map(|error| Fault { row, error: error.at(|place| place.column = Some(self.column.to_owned())) }),
            );
        }
        Ok(Arc::new(messages.finish()))
    }

    /// Hex digits are valid base64 too, so the first rows of text are tried both ways.
    fn detect_encoding(&self, tables: &[TableFile], custom: &dyn Custom) -> Result<TextEncoding> {
        let is_text = |table: &&TableFile| {
            table
                .schema
                .field_with_name(self.column)
                .is_ok_and(|field| matches!(field.data_type(), DataType::Utf8 | DataType::Utf8View))
        };
        for table in tables.iter().filter(is_text) {
            for rows in table.read() {
                let rows = rows?;
                if cells(&rows.batch[self.column])?.iter().all(|text| text.is_empty()) {
                    continue;
                }
                let faults =
                    |encoding| Ok::<_, Error>(Self { encoding, ..self.clone() }.decode(&rows, custom)?.faults.len());
                return match (faults(TextEncoding::Hex)?, faults(TextEncoding::Base64)?) {
                    (0, 0) => Err(Error::new(Code::AmbiguousInput, "the messages are valid both as hex and as base64")
                        .hint("Pass --hex or --base64.")
                        .in_file(&table.file.name)),
                    (hex, base64) if hex < base64 => Ok(TextEncoding::Hex),
                    (hex, base64) if hex == base64 => {
                        Ok(TextEncoding::detect(&cells(&rows.batch[self.column])?.concat())
                            .unwrap_or(TextEncoding::Base64))
                    }
                    _ => Ok(TextEncoding::Base64),
                };
            }
        }
        Ok(TextEncoding::Base64)
    }
}

/// Each row's bytes; none for a null.
fn cells(array: &ArrayRef) -> Result<Vec<&[u8]>> {
    fn bytes<'a, T: AsRef<[u8]> + ?Sized + 'a>(cells: impl Iterator<Item = Option<&'a T>>) -> Vec<&'a [u8]> {
        cells.map(|cell| cell.map_or(&[][..], AsRef::as_ref)).collect()
    }
    Ok(match array.data_type() {
        DataType::Binary if array.null_count() == 0 => {
            let (offsets, data) = (array.as_binary::<i32>().value_offsets(), array.as_binary::<i32>().value_data());
            offsets.windows(2).map(|ends| &data[ends[0] as usize..ends[1] as usize]).collect()
        }
        DataType::Binary => bytes(array.as_binary::<i32>().iter()),
        DataType::BinaryView => bytes(array.as_binary_view().iter()),
        DataType::FixedSizeBinary(_) => bytes(array.as_fixed_size_binary().iter()),
        DataType::Utf8 => bytes(array.as_string::<i32>().iter()),
        DataType::Utf8View => bytes(array.as_string_view().iter()),
        DataType::Null => vec![&[]; array.len()],
        other => {
            return Err(Error::new(
                Code::InvalidInput,
                format!("messages are binary, base64 or hex, and these are {other}"),
            ));
        }
    })
}
