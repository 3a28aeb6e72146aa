//! Gathers results that come in the order of their days, and writes each day once it is whole.

use featureloop_common::Result;
use featureloop_tables::read::BadRecord;

use crate::consistency::results::{DayResults, Measurer, Totals, day_folder};
use crate::run_folder::RunFolder;

pub(super) struct Days<'a> {
    measurer: &'a Measurer,
    folder: Option<&'a mut RunFolder>,
    current: Option<DayResults>,
    totals: Totals,
}

impl<'a> Days<'a> {
    pub fn new(measurer: &'a Measurer, folder: Option<&'a mut RunFolder>) -> Self {
        Self { measurer, folder, current: None, totals: measurer.empty_totals() }
    }

    pub fn add(&mut self, results: DayResults) -> Result<()> {
        if self.current.as_ref().is_some_and(|current| current.day != results.day) {
            self.end_day()?;
        }
        self.current.get_or_insert_default().merge(results)
    }

    /// A run that writes nothing has nowhere to keep a bad record.
    pub fn reject(&mut self, side: &'static str, record: BadRecord) -> Result<()> {
        match &mut self.folder {
            Some(folder) => folder.reject(side, &record),
            None => Err(record.error),
        }
    }

    pub fn finish(mut self) -> Result<Totals> {
        self.end_day().map(|()| self.totals)
    }

    fn end_day(&mut self) -> Result<()> {
        let Some(results) = self.current.take() else { return Ok(()) };
        let prefix = format!("{}/", day_folder(results.day));
        self.totals
            .merge(results.finish(self.measurer, self.folder.as_deref_mut().map(|folder| (folder, prefix.as_str())))?)
    }
}
