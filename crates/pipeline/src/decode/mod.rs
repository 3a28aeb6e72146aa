//! The `decode` and `inspect` jobs.
//!
//! An output's columns are the union of every schema in the input, and must be known before its first row is written.
//! Reading everything twice to learn them would waste time on the usual input, which has one schema or shows all of
//! them early. So a job that writes files starts with the schemas in its first logs. If another turns up, it drops what
//! it wrote, takes a census of the whole input and starts again. A stream cannot be taken back, and has its census first.

mod assembly;
mod census;
mod layout;
mod options;
mod period;
mod piece;
mod schemas;
mod sources;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use featureloop_common::{Error, Result};
use featureloop_mplog::LogReader;
use featureloop_tables::input::Input;
use featureloop_tables::read::BadRecord;
use serde::Serialize;

use self::assembly::Assembly;
pub use self::census::Census;
use self::layout::Layout;
pub use self::options::DecodeJobOptions;
use self::piece::Chunk;
use self::schemas::Schemas;
use self::sources::Sources;
use crate::Host;
use crate::cluster::Listing;
use crate::ordered::{Emit, run_ordered};
use crate::output::{Destination, OutputSummary, Product};

#[derive(Debug, Serialize)]
pub struct DecodeSummary {
    #[serde(flatten)]
    pub output: OutputSummary,
    pub columns: usize,
    pub input: Census,
}

/// Describes the logs of `inputs`, which needs no schema. Damage is counted rather than fatal.
pub fn inspect(inputs: &[Input], options: &DecodeJobOptions, host: &dyn Host) -> Result<Census> {
    let files = sources::find(inputs, options)?;
    let threads = options.job.threads_for(&files);
    Census::take(&Sources::open(files, options, host.monitor())?, threads, host.monitor(), &|_| Ok(()))
}

/// The first step on a cluster.
pub fn list(inputs: &[Input], options: &DecodeJobOptions, host: &dyn Host) -> Result<Listing> {
    let (files, mut listing) = (sources::find(inputs, options)?, Listing::default());
    listing.add("", &files);
    listing.stage_table(&options.job, &files, options.split_by_model, host).map(|()| listing)
}

pub fn decode(inputs: &[Input], options: &DecodeJobOptions, host: &dyn Host) -> Result<DecodeSummary> {
    let files = sources::find(inputs, options)?;
    let destination = Destination::new(&options.job, &files, options.split_by_model, host.storage())?;
    let job = Job { sources: Sources::open(files, options, host.monitor())?, destination, options, host };
    if options.expected.is_none()
        && job.destination.can_restart()
        && let Some(summary) = job.run_on_first_sight()?
    {
        return Ok(summary);
    }
    let census = match &options.expected {
        Some(expected) => Census::of_expected(expected),
        None => Census::take(&job.sources, job.destination.threads(), host.monitor(), &|error| {
            job.destination.tolerate(error)
        })?,
    };
    let layout = Layout::new(&job.sources, &census, Schemas::fetch(&census, &job)?)?;
    let changed = || Error::io("cannot read the input", std::io::Error::other("it changed while it was read"));
    job.run(&layout, job.sources.chunks(host.monitor()))?.ok_or_else(changed)
}

struct Job<'a> {
    sources: Sources<'a>,
    destination: Destination,
    options: &'a DecodeJobOptions,
    host: &'a dyn Host,
}

enum Event {
    Product(Product),
    Counted(Census),
}

impl Job<'_> {
    /// Decodes with the schemas that the first logs use. Gives `None` when those turn out not to be all.
    fn run_on_first_sight(&self) -> Result<Option<DecodeSummary>> {
        let tolerate = |error: &Error| self.destination.tolerate(error);
        let mut reader = LogReader::new(&self.options.kernel);
        let mut chunks = self.sources.chunks(self.host.monitor());
        let first = chunks.next().transpose()?.unwrap_or_default();
        let census = Census::of_chunk(&first, self.options, &mut reader, &tolerate)?;

        // Folders are named by model and by date, so the last file is the likeliest to differ.
        if let Some(last) = self.sources.start_of_last_file()?
            && !census.covers(&Census::of_chunk(&last, self.options, &mut reader, &|_| Ok(()))?)
        {
            return Ok(None);
        }
        // A picked feature may be in a schema that is yet to come; if the fault is real, the second attempt reports it.
        let Ok(layout) = Layout::new(&self.sources, &census, Schemas::fetch(&census, self)?) else { return Ok(None) };
        self.run(&layout, std::iter::once(Ok(first)).chain(chunks))
    }

    /// Gives `None`, and leaves no output, when a log does not fit `layout`.
    fn run<'c>(
        &self,
        layout: &Layout,
        chunks: impl Iterator<Item = Result<Chunk<'c>>> + Send,
    ) -> Result<Option<DecodeSummary>> {
        let mut output = self.destination.open(&layout.named_schemas(), self.host)?;
        let mut input = self.sources.empty_census();
        let is_outgrown = AtomicBool::new(false);
        let new_worker = || {
            let (mut reader, mut assembly) = (LogReader::new(&self.options.kernel), Assembly::new(layout));
            let is_outgrown = &is_outgrown;
            move |chunk: Chunk, emit: Emit<Event>| {
                self.decode_chunk(&chunk, &mut reader, &mut assembly, is_outgrown, emit)
            }
        };
        let sink = |event| match event {
            Event::Product(product) => output.add(product),
            Event::Counted(census) => {
                input.merge(census);
                Ok(())
            }
        };
        match run_ordered(self.destination.threads(), self.host.monitor(), chunks, new_worker, sink) {
            Err(_) if is_outgrown.into_inner() => return Ok(None),
            outcome => outcome?,
        }
        let mut output = output.commit()?;
        output.warnings.splice(..0, layout.warnings.iter().cloned());
        Ok(Some(DecodeSummary { output, columns: layout.widest(), input }))
    }

    fn decode_chunk(
        &self,
        chunk: &Chunk,
        reader: &mut LogReader,
        assembly: &mut Assembly,
        is_outgrown: &AtomicBool,
        emit: Emit<Event>,
    ) -> Result<()> {
        let (mut census, mut bad_records) = (Census::default(), Vec::new());
        let mut flush = |assembly: &mut Assembly| {
            assembly
                .flush(chunk.table_rows(), |table, batch| emit(Event::Product(self.destination.rows(table, batch)?)))
        };
        chunk.for_each_log(self.options, reader, |site, log| {
            let decoded = log.and_then(|log| {
                let Some(schema) = assembly.layout().schema_of(&log) else {
                    is_outgrown.store(true, Relaxed);
                    return Err(Error::internal("a log does not fit the output's columns"));
                };
                let entities = assembly.add(&log, schema?, site)?;
                census.add_log(&log, entities, site);
                Ok(())
            });
            if let Err(error) = decoded {
                let error = error.at(|place| site.describe(place));
                self.destination.tolerate(&error)?;
                bad_records.push(BadRecord { error, content: site.content() });
            }
            if assembly.is_full() { flush(assembly) } else { Ok(()) }
        })?;
        flush(assembly)?;
        emit(Event::Product(Product::Bad(bad_records)))?;
        emit(Event::Counted(census))
    }
}
