//! What one shard has measured of one day. Any number of these merge into one, in any grouping.

use std::io::BufReader;
use std::path::PathBuf;

use featureloop_common::time::Day;
use featureloop_common::{Error, Result};
use featureloop_tables::input::{self, Input};
use serde::{Deserialize, Serialize};

use super::{DayResults, RowTotals};
use crate::cluster::Parcels;
use crate::{Host, JobOptions};

/// The input that they are, as JSON Lines in the order of their days.
const INPUT: &str = "partials";

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Partial {
    pub day: Option<Day>,
    /// `None` for one that only counts.
    pub results: Option<DayResults>,
    pub rows: RowTotals,
    /// Of each side, in words.
    pub first_keys: [Option<String>; 2],
    /// The outputs that hold its rows.
    pub parts: Vec<PathBuf>,
}

impl Partial {
    pub fn send(&self, parcels: &mut Parcels) -> Result<()> {
        let mut line = serde_json::to_vec(self).map_err(Error::internal)?;
        line.push(b'\n');
        parcels.send(self.day.unwrap_or(Day::MIN), INPUT, 0, &line)
    }

    /// Gives `take` one for each day.
    pub fn read_days(inputs: &[Input], options: &JobOptions, mut take: impl FnMut(Self) -> Result<()>) -> Result<()> {
        let mut current: Option<Self> = None;
        for file in input::find(&options.inputs_named(INPUT, inputs), &|_| true)? {
            for next in serde_json::Deserializer::from_reader(BufReader::new(file.open()?.reader)).into_iter::<Self>() {
                let next = next.map_err(Error::internal)?;
                match &mut current {
                    Some(current) if current.day == next.day => current.merge(next)?,
                    other => other.replace(next).map_or(Ok(()), &mut take)?,
                }
            }
        }
        current.map_or(Ok(()), take)
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        other.results.map(|results| self.results.get_or_insert_default().merge(results)).transpose()?;
        self.rows += other.rows;
        self.first_keys.iter_mut().zip(other.first_keys).for_each(|(known, key)| *known = known.take().or(key));
        self.parts.extend(other.parts);
        Ok(())
    }
}

/// One node of the tree in which they merge.
pub fn merge_partials(inputs: &[Input], options: &JobOptions, host: &dyn Host) -> Result<()> {
    let mut parcels = Parcels::open(options, host)?;
    Partial::read_days(inputs, options, |partial| partial.send(&mut parcels))?;
    parcels.commit().map(drop)
}
