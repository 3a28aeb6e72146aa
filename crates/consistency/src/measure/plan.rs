//! Which features two schemas share, and how each is compared.

use std::collections::BTreeMap;

use arrow_schema::{DataType, Field, Fields};
use featureloop_common::time::nanos_per_count;
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Result};
use featureloop_values::{Element, FeatureType, TYPE_METADATA_KEY};
use serde::{Deserialize, Serialize};

/// Two numbers are no mismatch when they are within either of these.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tolerance {
    pub absolute: Option<f64>,
    /// A share of the larger magnitude.
    pub relative: Option<f64>,
}

impl Tolerance {
    #[inline]
    pub(super) fn covers(self, a: f64, b: f64, difference: f64) -> bool {
        let relative = self.relative.unwrap_or(0.0) * a.abs().max(b.abs());
        difference.is_finite() && difference.abs() <= self.absolute.unwrap_or(0.0).max(relative)
    }

    pub fn or(self, other: Self) -> Self {
        Self { absolute: self.absolute.or(other.absolute), relative: self.relative.or(other.relative) }
    }
}

/// What users say about equality.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Rules {
    pub tolerance: Tolerance,
    /// By feature. Its leaves and its values inherit it.
    pub tolerances: BTreeMap<String, Tolerance>,
    /// The type in which a column was served, where its file does not say.
    pub types: BTreeMap<String, String>,
}

impl Rules {
    pub fn check(&self) -> Result<()> {
        let bounds = self.tolerances.values().chain([&self.tolerance]).flat_map(|own| [own.absolute, own.relative]);
        if let Some(bound) = bounds.flatten().find(|bound| *bound < 0.0) {
            return Err(Error::new(Code::InvalidOption, format!("a tolerance is {bound}, and must be 0 or more")));
        }
        let Some(name) = self.types.values().find(|name| FeatureType::parse(name).is_none()) else { return Ok(()) };
        let known: Vec<String> = FeatureType::all().map(|known| known.to_string()).collect();
        let hint = suggest(name, known.iter().map(String::as_str));
        Err(Error::new(Code::InvalidOption, format!("--type cannot be {}", quoted(name))).hint(hint))
    }
}

#[derive(Clone, Debug)]
pub(super) enum Kind {
    Bytes,
    /// Booleans, also against integers.
    Flags,
    /// As counts of this many nanoseconds.
    Times(i64),
    Integers,
    /// With this many digits after the point. Unsigned 64-bit integers are these too.
    Decimals(i8),
    /// At `precision`. `served` is each side's own type, if it states one.
    Floats {
        precision: Element,
        served: [Option<Element>; 2],
    },
    List(Box<Node>),
    Map {
        keys: Box<Node>,
        values: Box<Node>,
    },
    /// With each field's position on both sides.
    Struct(Vec<([usize; 2], Node)>),
}

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub kind: Kind,
    pub tolerance: Tolerance,
    /// Its position among the features, unless it is a struct, or a part of a list.
    pub feature: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct Feature {
    pub name: String,
    /// The position of the logged column that it is, or is a part of.
    pub column: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Incomparable {
    pub feature: String,
    pub logged: String,
    pub backfilled: String,
}

#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub(super) columns: Vec<([usize; 2], Node)>,
    pub features: Vec<Feature>,
    pub only_logged: Vec<String>,
    pub only_backfilled: Vec<String>,
    pub incomparable: Vec<Incomparable>,
}

impl Plan {
    /// Pairs columns by name. Their types are plain: no dictionaries, views or large offsets.
    pub fn new(logged: &Fields, backfilled: &Fields, rules: &Rules) -> Result<Self> {
        let mut planner = Planner { plan: Self::default(), rules, column: 0 };
        planner.plan.columns = planner.fields([logged, backfilled], None, rules.tolerance);
        let mut names: Vec<&str> = planner.plan.features.iter().map(|feature| feature.name.as_str()).collect();
        names.sort_unstable();
        if let Some(twins) = names.windows(2).find(|pair| pair[0] == pair[1]) {
            let reason = format!("a column and a part of another are both the feature {}", quoted(twins[0]));
            return Err(Error::new(Code::InvalidInput, reason).hint("Rename one of them."));
        }
        Ok(planner.plan)
    }
}

struct Planner<'a> {
    plan: Plan,
    rules: &'a Rules,
    column: usize,
}

impl Planner<'_> {
    fn fields(&mut self, sides: [&Fields; 2], parent: Option<&str>, inherited: Tolerance) -> Vec<([usize; 2], Node)> {
        let path =
            |field: &Field| parent.map_or_else(|| field.name().clone(), |parent| format!("{parent}.{}", field.name()));
        let mut unpaired: BTreeMap<&String, usize> = sides[1].iter().map(|field| field.name()).zip(0..).collect();
        let mut nodes = Vec::new();
        for (position, field) in sides[0].iter().enumerate() {
            let name = path(field);
            let Some(partner) = unpaired.remove(field.name()) else {
                self.plan.only_logged.push(name);
                continue;
            };
            if parent.is_none() {
                self.column = position;
            }
            let other = &sides[1][partner];
            let stated = |field: &Field| field.metadata().get(TYPE_METADATA_KEY).and_then(|name| element_of(name));
            let served =
                [self.rules.types.get(&name).and_then(|name| element_of(name)).or(stated(field)), stated(other)];
            let node = self.feature(name, [field.data_type(), other.data_type()], served, inherited);
            nodes.extend(node.map(|node| ([position, partner], node)));
        }
        self.plan.only_backfilled.extend(unpaired.into_values().map(|position| path(&sides[1][position])));
        nodes
    }

    fn feature(&mut self, name: String, types: [&DataType; 2], served: Served, inherited: Tolerance) -> Option<Node> {
        let tolerance = self.rules.tolerances.get(&name).map_or(inherited, |own| own.or(inherited));
        let types = without_null(types);
        if let [DataType::Struct(logged), DataType::Struct(backfilled)] = types {
            let kind = Kind::Struct(self.fields([logged, backfilled], Some(&name), tolerance));
            return Some(Node { kind, tolerance, feature: None });
        }
        let Some(mut node) = whole(types, served, tolerance) else {
            let [logged, backfilled] = types.map(ToString::to_string);
            self.plan.incomparable.push(Incomparable { feature: name, logged, backfilled });
            return None;
        };
        node.feature = Some(self.plan.features.len());
        self.plan.features.push(Feature { name: name.clone(), column: self.column });
        if let Kind::Map { values, .. } = &mut node.kind {
            **values = self.feature(format!("{name}.value"), entry_types(types, 1)?, served, tolerance)?;
        }
        Some(node)
    }
}

type Served = [Option<Element>; 2];

fn element_of(type_name: &str) -> Option<Element> {
    FeatureType::parse(type_name)?.float()
}

/// A side that has only nulls is of the other's type.
pub(super) fn without_null(types: [&DataType; 2]) -> [&DataType; 2] {
    match types {
        [DataType::Null, other] | [other, DataType::Null] => [other; 2],
        _ => types,
    }
}

fn entry_types(types: [&DataType; 2], position: usize) -> Option<[&DataType; 2]> {
    let [DataType::Map(logged, _), DataType::Map(backfilled, _)] = types else { return None };
    let (DataType::Struct(logged), DataType::Struct(backfilled)) = (logged.data_type(), backfilled.data_type()) else {
        return None;
    };
    Some([logged[position].data_type(), backfilled[position].data_type()])
}

/// How two values compare as wholes, if they can.
fn whole(types: [&DataType; 2], served: Served, tolerance: Tolerance) -> Option<Node> {
    use DataType::*;
    let types = without_null(types);
    let both = |holds: fn(&DataType) -> bool| types.iter().all(|data_type| holds(data_type));
    let kind = match types {
        [List(logged), List(backfilled)] => {
            Kind::List(Box::new(whole([logged.data_type(), backfilled.data_type()], served, tolerance)?))
        }
        [Map(..), Map(..)] => Kind::Map {
            keys: Box::new(whole(entry_types(types, 0)?, [None; 2], Tolerance::default())?),
            values: Box::new(whole(entry_types(types, 1)?, served, tolerance)?),
        },
        [Struct(logged), Struct(backfilled)] if logged.len() == backfilled.len() => {
            let field = |(position, field): (usize, &arrow_schema::FieldRef)| {
                let (partner, other) = backfilled.find(field.name())?;
                Some(([position, partner], whole([field.data_type(), other.data_type()], served, tolerance)?))
            };
            Kind::Struct(logged.iter().enumerate().map(field).collect::<Option<_>>()?)
        }
        _ if both(|own| matches!(own, Utf8 | Binary | FixedSizeBinary(_) | Null)) => Kind::Bytes,
        _ if both(DataType::is_numeric) => numbers(types, served),
        _ if both(|own| *own == Boolean || own.is_signed_integer() || *own == UInt8) => Kind::Flags,
        _ if both(|own| matches!(own, Timestamp(..) | Date32 | Date64))
            || both(|own| matches!(own, Time32(_) | Time64(_)))
            || both(|own| matches!(own, Duration(_))) =>
        {
            Kind::Times(nanos_per_count(types[0])?.max(nanos_per_count(types[1])?))
        }
        _ => return None,
    };
    Some(Node { kind, tolerance, feature: None })
}

fn numbers(types: [&DataType; 2], served: Served) -> Kind {
    let stored = types.map(|data_type| match data_type {
        DataType::Float16 => Some(Element::Fp16),
        DataType::Float32 => Some(Element::Fp32),
        DataType::Float64 => Some(Element::Fp64),
        _ => None,
    });
    if let Some(precision) = served.into_iter().chain(stored).flatten().min_by_key(|element| element.precision()) {
        return Kind::Floats { precision, served };
    }
    let scale = |data_type: &DataType| match data_type {
        DataType::Decimal128(_, scale) | DataType::Decimal256(_, scale) => Some(*scale),
        DataType::UInt64 => Some(0),
        _ => None,
    };
    types.into_iter().filter_map(scale).max().map_or(Kind::Integers, |scale| Kind::Decimals(scale.max(0)))
}
