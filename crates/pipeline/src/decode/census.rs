//! What an input holds, as far as that shows without a schema.

use std::collections::BTreeSet;

use featureloop_common::{Error, Monitor, Place, Result};
use featureloop_mplog::{Format, Log, LogReader};
use serde::{Serialize, Serializer};

use super::DecodeJobOptions;
use super::options::Expected;
use super::piece::{Chunk, Piece, Site};
use super::sources::Sources;
use crate::ordered::{Emit, run_ordered};

const MOST_PROBLEMS: usize = 10;

/// Gives back a bad record's error if it must end the count.
type Tolerate<'a> = &'a (dyn Fn(&Error) -> Result<()> + Sync);

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Census {
    files: usize,
    bytes: u64,
    frames: u64,
    empty_frames: u64,
    frame_capacity: u64,
    frame_valid_bytes: u64,
    logs: u64,
    entities: u64,
    compressed_logs: u64,
    pub(super) wrapped_logs: u64,
    /// In nanoseconds, and so as text: JavaScript would round the numbers.
    #[serde(serialize_with = "as_texts")]
    time_span: Option<[i128; 2]>,
    /// In the order in which they first appear.
    pub(super) models: Vec<ModelCount>,
    damaged: u64,
    /// The first few.
    problems: Vec<Error>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct ModelCount {
    #[serde(rename = "modelProxyId")]
    pub model: String,
    pub version: u8,
    formats: BTreeSet<Format>,
    logs: u64,
    entities: u64,
    pub first_seen: Place,
}

fn as_texts<S: Serializer>(span: &Option<[i128; 2]>, serializer: S) -> Result<S::Ok, S::Error> {
    span.map(|span| span.map(|time| time.to_string())).serialize(serializer)
}

impl Census {
    pub(super) fn of_files(files: usize, bytes: u64) -> Self {
        Self { files, bytes, ..Self::default() }
    }

    pub(super) fn of_expected(expected: &Expected) -> Self {
        let mut census = Self { wrapped_logs: expected.has_wrapped_logs.into(), ..Self::default() };
        expected.models.iter().for_each(|(model, version)| _ = census.count_of(model, *version, Place::default));
        census
    }

    pub(super) fn take(sources: &Sources, threads: usize, monitor: &Monitor, tolerate: Tolerate) -> Result<Self> {
        let mut census = sources.empty_census();
        let new_worker = || {
            let mut reader = LogReader::new(&sources.options.kernel);
            move |chunk: Chunk, emit: Emit<Self>| emit(Self::of_chunk(&chunk, sources.options, &mut reader, tolerate)?)
        };
        run_ordered(threads, monitor, sources.chunks(monitor), new_worker, |part| {
            census.merge(part);
            Ok(())
        })?;
        Ok(census)
    }

    pub(super) fn of_chunk(
        chunk: &Chunk,
        options: &DecodeJobOptions,
        reader: &mut LogReader,
        tolerate: Tolerate,
    ) -> Result<Self> {
        let mut census = Self::default();
        for piece in &chunk.0 {
            if let Piece::Frame(_, frame) = piece {
                census.frames += 1;
                census.empty_frames += u64::from(frame.records.is_empty() && frame.damage.is_none());
                census.frame_capacity += frame.capacity as u64;
                census.frame_valid_bytes += frame.valid_len() as u64;
            }
        }
        chunk.for_each_log(options, reader, |site, log| {
            let counted = log.and_then(|log| {
                // A log whose payloads cannot be counted still needs its schema, to be decoded and found bad.
                let entities = log.entity_count(&options.kernel.limits);
                census.add_log(&log, *entities.as_ref().unwrap_or(&0), site);
                entities
            });
            if let Err(error) = counted {
                let error = error.at(|place| site.describe(place));
                tolerate(&error)?;
                census.damaged += 1;
                census.problems.extend((census.problems.len() < MOST_PROBLEMS).then_some(error));
            }
            Ok(())
        })?;
        Ok(census)
    }

    pub(super) fn add_log(&mut self, log: &Log, entities: usize, site: Site) {
        self.logs += 1;
        self.entities = self.entities.saturating_add(entities as u64);
        self.compressed_logs += u64::from(log.is_compressed);
        self.wrapped_logs += u64::from(log.is_wrapped);
        let time =
            site.time().map(i128::from).or(site.row_time()).or(log.created_at.map(|micros| i128::from(micros) * 1000));
        self.extend_span(time.map(|time| [time; 2]));
        let count = self.count_of(&log.model, log.version, || {
            let mut place = Place::default();
            site.describe(&mut place);
            place
        });
        count.formats.insert(log.format);
        count.logs += 1;
        count.entities = count.entities.saturating_add(entities as u64);
    }

    pub(super) fn merge(&mut self, later: Self) {
        self.frames += later.frames;
        self.empty_frames += later.empty_frames;
        self.frame_capacity += later.frame_capacity;
        self.frame_valid_bytes += later.frame_valid_bytes;
        self.logs += later.logs;
        self.entities = self.entities.saturating_add(later.entities);
        self.compressed_logs += later.compressed_logs;
        self.wrapped_logs += later.wrapped_logs;
        self.damaged += later.damaged;
        self.problems.extend(later.problems);
        self.problems.truncate(MOST_PROBLEMS);
        self.extend_span(later.time_span);
        for later in later.models {
            let count = self.count_of(&later.model, later.version, || later.first_seen);
            count.formats.extend(later.formats);
            count.logs += later.logs;
            count.entities = count.entities.saturating_add(later.entities);
        }
    }

    /// Whether an output laid out for these logs also fits those of `other`.
    pub(super) fn covers(&self, other: &Self) -> bool {
        (self.wrapped_logs > 0 || other.wrapped_logs == 0)
            && other.models.iter().all(|count| self.position(&count.model, count.version).is_some())
    }

    fn extend_span(&mut self, span: Option<[i128; 2]>) {
        self.time_span = self
            .time_span
            .into_iter()
            .chain(span)
            .reduce(|[first, last], [start, end]| [first.min(start), last.max(end)]);
    }

    fn position(&self, model: &str, version: u8) -> Option<usize> {
        self.models.iter().rposition(|count| count.version == version && count.model == model)
    }

    fn count_of(&mut self, model: &str, version: u8, first_seen: impl FnOnce() -> Place) -> &mut ModelCount {
        let position = self.position(model, version).unwrap_or_else(|| {
            let (model, first_seen) = (model.to_owned(), first_seen());
            self.models.push(ModelCount { model, version, formats: BTreeSet::new(), logs: 0, entities: 0, first_seen });
            self.models.len() - 1
        });
        &mut self.models[position]
    }
}
