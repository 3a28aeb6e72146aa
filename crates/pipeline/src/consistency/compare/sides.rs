//! Opens the two tables, and works out which of their columns are keys, times and features.

use std::collections::{HashMap, HashSet};

use arrow_schema::{Field, Fields};
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Monitor, Result};
use featureloop_consistency::measure::{BACKFILLED, LOGGED, Plan};
use featureloop_tables::input::{Input, InputFile};
use featureloop_tables::read::{Hint, TableFile, Wanted, united_columns};
use featureloop_tables::text::TextOptions;

use super::CompareOptions;
use crate::consistency::columns::{as_partner_has_it, unite_features};
use crate::consistency::results::require_features;
use crate::intake::{find_tables, require_column, types_of};
use crate::keys::{KeyForm, Keys};

pub(super) const SIDE_NAMES: [&str; 2] = ["logged", "backfilled"];

pub(super) struct Side {
    pub name: &'static str,
    pub tables: Vec<TableFile>,
    pub keys: Keys,
    pub time: Option<String>,
    /// The columns that go through the shuffle, by their names in the files: for the log its keys, and then the features.
    pub columns: Vec<Field>,
}

pub(super) struct Sides<'a> {
    pub sides: [Side; 2],
    pub key_fields: Fields,
    pub text: &'a TextOptions,
    pub warnings: Vec<String>,
}

impl<'a> Sides<'a> {
    /// The plan is for the features among each side's columns.
    pub fn open(inputs: &[Input], options: &'a CompareOptions, monitor: &Monitor) -> Result<(Self, Plan)> {
        let (job, time) = (&options.measure.job, options.measure.time.as_ref());
        let partner_of = |name: &String| options.partner_of(name);
        let open = |side: usize, keys: &[String], others| {
            open_side(&job.inputs_named(SIDE_NAMES[side], inputs), keys, others, options, monitor)
        };

        let named: Vec<String> = time.into_iter().chain(options.map.keys()).cloned().collect();
        let logged = open(LOGGED, &options.keys, named)?;
        time.iter().try_for_each(|time| require_column(&logged, &[time], ""))?;
        let logged_features = features(&logged, options.keys.iter().chain(time))?;
        let partner_keys: Vec<String> = options.keys.iter().map(partner_of).collect();
        let backfilled = open(
            BACKFILLED,
            &partner_keys,
            logged_features.iter().map(Field::name).chain(time).map(partner_of).collect(),
        )?;
        check_map(options, &logged, &backfilled)?;
        let partner_time = time.map(partner_of).filter(|name| types_of(&backfilled, name).next().is_some());
        partner_time.iter().try_for_each(|time| require_column(&backfilled, &[time], ""))?;
        let backfilled_features = features(&backfilled, partner_keys.iter().chain(&partner_time))?;

        let forms = options
            .keys
            .iter()
            .zip(&partner_keys)
            .map(|(key, partner)| KeyForm::of(key, types_of(&logged, key).chain(types_of(&backfilled, partner))));
        let forms = forms.collect::<Result<Vec<_>>>()?;
        let keys = |names: &[String]| Keys(names.iter().cloned().zip(forms.iter().copied()).collect());
        let key_fields = united_columns(&logged, |name| options.keys.iter().any(|key| key == name))?;

        let (plan, [logged_columns, backfilled_columns]) = plan(options, &logged_features, &backfilled_features)?;
        if logged.iter().chain(&backfilled).all(TableFile::has_columns) {
            require_features(&plan, "Pair columns of different names with --map.")?;
        }
        let warnings = time.filter(|_| partner_time.is_none()).map(|time| {
            format!("The backfilled table has no column {}, so rows pair on their keys alone.", quoted(time))
        });
        let sides = [
            Side {
                name: SIDE_NAMES[LOGGED],
                tables: logged,
                keys: keys(&options.keys),
                time: time.cloned(),
                columns: [key_fields.clone(), logged_columns].concat(),
            },
            Side {
                name: SIDE_NAMES[BACKFILLED],
                tables: backfilled,
                keys: keys(&partner_keys),
                time: partner_time,
                columns: backfilled_columns,
            },
        ];
        Ok((
            Self { sides, key_fields: key_fields.into(), text: &job.text, warnings: warnings.into_iter().collect() },
            plan,
        ))
    }

    pub fn files(&self) -> impl Iterator<Item = &InputFile> {
        self.sides.iter().flat_map(|side| &side.tables).map(|table| &table.file)
    }

    pub fn pair_on_time(&self) -> bool {
        self.sides.iter().all(|side| side.time.is_some())
    }

    pub fn need_second_shuffle(&self) -> bool {
        self.sides[LOGGED].time.is_some() && !self.pair_on_time()
    }
}

/// `others` are found whatever their letter case.
pub(super) fn open_side(
    inputs: &[Input],
    keys: &[String],
    others: Vec<String>,
    options: &CompareOptions,
    monitor: &Monitor,
) -> Result<Vec<TableFile>> {
    let hinted = keys.iter().map(|key| (key.clone(), Hint::Identifier));
    let wanted = Wanted {
        columns: hinted.chain(others.into_iter().map(|name| (name, Hint::Auto))).collect(),
        ..Wanted::default()
    };
    let tables = find_tables(inputs, &wanted, &options.measure.job.text, monitor)?;
    keys.iter().try_for_each(|key| require_column(&tables, &[key], "")).map(|()| tables)
}

fn features<'a>(tables: &[TableFile], others: impl Iterator<Item = &'a String>) -> Result<Vec<Field>> {
    let others: HashSet<&String> = others.collect();
    let fields =
        tables.iter().flat_map(|table| table.schema.fields().iter().map(|field| (field, table.file.name.as_str())));
    unite_features(fields.filter(|(field, _)| !others.contains(field.name())))
}

fn check_map(options: &CompareOptions, logged: &[TableFile], backfilled: &[TableFile]) -> Result<()> {
    for (name, side, tables) in
        options.map.iter().flat_map(|(name, partner)| [(name, "logged", logged), (partner, "backfilled", backfilled)])
    {
        if types_of(tables, name).next().is_none() {
            let known = tables.iter().take(1).flat_map(|table| &table.names).map(String::as_str);
            let reason = format!("--map names {}, which the {side} table lacks", quoted(name));
            return Err(Error::new(Code::InvalidOption, reason).hint(suggest(name, known)));
        }
    }
    Ok(())
}

/// Gives the columns of each side that have a partner, in one order, and the plan for them.
fn plan(options: &CompareOptions, logged: &[Field], backfilled: &[Field]) -> Result<(Plan, [Vec<Field>; 2])> {
    let by_name: HashMap<&String, &Field> = backfilled.iter().map(|field| (field.name(), field)).collect();
    let partner_of = |field: &Field| by_name.get(options.map.get(field.name()).unwrap_or(field.name())).copied();
    let paired = |field| {
        partner_of(field).map(|partner| {
            (as_partner_has_it(field, partner.data_type()), as_partner_has_it(partner, field.data_type()))
        })
    };
    let (own, partners): (Vec<Field>, Vec<Field>) = logged.iter().filter_map(paired).unzip();

    let renamed = partners.iter().zip(&own).map(|(partner, field)| partner.clone().with_name(field.name()));
    let mut plan = Plan::new(&own.clone().into(), &renamed.collect(), &options.measure.rules)?;
    let taken: HashSet<&String> = partners.iter().map(Field::name).collect();
    plan.only_logged
        .extend(logged.iter().filter(|field| partner_of(field).is_none()).map(|field| field.name().clone()));
    plan.only_backfilled.extend(backfilled.iter().map(Field::name).filter(|name| !taken.contains(name)).cloned());
    options.measure.check_names(plan.features.iter().map(|feature| feature.name.as_str()))?;
    Ok((plan, [own, partners]))
}
