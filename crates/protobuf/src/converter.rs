//! One message type, compiled for one direction.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef};
use arrow_buffer::NullBuffer;
use arrow_schema::DataType;
use featureloop_common::Result;
use prost_reflect::{DescriptorPool, MessageDescriptor};

use crate::custom::{Custom, Direction};
use crate::descriptors::find_message;
use crate::fault::{Fault, Faults};
use crate::plan::{self, Form, Node, PRESENT, UNKNOWN_FIELDS};
use crate::{Confluent, ConverterOptions, decode, encode};

/// Immutable, so that all threads share one.
pub struct Converter {
    descriptor: MessageDescriptor,
    options: ConverterOptions,
    root: Node,
}

pub struct Converted {
    /// One row for each that went in. Those with a fault hold nothing meaningful.
    pub array: ArrayRef,
    pub faults: Vec<Fault>,
    /// The times and durations whose nanoseconds were cut to microseconds.
    pub shortened_times: u64,
}

/// What the levels of one conversion share.
pub(crate) struct Context<'a> {
    pub options: &'a ConverterOptions,
    pub custom: &'a dyn Custom,
    pub faults: Faults,
    pub shortened_times: u64,
}

impl Converter {
    /// Only the method for `direction` may be called.
    pub fn new(pool: &DescriptorPool, direction: Direction, options: ConverterOptions) -> Result<Self> {
        let descriptor = find_message(pool, &options.message)?;
        Ok(Self { root: plan::compile(&descriptor, direction, &options)?, descriptor, options })
    }

    /// The type of a decoded column.
    pub fn data_type(&self) -> &DataType {
        &self.root.data_type
    }

    pub fn confluent(&self) -> Confluent {
        Confluent::new(&self.descriptor)
    }

    /// Whether the way back takes one column for each field.
    pub fn takes_fields(&self) -> bool {
        matches!(self.root.form, Form::Struct(_))
    }

    /// Whether the way back has a use for a column of this name.
    pub fn takes_column(&self, name: &str) -> bool {
        [PRESENT, UNKNOWN_FIELDS].contains(&name) || self.descriptor.fields().any(|field| plan::is_named(&field, name))
    }

    /// The names that a field's column may have, each with whether it holds single times.
    pub fn column_names(&self) -> Vec<(String, bool)> {
        let names = self.descriptor.fields().flat_map(|field| {
            let is_time = !field.is_list()
                && field.kind().as_message().is_some_and(|message| message.full_name() == "google.protobuf.Timestamp");
            [(field.name().to_owned(), is_time), (plan::camel_case(field.name()), is_time)]
        });
        names.collect()
    }

    /// A message that is null must be empty. Together they must be under 2 GiB.
    pub fn decode(&self, messages: &[&[u8]], nulls: Option<NullBuffer>, custom: &dyn Custom) -> Result<Converted> {
        self.convert(custom, |context| decode::from_cells(&self.root, messages, nulls, context))
    }

    /// Gives a binary column.
    pub fn encode(&self, values: &ArrayRef, custom: &dyn Custom) -> Result<Converted> {
        self.convert(custom, |context| {
            Ok(Arc::new(encode::values(&self.root, values, context)?.into_binary(values.len())))
        })
    }

    fn convert(&self, custom: &dyn Custom, work: impl FnOnce(&mut Context) -> Result<ArrayRef>) -> Result<Converted> {
        let mut context = Context { options: &self.options, custom, faults: Faults::default(), shortened_times: 0 };
        let array = work(&mut context)?;
        Ok(Converted { array, faults: context.faults.finish(), shortened_times: context.shortened_times })
    }
}
