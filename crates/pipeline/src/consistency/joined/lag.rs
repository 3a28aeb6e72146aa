//! Estimates each group's lag, from the latest days of the logged table.

use arrow_array::{ArrayRef, UInt32Array};
use arrow_schema::{Field, Fields};
use featureloop_common::{Error, Result};
use featureloop_consistency::backfill::{Fit, LONGEST_LAG, Sight, search_lag};
use featureloop_consistency::join::Join;
use featureloop_consistency::measure::{Comparison, Pair, Plan, Tally};
use featureloop_tables::input::Input;
use featureloop_tables::read::Wanted;
use serde::Serialize;

use super::backfiller::{Backfiller, Held, REQUESTS, sweep};
use super::source::Source;
use super::{JoinOptions, check_day, naming};
use crate::consistency::columns::unite_features;
use crate::consistency::keyed;
use crate::consistency::results::Members;
use crate::intake::find_tables;
use crate::ordered::{Emit, run_ordered};
use crate::spill::Partition;

/// The search looks at whole keys until it has this many requests. The rates that it reports are of all.
const SEARCHED_REQUESTS: usize = 50_000;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct LagEstimate {
    seconds: f64,
    #[serde(flatten)]
    rates: Rates,
    features: Members<String, Rates>,
}

/// The share of values that differ, with no lag and with the estimate.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Rates {
    rate_without: f64,
    rate_with: f64,
}

/// `logged` are days of the logged table.
pub(super) fn estimate(
    joined: &JoinOptions,
    join: &Join,
    sources: &[Source],
    logged: &[Input],
    backfiller: &Backfiller,
) -> Result<Members<String, LagEstimate>> {
    let (options, intake) = (backfiller.options, backfiller.intake);
    let (tables, mut requests) =
        (find_tables(logged, &Wanted::default(), &options.job.text, intake.monitor)?, Vec::new());
    intake.read(
        &tables,
        |batch, _| Ok(batch.clone()),
        |batch| Held::new(backfiller.store, batch).map(|held| requests.push(held)),
        |record| Err(record.error),
    )?;
    let requests: Vec<&Held> = requests.iter().collect();
    // When no day was due, no log has shown the time's name yet.
    let backfiller = &Backfiller { time: &naming::time_column(joined, join, &tables)?, ..*backfiller };
    let columns =
        tables.iter().flat_map(|table| table.schema.fields().iter().map(|field| (field, table.file.name.as_str())));
    let columns = Fields::from(unite_features(columns)?);
    let by_group = naming::features(join, sources, |name| columns.find(name).is_some(), naming::Bare::UnlessLoggedLong);
    let rules = check_day::rules(&options.rules, sources, &by_group);

    let mut estimates = Vec::new();
    for (source, features) in sources.iter().zip(by_group) {
        let carried: Vec<Field> =
            features.iter().filter_map(|field| Some(Field::clone(columns.find(field.name())?.1))).collect();
        let plan = Plan::new(&carried.clone().into(), &features.into(), &rules)?;
        if plan.features.is_empty() {
            continue;
        }
        // A bad event was dealt with when its day was checked.
        let partitions = backfiller.partition(source, &requests, &carried, LONGEST_LAG, &mut |record| {
            options.job.on_error.tolerate(&record.error)
        })?;
        let trial = Trial { source, plan: &plan, backfiller };
        estimates.push((source.group.name.clone(), trial.estimate(&partitions.collect::<Result<Vec<_>>>()?)?));
    }
    Ok(Members(estimates))
}

struct Trial<'a> {
    source: &'a Source<'a>,
    plan: &'a Plan,
    backfiller: &'a Backfiller<'a>,
}

impl Trial<'_> {
    fn estimate(&self, partitions: &[Partition]) -> Result<LagEstimate> {
        let mut requests = 0;
        let is_searched = |partition: &&Partition| {
            let before = requests;
            requests += partition.rows(REQUESTS);
            before < SEARCHED_REQUESTS
        };
        let searched = &partitions[..partitions.iter().take_while(is_searched).count()];
        let lag = search_lag(|lags| Ok(self.tallies(searched, lags)?.iter().map(|tallies| fit(tallies)).collect()))?;

        let both = self.tallies(partitions, &[0, lag])?;
        let rates = |features: std::ops::Range<usize>| Rates {
            rate_without: fit(&both[0][features.clone()]).rate,
            rate_with: fit(&both[1][features]).rate,
        };
        let features = self
            .plan
            .features
            .iter()
            .enumerate()
            .map(|(index, feature)| (feature.name.clone(), rates(index..index + 1)));
        Ok(LagEstimate {
            seconds: lag as f64 / 1e9,
            rates: rates(0..self.plan.features.len()),
            features: features.collect(),
        })
    }

    /// For each lag, a tally of each feature.
    fn tallies(&self, partitions: &[Partition], lags: &[i64]) -> Result<Vec<Vec<Tally>>> {
        let sight = Sight::of(self.source.group, self.backfiller.options.job.text.calendar()?);
        let work = |partition: &Partition, emit: Emit<(usize, usize, Tally)>| {
            sweep(self.source, partition, |timeline, batch, requests, part| {
                let rows = UInt32Array::from(requests.rows[part.clone()].to_vec());
                let logged: Vec<ArrayRef> = arrow_select::take::take_arrays(&keyed::columns(batch)[1..], &rows, None)
                    .map_err(Error::internal)?;
                let pairs: Vec<Pair> = (0..part.len() as u32).map(|row| Pair::new(row, row)).collect();
                for (index, &lag) in lags.iter().enumerate() {
                    let backfilled = timeline.features(requests, part.clone(), Sight { lag, ..sight })?;
                    Comparison::new(self.plan, &logged, &backfilled)?
                        .measure(&pairs, |feature, findings| emit((index, feature, findings.tally)))?;
                }
                Ok(())
            })
        };
        let mut tallies = vec![vec![Tally::default(); self.plan.features.len()]; lags.len()];
        let add = |(lag, feature, tally): (usize, usize, Tally)| tallies[lag][feature].merge(&tally);
        run_ordered(
            self.backfiller.workers(),
            self.backfiller.intake.monitor,
            partitions.iter().map(Ok),
            || work,
            add,
        )?;
        Ok(tallies)
    }
}

fn fit(tallies: &[Tally]) -> Fit {
    let total: u64 = tallies.iter().map(|tally| tally.total).sum();
    Fit {
        rate: tallies.iter().map(Tally::differing).sum::<u64>() as f64 / total.max(1) as f64,
        smape: tallies.iter().filter_map(Tally::smape).sum::<f64>() / tallies.len() as f64,
    }
}
