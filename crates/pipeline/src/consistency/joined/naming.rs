//! The names that a join's keys, time and features have in requests.

use std::collections::{HashMap, HashSet};

use arrow_schema::Field;
use featureloop_common::Result;
use featureloop_consistency::join::Join;
use featureloop_tables::read::TableFile;

use super::JoinOptions;
use super::source::Source;
use crate::intake::require_column;

const USUAL_TIMES: [&str; 4] = ["ts_millis", "timestamp_ns", "ts", "created_at"];

/// Of all groups, each once.
pub(super) fn keys(join: &Join) -> Vec<&str> {
    let mut seen = HashSet::new();
    join.groups
        .iter()
        .flat_map(|group| &group.keys)
        .map(|(name, _)| name.as_str())
        .filter(|name| seen.insert(*name))
        .collect()
}

/// The columns that may hold a request's time, the likeliest first.
pub(super) fn time_names<'a>(options: &'a JoinOptions, join: &'a Join) -> Vec<&'a str> {
    match &options.measure.time {
        Some(name) => vec![name],
        None => USUAL_TIMES.into_iter().chain(join.groups.first().map(|group| group.time.as_str())).collect(),
    }
}

pub(super) fn time_column(options: &JoinOptions, join: &Join, tables: &[TableFile]) -> Result<String> {
    let names = time_names(options, join);
    let is_in_any = |name: &&str| tables.iter().any(|table| table.schema.column_with_name(name).is_some());
    let name = names.iter().copied().find(is_in_any).unwrap_or(names[0]);
    require_column(tables, &[name], "Name the column of the requests' times with --time.").map(|()| name.to_owned())
}

/// When a feature goes by its own name, and not as `{group}_{name}`. One that two groups have never does.
#[derive(Clone, Copy)]
pub(super) enum Bare {
    /// For new columns: unless the requests have its name already.
    UnlessTaken,
    /// For logs: unless they have the long name.
    UnlessLoggedLong,
}

/// The fields of each group's features.
pub(super) fn features(
    join: &Join,
    sources: &[Source],
    has_column: impl Fn(&str) -> bool,
    bare: Bare,
) -> Vec<Vec<Field>> {
    let mut uses: HashMap<&String, usize> = HashMap::new();
    join.groups
        .iter()
        .flat_map(|group| &group.features)
        .for_each(|feature| *uses.entry(&feature.name).or_default() += 1);
    let field = |source: &Source, field: &Field| {
        let long = format!("{}_{}", source.group.name, field.name());
        let is_long =
            uses[field.name()] > 1 || has_column(if matches!(bare, Bare::UnlessTaken) { field.name() } else { &long });
        if is_long { field.clone().with_name(long) } else { field.clone() }
    };
    sources.iter().map(|source| source.features.iter().map(|own| field(source, own)).collect()).collect()
}
