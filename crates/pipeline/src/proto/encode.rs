//! A table to messages.

use std::sync::Arc;

use arrow_array::builder::BinaryBuilder;
use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch, StructArray};
use arrow_schema::{DataType, Field, Fields, Schema};
use featureloop_common::wire::write_varint;
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};
use featureloop_protobuf::{Converted, Converter, Fault};
use featureloop_tables::input::Input;
use featureloop_tables::read::{Hint, Rows, united_columns};
use featureloop_tables::types::{batch_of, conform_column, plain};
use featureloop_tables::write::OutputFormat;

use super::functions::HostFunctions;
use super::options::Framing;
use super::{ProtoOptions, set_aside};
use crate::intake::{require_column, require_table};
use crate::output::OutputSummary;
use crate::table_job::TableJob;
use crate::{Host, JobOptions};

pub(super) fn run(
    inputs: &[Input],
    converter: &Converter,
    options: &ProtoOptions,
    host: &dyn Host,
) -> Result<OutputSummary> {
    let (column, framing) = (options.column(), options.framing);
    let is_expanded = options.expanded && converter.takes_fields();
    let is_bare = matches!(framing, Framing::Delimited | Framing::Single);
    let prefix = match (framing, options.schema_id) {
        (Framing::Confluent, Some(id)) => converter.confluent().prefix(id),
        (Framing::Confluent, None) | (_, Some(_)) => {
            return Err(Error::new(Code::InvalidOption, "--framing confluent and --schema-id go together"));
        }
        _ => Vec::new(),
    };

    // The message type says what text means, so a text file's columns get no types of their own.
    let names = if is_expanded { converter.column_names() } else { vec![(column.to_owned(), false)] };
    let columns =
        names.into_iter().map(|(name, is_time)| (name, if is_time { Hint::Time } else { Hint::Opaque })).collect();
    let wanted = options.wanted(columns);
    let job_options = JobOptions {
        output_format: if is_bare { Some(OutputFormat::Bytes) } else { options.job.output_format },
        ..options.job.clone()
    };
    let job = TableJob::open(inputs, &wanted, &job_options, host, require_table)?;
    if !is_expanded {
        require_column(&job.tables, &[column], "--column names another.")?;
    }

    // A column that matches no field goes to the kernel, to be named there, unless the options let it be.
    let is_other = |name: &str| {
        if is_expanded {
            options.mapping.ignore_unknown_columns && !converter.takes_column(name)
        } else {
            name != column
        }
    };
    let kept = united_columns(&job.tables, |name| is_other(name) && !is_bare)?;
    if kept.iter().any(|field| field.name() == column) {
        return Err(Error::new(Code::InvalidOption, format!("the table has a column {} already", quoted(column)))
            .hint("Name the messages' with --column."));
    }
    let schema = Arc::new(Schema::new([vec![Field::new(column, DataType::Binary, true)], kept.clone()].concat()));

    let functions = HostFunctions(|question| host.ask(question));
    let transform = |rows: &Rows, bad_records: &mut _| {
        let count = rows.batch.num_rows();
        let values = message_values(&rows.batch, is_expanded, |name| !is_other(name))?;
        let Converted { mut array, mut faults, .. } = converter.encode(&values, &functions)?;
        if framing != Framing::Table {
            array = framed(&array, framing, &prefix, &mut faults);
        }
        let others = kept.iter().map(|field| conform_column(rows.batch.column_by_name(field.name()), field, count));
        let columns = std::iter::once(Ok(array)).chain(others).collect::<Result<_>>()?;
        set_aside(batch_of(&schema, columns, count)?, faults, rows, bad_records)
    };
    job.run(&schema, transform, |rows| match framing {
        Framing::Single if rows != 1 => {
            Err(Error::new(Code::InvalidOption, format!("--framing single writes one message, and there are {rows}"))
                .hint("--framing delimited holds any number."))
        }
        _ => Ok(()),
    })
}

fn message_values(batch: &RecordBatch, is_expanded: bool, is_message: impl Fn(&str) -> bool) -> Result<ArrayRef> {
    let chosen = batch.schema_ref().fields().iter().zip(batch.columns()).filter(|(field, _)| is_message(field.name()));
    let (mut fields, mut columns) = (Vec::new(), Vec::new());
    for (field, column) in chosen {
        fields.push(Field::new(field.name(), plain(field.data_type()), true));
        columns.push(conform_column(Some(column), &fields[columns.len()], batch.num_rows())?);
    }
    if !is_expanded {
        return Ok(columns.pop().unwrap_or_else(|| arrow_array::new_null_array(&DataType::Null, batch.num_rows())));
    }
    Ok(Arc::new(
        StructArray::try_new_with_length(Fields::from(fields), columns, None, batch.num_rows())
            .map_err(Error::internal)?,
    ))
}

fn framed(messages: &ArrayRef, framing: Framing, prefix: &[u8], faults: &mut Vec<Fault>) -> ArrayRef {
    let (mut framed, mut bytes) = (BinaryBuilder::new(), Vec::new());
    for (row, message) in messages.as_binary::<i32>().iter().enumerate() {
        let Some(message) = message else {
            framed.append_null();
            let error = || Error::new(Code::InvalidMessage, "the message is null, which only a table can hold");
            faults.extend((framing != Framing::Confluent).then(|| Fault { row, error: error() }));
            continue;
        };
        bytes.clear();
        bytes.extend(prefix);
        if framing == Framing::Delimited {
            write_varint(message.len() as u64, &mut bytes);
        }
        bytes.extend(message);
        framed.append_value(&bytes);
    }
    Arc::new(framed.finish())
}
