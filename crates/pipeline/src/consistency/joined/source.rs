//! The tables from which a group's features are computed.

use arrow_schema::{DataType, Field};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Monitor, Result};
use featureloop_consistency::backfill::result_type;
use featureloop_consistency::join::{Definition, Group, Join, Operation};
use featureloop_tables::input::Input;
use featureloop_tables::read::{Hint, TableFile, Wanted};

use crate::JobOptions;
use crate::consistency::columns::unite_features;
use crate::intake::{find_tables, require_column, types_of};

pub(super) struct Source<'a> {
    pub group: &'a Group,
    pub tables: Vec<TableFile>,
    /// Those that [`Group::columns`] names.
    pub columns: Vec<Field>,
    pub features: Vec<Field>,
}

impl<'a> Source<'a> {
    /// The name of a group's inputs.
    pub fn input_of(group: &Group) -> String {
        format!("source:{}", group.name)
    }

    pub fn open_all(join: &'a Join, inputs: &[Input], job: &JobOptions, monitor: &Monitor) -> Result<Vec<Self>> {
        join.groups
            .iter()
            .map(|group| Self::open(group, &job.inputs_named(&Self::input_of(group), inputs), job, monitor))
            .collect()
    }

    pub fn open(group: &'a Group, inputs: &[Input], job: &JobOptions, monitor: &Monitor) -> Result<Self> {
        let (names, advice) = (group.columns(), format!("The group {} needs it.", quoted(&group.name)));
        let keys = group.keys.iter().map(|(_, column)| (column.clone(), Hint::Identifier));
        let others = names.iter().copied().chain([group.time.as_str()]).map(|name| (name.to_owned(), Hint::Auto));
        let wanted = Wanted { columns: others.chain(keys).collect(), rest: None, ..Wanted::default() };
        let tables = find_tables(inputs, &wanted, &job.text, monitor)?;
        for name in group.keys.iter().map(|(_, column)| column).chain([&group.time]) {
            require_column(&tables, &[name], &advice)?;
        }

        // Older files may lack a column, and are null there.
        let column = |name: &&str| {
            if types_of(&tables, name).next().is_none() {
                require_column(&tables, &[name], &advice)?;
            }
            let fields =
                tables.iter().filter_map(|table| Some((table.schema.fields().find(name)?.1, table.file.name.as_str())));
            Ok(unite_features(fields)?.pop().unwrap_or_else(|| Field::new(*name, DataType::Null, true)))
        };
        let columns = names.iter().map(column).collect::<Result<Vec<_>>>()?;
        let features = group.features.iter().map(|feature| field_of(feature, &columns)).collect::<Result<_>>()?;
        Ok(Self { group, tables, columns, features })
    }
}

fn field_of(feature: &Definition, columns: &[Field]) -> Result<Field> {
    let column = columns.iter().find(|column| Some(column.name()) == feature.column.as_ref());
    let input = column.map_or(&DataType::Null, Field::data_type);
    let data_type = result_type(feature.operation, input).ok_or_else(|| {
        let reason =
            format!("the column is {input}, which has no {}", format!("{:?}", feature.operation).to_lowercase());
        Error::new(Code::TypeConflict, reason)
            .at(|place| (place.column, place.feature) = (feature.column.clone(), Some(feature.name.clone())))
    })?;
    let picks_values = !matches!(feature.operation, Operation::Count | Operation::Sum | Operation::Average);
    let metadata = column.filter(|_| picks_values).map(|column| column.metadata().clone()).unwrap_or_default();
    Ok(Field::new(&feature.name, data_type, true).with_metadata(metadata))
}
