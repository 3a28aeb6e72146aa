//! The columns of the output: those that describe each log, then the features of all schemas, united by name.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema, SchemaRef};
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Result};
use featureloop_mplog::{
    CREATED_AT, ENTITY_ID, Feature, FeatureSchema, HAS_DEFAULTS, Log, created_at_field, unique_name,
};
use featureloop_tables::read::{Hint, TableFile};
use featureloop_tables::types::SchemaUnion;
use featureloop_tables::write::safe_file_name;

use super::options::{MODEL, PARENT_ENTITY};
use super::schemas::Schemas;
use super::sources::{Source, Sources};
use super::{Census, DecodeJobOptions};

/// What the output keeps of a log table, in this order.
pub(super) const TABLE_COLUMNS: [(&str, Hint); 11] = [
    ("prism_ingested_at", Hint::Time),
    ("prism_extracted_at", Hint::Time),
    (CREATED_AT, Hint::Time),
    (MODEL, Hint::Identifier),
    (PARENT_ENTITY, Hint::Opaque),
    ("tracking_id", Hint::Identifier),
    ("user_id", Hint::Identifier),
    ("year", Hint::Integer),
    ("month", Hint::Integer),
    ("day", Hint::Integer),
    ("hour", Hint::Integer),
];

/// What is known of a log apart from its features.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fact {
    Timestamp,
    Model,
    Version,
    Format,
    UserId,
    TrackingId,
    Parent,
    CreatedAt,
}

impl Fact {
    /// The columns of a log file's output, in order, and then the one that Kafka's wrapping adds.
    const ALL: [Self; 8] = [
        Self::Timestamp,
        Self::Model,
        Self::Version,
        Self::Format,
        Self::UserId,
        Self::TrackingId,
        Self::Parent,
        Self::CreatedAt,
    ];

    fn name(self) -> &'static str {
        ["timestamp_ns", MODEL, "version", "format_type", "user_id", "tracking_id", PARENT_ENTITY, CREATED_AT]
            [self as usize]
    }

    fn field(self) -> Field {
        match self {
            Self::CreatedAt => created_at_field(),
            Self::Timestamp => Field::new(self.name(), DataType::Int64, true),
            Self::Version | Self::Format => Field::new(self.name(), DataType::Int32, true),
            Self::Model | Self::UserId | Self::TrackingId | Self::Parent => {
                Field::new(self.name(), DataType::Utf8, true)
            }
        }
    }
}

/// A column whose value is repeated for each of a log's entities.
pub(super) struct LogColumn {
    pub field: Field,
    /// Its name in the log tables, when some of them have it.
    pub table_column: Option<String>,
    /// For logs that no table column describes.
    pub fact: Option<Fact>,
}

pub(super) struct OutputTable {
    name: String,
    pub schema: SchemaRef,
}

/// Where one schema's rows go.
#[derive(Clone, Default)]
pub(super) struct Route {
    pub table: usize,
    /// For each of that table's features, its place among the schema's picked ones.
    pub sources: Vec<Option<usize>>,
}

/// Every output table has `entity_id`, the log columns, perhaps `has_defaults`, and then its features.
pub(super) struct Layout<'a> {
    pub options: &'a DecodeJobOptions,
    pub schemas: Schemas,
    pub log_columns: Vec<LogColumn>,
    pub tables: Vec<OutputTable>,
    /// By schema.
    pub routes: Vec<Route>,
    pub warnings: Vec<String>,
    has_created_at: bool,
}

impl<'a> Layout<'a> {
    pub fn new(sources: &Sources<'a>, census: &Census, schemas: Schemas) -> Result<Self> {
        let options = sources.options;
        if !schemas.known.is_empty() {
            FeatureSchema::check_names(schemas.known.iter().map(|schema| schema.plan.features()), &options.kernel)?;
        }
        let log_columns = log_columns(sources, census.wrapped_logs > 0)?;
        let has_created_at = log_columns.iter().any(|column| column.field.name() == CREATED_AT);
        let (count, routes) = (schemas.known.len(), vec![Route::default(); schemas.known.len()]);
        let mut layout =
            Self { options, schemas, log_columns, tables: Vec::new(), routes, warnings: Vec::new(), has_created_at };
        if let (true, [first, second, ..]) = (options.has_one_schema, &layout.schemas.known[..]) {
            let (first, second) = (first.describe(), second.describe());
            layout.warnings.push(format!(
                "One schema was used for {first} and for {second}. A --schema folder gives each its own."
            ));
        }
        if options.split_by_model {
            for index in 0..count {
                let schema = &layout.schemas.known[index];
                layout.add_table(format!("{}/{}", safe_file_name(&schema.model), schema.version), index..index + 1)?;
            }
        } else {
            layout.add_table("part-00000".to_owned(), 0..count)?;
        }
        Ok(layout)
    }

    fn add_table(&mut self, name: String, members: std::ops::Range<usize>) -> Result<()> {
        let (features, positions) = self.unite(members.clone())?;
        let mut fields = vec![Field::new(ENTITY_ID, DataType::Utf8, true)];
        fields.extend(self.log_columns.iter().map(|column| column.field.clone()));
        fields.extend(self.options.kernel.has_defaults.then(|| Field::new(HAS_DEFAULTS, DataType::Boolean, true)));

        let leading = fields.clone();
        let taken: Vec<&str> = leading.iter().map(|field| field.name().as_str()).collect();
        for feature in &features {
            let column = unique_name(&feature.name, &taken, |name| positions.contains_key(name));
            if column != feature.name {
                let warning = format!(
                    "The feature {} is in the column {}, since another column has its name.",
                    quoted(&feature.name),
                    quoted(&column)
                );
                self.warnings.extend((!self.warnings.contains(&warning)).then_some(warning));
            }
            fields.push(feature.field(&column, self.options.kernel.representation));
        }
        for index in members {
            let mut sources = vec![None; features.len()];
            for (source, feature) in self.schemas.known[index].plan.features().picked().enumerate() {
                sources[positions[&feature.name]] = Some(source);
            }
            self.routes[index] = Route { table: self.tables.len(), sources };
        }
        self.tables.push(OutputTable { name, schema: Arc::new(Schema::new(fields)) });
        Ok(())
    }

    /// The picked features of some schemas, and the position of each name among them.
    fn unite(&self, members: std::ops::Range<usize>) -> Result<(Vec<Feature>, HashMap<String, usize>)> {
        let (mut features, mut positions, mut owners) = (Vec::<Feature>::new(), HashMap::new(), Vec::new());
        for schema in &self.schemas.known[members] {
            for feature in schema.plan.features().picked() {
                let Some(&position) = positions.get(&feature.name) else {
                    positions.insert(feature.name.clone(), features.len());
                    features.push(feature.clone());
                    owners.push((schema, feature.kind));
                    continue;
                };
                let united: &mut Feature = &mut features[position];
                let Some(kind) = united.kind.unite(feature.kind, self.options.kernel.representation) else {
                    let (owner, kind) = owners[position];
                    let reason = format!(
                        "it is {kind} in {}, and {} in {}, and no type holds both",
                        owner.describe(),
                        feature.kind,
                        schema.describe()
                    );
                    return Err(Error::new(Code::TypeConflict, reason)
                        .hint("--split-by-model writes one output for each model and version.")
                        .at(|place| place.feature = Some(feature.name.clone())));
                };
                if std::mem::replace(&mut united.kind, kind) != kind {
                    owners[position] = (schema, feature.kind);
                }
            }
        }
        self.options.kernel.limits.check_features(features.len())?;
        Ok((features, positions))
    }

    /// The index of a log's schema; `None` when the layout was made without knowing of such logs.
    pub fn schema_of(&self, log: &Log) -> Option<Result<usize>> {
        let found = self.schemas.find(&log.model, log.version).filter(|_| self.has_created_at || !log.is_wrapped);
        let unexpected = || {
            let reason =
                format!("the job began without the schema of model {}, version {}", quoted(&log.model), log.version);
            Err(Error::new(Code::SchemaNotFound, reason))
        };
        found.or_else(|| self.options.expected.as_ref().map(|_| unexpected()))
    }

    pub fn named_schemas(&self) -> Vec<(String, SchemaRef)> {
        self.tables.iter().map(|table| (table.name.clone(), table.schema.clone())).collect()
    }

    pub fn widest(&self) -> usize {
        self.tables.iter().map(|table| table.schema.fields().len()).max().unwrap_or(0)
    }
}

fn log_columns(sources: &Sources, has_wrapped_logs: bool) -> Result<Vec<LogColumn>> {
    let options = sources.options;
    let tables: Vec<&TableFile> = sources
        .all
        .iter()
        .filter_map(|source| if let Source::Table(table) = source { Some(&**table) } else { None })
        .collect();
    let name_in_tables = |name: &str| if name == MODEL { options.columns.model() } else { name }.to_owned();
    let is_in_tables =
        |name: &str| tables.iter().any(|table| table.schema.column_with_name(&name_in_tables(name)).is_some());

    let has_frames = sources.all.iter().any(|source| matches!(source, Source::Frames(_)));
    let of_frames = Fact::ALL.into_iter().filter(|&fact| has_frames && fact != Fact::CreatedAt).map(Fact::name);
    let of_tables = TABLE_COLUMNS
        .into_iter()
        .map(|(name, _)| name)
        .filter(|&name| is_in_tables(name) || (name == CREATED_AT && has_wrapped_logs));
    let mut columns: Vec<LogColumn> = Vec::new();
    for name in of_frames.chain(of_tables).map(str::to_owned).chain(options.keep.iter().cloned()) {
        if columns.iter().any(|column| column.field.name().eq_ignore_ascii_case(&name)) {
            continue;
        }
        if name == ENTITY_ID || (name == HAS_DEFAULTS && options.kernel.has_defaults) {
            return Err(Error::new(
                Code::InvalidOption,
                format!("--keep cannot name {name}, which the output has of its own"),
            ));
        }
        // The parent column is rewritten as text, so it always comes by way of the log.
        let table_column = (name != PARENT_ENTITY && is_in_tables(&name)).then(|| name_in_tables(&name));
        let needs_fact = table_column.is_none() || tables.len() < sources.all.len();
        let fact = Fact::ALL.into_iter().find(|fact| needs_fact && fact.name() == name);

        let mut union = SchemaUnion::default();
        fact.iter().try_for_each(|fact| union.add(&fact.field(), "the logs"))?;
        for table in &tables {
            if let Some((_, field)) = table_column.as_ref().and_then(|column| table.schema.column_with_name(column)) {
                union.add(&field.clone().with_name(&name), &table.file.name)?;
            }
        }
        let unknown = || {
            let known = tables
                .first()
                .into_iter()
                .flat_map(|table| &table.names)
                .map(String::as_str)
                .chain(Fact::ALL.into_iter().map(|fact| -> &str { fact.name() }));
            Error::new(Code::InvalidOption, format!("--keep names {}, and the input has no such column", quoted(&name)))
                .hint(suggest(&name, known))
        };
        columns.push(LogColumn { field: union.get(&name).ok_or_else(unknown)?.clone(), table_column, fact });
    }
    Ok(columns)
}
