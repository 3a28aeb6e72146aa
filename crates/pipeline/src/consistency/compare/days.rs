//! Gathers results that come in the order of their days, and passes each day on once it is whole.

use featureloop_common::Result;
use featureloop_tables::read::BadRecord;

use crate::cluster::Parcels;
use crate::consistency::results::{DayResults, Measurer, Partial, Totals, day_folder};
use crate::run_folder::RunFolder;

pub(super) enum Outlet<'a, 'h> {
    /// Only the totals are wanted.
    Nowhere,
    Folder(&'a mut RunFolder),
    /// These are one shard's results.
    Shard(&'a mut Parcels<'h>),
}

pub(super) struct Days<'a, 'h> {
    measurer: &'a Measurer,
    outlet: Outlet<'a, 'h>,
    current: Option<DayResults>,
    totals: Totals,
}

impl<'a, 'h> Days<'a, 'h> {
    pub fn new(measurer: &'a Measurer, outlet: Outlet<'a, 'h>) -> Self {
        Self { measurer, outlet, current: None, totals: measurer.empty_totals() }
    }

    pub fn add(&mut self, results: DayResults) -> Result<()> {
        if self.current.as_ref().is_some_and(|current| current.day != results.day) {
            self.end_day()?;
        }
        self.current.get_or_insert_default().merge(results)
    }

    /// A run that writes nothing has nowhere to keep a bad record.
    pub fn reject(&mut self, side: &str, record: BadRecord) -> Result<()> {
        match &mut self.outlet {
            Outlet::Folder(folder) => folder.reject(side, &record),
            _ => Err(record.error),
        }
    }

    pub fn finish(mut self) -> Result<Totals> {
        self.end_day().map(|()| self.totals)
    }

    fn end_day(&mut self) -> Result<()> {
        let Some(results) = self.current.take() else { return Ok(()) };
        let prefix = format!("{}/", day_folder(results.day));
        let folder = match &mut self.outlet {
            Outlet::Nowhere => None,
            Outlet::Folder(folder) => Some((&mut **folder, prefix.as_str())),
            Outlet::Shard(parcels) => {
                return Partial { day: results.day, results: Some(results), ..Partial::default() }.send(parcels);
            }
        };
        self.totals.merge(results.finish(self.measurer, folder)?)
    }
}
