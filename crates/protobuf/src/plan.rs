//! A message type compiled into a tree with a node for each column.

use std::sync::Arc;

use arrow_schema::{DataType, Field, Fields};
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Result};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, Syntax};

use crate::custom::{self, Direction};
use crate::options::{ConverterOptions, Defaults, Enums, Names};
use crate::scalar::{self, EnumNames, WireType};
use crate::steps::{Step, steps};

/// Parquet cannot hold a struct with no fields, so a message with none has this one, which is always true.
pub(crate) const PRESENT: &str = "_present";
pub(crate) const UNKNOWN_FIELDS: &str = "_unknown_fields";

const DEFAULT_MAX_RECURSION: usize = 3;
/// Fields with numbers below this are found by index, and others by search.
const INDEXED_NUMBERS: u32 = 2048;

/// How one value, of a field or of a list, maps to a column.
#[derive(Debug)]
pub(crate) struct Node {
    pub form: Form,
    pub data_type: DataType,
}

#[derive(Debug)]
pub(crate) enum Form {
    Scalar(Kind),
    Enum(Arc<EnumNames>),
    Struct(Message),
    /// The remaining three are made from the columns of the message's own fields.
    Timestamp(Message),
    Duration(Message),
    Wrapper(Message),
    /// `Struct`, `Value`, `ListValue`, or an `Any` that is unpacked.
    Json(MessageDescriptor),
    /// A message below the limit on recursion, as its bytes; with its depth.
    Bytes(MessageDescriptor, usize),
    /// A type that the caller maps, from or to the usual column.
    Custom(String, Box<Node>),
}

#[derive(Debug)]
pub(crate) struct Message {
    pub descriptor: MessageDescriptor,
    pub depth: usize,
    /// In the order of their declaration.
    pub fields: Vec<FieldPlan>,
    /// The picked fields' columns, and then `_unknown_fields` or `_present`.
    pub columns: Fields,
    pub keeps_unknown_fields: bool,
    pub oneofs: usize,
    pub steps: Vec<Step>,
    by_number: Vec<Option<u32>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// Unset is null.
    Optional,
    Required,
    /// Unset is the default value, which is never written.
    Implicit,
    /// A map's key or value: unset is the default value, which is written.
    Entry,
    List,
    Map,
}

#[derive(Debug)]
pub(crate) struct FieldPlan {
    pub descriptor: FieldDescriptor,
    pub number: u32,
    pub wire_type: WireType,
    pub shape: Shape,
    pub oneof: Option<usize>,
    /// Whether a second occurrence merges with the first, rather than replacing it.
    pub merges: bool,
    pub is_packed: bool,
    pub default_is_null: bool,
    /// `None` for a field that was not picked.
    pub node: Option<Node>,
}

impl Message {
    #[inline(always)]
    pub fn position(&self, number: u32) -> Option<usize> {
        match self.by_number.get(number as usize) {
            Some(position) => position.map(|position| position as usize),
            None if number < INDEXED_NUMBERS => None,
            None => self.fields.iter().position(|field| field.number == number),
        }
    }
}

/// The names by which a column or a path may call a field.
pub(crate) fn is_named(field: &FieldDescriptor, name: &str) -> bool {
    field.name() == name || field.json_name() == name || camel_case(field.name()) == name
}

pub(crate) fn camel_case(name: &str) -> String {
    let words = name.split('_').filter(|word| !word.is_empty()).enumerate();
    let change_first = |(index, word): (usize, &str)| {
        let (first, rest) = word.split_at_checked(1).unwrap_or((word, ""));
        (if index == 0 { first.to_ascii_lowercase() } else { first.to_ascii_uppercase() }) + rest
    };
    words.map(change_first).collect()
}

pub(crate) fn compile(root: &MessageDescriptor, direction: Direction, options: &ConverterOptions) -> Result<Node> {
    let paths = options.fields.as_ref().filter(|_| direction == Direction::Decode);
    let paths: Option<Vec<&str>> = paths.map(|paths| paths.iter().map(String::as_str).collect());
    Compiler { options, direction, ancestors: Vec::new(), nodes: 0 }.message_node(root, paths.as_deref())
}

/// The paths that are wanted below a node; `None` is all of them.
type Picks<'a> = Option<&'a [&'a str]>;

struct Compiler<'a> {
    options: &'a ConverterOptions,
    direction: Direction,
    ancestors: Vec<MessageDescriptor>,
    nodes: usize,
}

impl Compiler<'_> {
    fn node(&mut self, kind: Kind, picks: Picks) -> Result<Node> {
        self.nodes += 1;
        let too_many =
            "Types that contain each other multiply: lower --max-recursion, pick --fields, or raise --max-features.";
        self.options.limits.check_features(self.nodes).map_err(|error| error.hint(too_many))?;
        Ok(match kind {
            Kind::Message(descriptor) => return self.message_node(&descriptor, picks),
            _ if picks.is_some() => return Err(no_fields_inside(picks)),
            // The way back takes names and numbers alike.
            Kind::Enum(descriptor) if self.options.enums == Enums::Name || self.direction == Direction::Encode => {
                Node { form: Form::Enum(EnumNames::new(&descriptor)), data_type: DataType::Utf8 }
            }
            kind => Node { data_type: scalar::data_type(&kind), form: Form::Scalar(kind) },
        })
    }

    fn message_node(&mut self, descriptor: &MessageDescriptor, picks: Picks) -> Result<Node> {
        let (name, mut usual) = (descriptor.full_name(), self.usual_node(descriptor, picks)?);
        let data_type = match (self.direction, self.options.serializers.get(name)) {
            (Direction::Decode, Some(type_name)) => custom::parse_type(type_name)?,
            (Direction::Encode, _) if self.options.deserializers.contains(name) => usual.data_type.clone(),
            _ => return Ok(usual),
        };
        if self.options.functions_take_bytes {
            usual =
                Node { form: Form::Bytes(descriptor.clone(), self.ancestors.len() + 1), data_type: DataType::Binary };
        }
        Ok(Node { form: Form::Custom(name.to_owned(), Box::new(usual)), data_type })
    }

    fn usual_node(&mut self, descriptor: &MessageDescriptor, picks: Picks) -> Result<Node> {
        let (options, unit) = (self.options, self.options.time_unit.arrow());
        let repeats =
            self.ancestors.iter().filter(|ancestor| *ancestor == descriptor && !descriptor.is_map_entry()).count();
        let (form, data_type) = match descriptor.full_name().strip_prefix("google.protobuf.").unwrap_or_default() {
            "Timestamp" => {
                (Form::Timestamp(self.message(descriptor, None, true)?), DataType::Timestamp(unit, Some("UTC".into())))
            }
            "Duration" => (Form::Duration(self.message(descriptor, None, true)?), DataType::Duration(unit)),
            "DoubleValue" | "FloatValue" | "Int64Value" | "UInt64Value" | "Int32Value" | "UInt32Value"
            | "BoolValue" | "StringValue" | "BytesValue" => {
                let message = self.message(descriptor, None, true)?;
                let data_type = message.columns[0].data_type().clone();
                (Form::Wrapper(message), data_type)
            }
            "Struct" | "Value" | "ListValue" => (Form::Json(descriptor.clone()), DataType::Utf8),
            "Any" if options.unpack_any => (Form::Json(descriptor.clone()), DataType::Utf8),
            _ if repeats >= options.max_recursion.map_or(DEFAULT_MAX_RECURSION, usize::from) => {
                (Form::Bytes(descriptor.clone(), self.ancestors.len() + 1), DataType::Binary)
            }
            _ => {
                let message = self.message(descriptor, picks, descriptor.is_map_entry())?;
                return Ok(Node { data_type: DataType::Struct(message.columns.clone()), form: Form::Struct(message) });
            }
        };
        if picks.is_some() { Err(no_fields_inside(picks)) } else { Ok(Node { form, data_type }) }
    }

    /// The fields of a message that `is_internal` become no columns of their own, so the options leave them alone.
    fn message(&mut self, descriptor: &MessageDescriptor, picks: Picks, is_internal: bool) -> Result<Message> {
        self.ancestors.push(descriptor.clone());
        let depth = self.ancestors.len();
        self.options.limits.check_depth(depth)?;
        let declared =
            descriptor.descriptor_proto().field.iter().filter_map(|field| descriptor.get_field(field.number() as u32));
        let (mut fields, mut columns) = (Vec::new(), Vec::new());
        for field in declared {
            let is_key = descriptor.is_map_entry() && field.number() == 1;
            let inner = if descriptor.is_map_entry() {
                Some(picks.filter(|_| !is_key).map(<[_]>::to_vec))
            } else {
                picks_of(&field, picks)
            };
            let node = inner.map(|inner| self.node(field.kind(), inner.as_deref())).transpose()?;
            let plan = self.field(field, node, is_internal);
            if let Some(node) = &plan.node {
                let name = plan.descriptor.name();
                let name = if self.options.names == Names::Camel { camel_case(name) } else { name.to_owned() };
                columns.push(Field::new(name, column_type(plan.shape, node), !is_key));
            }
            fields.push(plan);
        }
        self.ancestors.pop();
        if !descriptor.is_map_entry() {
            check_picks(descriptor, picks)?;
        }

        let keeps_unknown_fields = self.options.keep_unknown_fields && !is_internal;
        if keeps_unknown_fields {
            columns.push(Field::new(UNKNOWN_FIELDS, DataType::Binary, true));
        } else if columns.is_empty() {
            columns.push(Field::new(PRESENT, DataType::Boolean, true));
        }
        let indexed =
            fields.iter().map(|field| field.number + 1).filter(|&end| end <= INDEXED_NUMBERS).max().unwrap_or(0);
        let mut by_number = vec![None; indexed as usize];
        for (position, field) in (0..).zip(&fields).filter(|(_, field)| field.number < indexed) {
            by_number[field.number as usize] = Some(position);
        }
        let oneofs = descriptor.oneofs().len();
        Ok(Message {
            descriptor: descriptor.clone(),
            depth,
            steps: steps(&fields),
            fields,
            columns: columns.into(),
            keeps_unknown_fields,
            oneofs,
            by_number,
        })
    }

    fn field(&self, descriptor: FieldDescriptor, node: Option<Node>, is_internal: bool) -> FieldPlan {
        let shape = match &descriptor {
            field if field.parent_message().is_map_entry() => Shape::Entry,
            field if field.is_map() => Shape::Map,
            field if field.is_list() => Shape::List,
            field if field.is_required() => Shape::Required,
            field if field.supports_presence() => Shape::Optional,
            _ => Shape::Implicit,
        };
        let has_rivals = descriptor.containing_oneof().is_some_and(|oneof| oneof.fields().len() > 1);
        FieldPlan {
            number: descriptor.number(),
            wire_type: if descriptor.is_group() { WireType::Group } else { WireType::of(&descriptor.kind()) },
            shape,
            oneof: has_rivals.then(|| descriptor.field_descriptor_proto().oneof_index() as usize),
            is_packed: shape == Shape::List && is_packed(&descriptor),
            merges: matches!(descriptor.kind(), Kind::Message(_)),
            default_is_null: self.options.defaults == Defaults::Null
                && !is_internal
                && matches!(shape, Shape::Implicit | Shape::List | Shape::Map),
            node,
            descriptor,
        }
    }
}

/// The descriptor's own answer misses an option in `.proto` text.
fn is_packed(field: &FieldDescriptor) -> bool {
    let options = field.options();
    let stated = options.get_field_by_name("packed").filter(|_| options.has_field_by_name("packed"));
    stated.and_then(|packed| packed.as_bool()).unwrap_or(field.parent_file().syntax() == Syntax::Proto3)
}

fn column_type(shape: Shape, node: &Node) -> DataType {
    match shape {
        Shape::List => DataType::new_list(node.data_type.clone(), true),
        Shape::Map => DataType::Map(Arc::new(Field::new("entries", node.data_type.clone(), false)), false),
        _ => node.data_type.clone(),
    }
}

fn split_path(path: &str) -> (&str, Option<&str>) {
    path.split_once('.').map_or((path, None), |(first, rest)| (first, Some(rest)))
}

/// `None` when the field is not picked, and else the picks below it.
fn picks_of<'a>(field: &FieldDescriptor, picks: Picks<'a>) -> Option<Option<Vec<&'a str>>> {
    let Some(picks) = picks else { return Some(None) };
    let rests: Vec<Option<&str>> = picks
        .iter()
        .map(|path| split_path(path))
        .filter(|(first, _)| is_named(field, first))
        .map(|(_, rest)| rest)
        .collect();
    (!rests.is_empty()).then(|| rests.into_iter().collect())
}

fn check_picks(descriptor: &MessageDescriptor, picks: Picks) -> Result<()> {
    let fields: Vec<FieldDescriptor> = descriptor.fields().collect();
    let mut names = picks.into_iter().flatten().map(|path| split_path(path).0);
    match names.find(|name| !fields.iter().any(|field| is_named(field, name))) {
        None => Ok(()),
        Some(name) => {
            let reason = format!("--fields names {}, and {} has no such field", quoted(name), descriptor.full_name());
            Err(Error::new(Code::InvalidOption, reason).hint(suggest(name, fields.iter().map(FieldDescriptor::name))))
        }
    }
}

fn no_fields_inside(picks: Picks) -> Error {
    let path = picks.into_iter().flatten().next().copied().unwrap_or_default();
    Error::new(Code::InvalidOption, format!("--fields names {} inside a field that is one column", quoted(path)))
}
