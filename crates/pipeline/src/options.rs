//! The options that every job takes.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::LazyLock;
use std::thread::available_parallelism;

use featureloop_common::{Code, Error, Result};
use featureloop_tables::input::{Input, InputFile};
use featureloop_tables::storage::Location;
use featureloop_tables::text::TextOptions;
use featureloop_tables::write::{OutputFormat, Viewport, refuse_inputs};
use serde::Deserialize;

use crate::cluster::{Cluster, Notes};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnError {
    #[default]
    Fail,
    Quarantine,
}

impl OnError {
    /// Gives back a bad record's error if it must end the job.
    pub(crate) fn tolerate(self, error: &Error) -> Result<()> {
        let is_about_the_record = !matches!(error.code(), Code::Internal | Code::Cancelled | Code::Io);
        if self == Self::Quarantine && is_about_the_record { Ok(()) } else { Err(error.clone()) }
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct JobOptions {
    /// A file or a folder. With none, the result is sent to the host.
    pub output: Option<PathBuf>,
    /// Replaces what the output's extension says.
    pub output_format: Option<OutputFormat>,
    /// For an output whose name gives no format.
    pub default_format: Option<OutputFormat>,
    pub csv_raw: bool,
    pub viewport: Viewport,
    pub on_error: OnError,
    /// Replaces the quarantine's usual place beside the output.
    pub quarantine: Option<PathBuf>,
    /// Files that the host read for the job, which the output must not replace either.
    pub other_inputs: Vec<PathBuf>,
    /// For a job with several tables, which of them each input belongs to.
    pub input_names: Vec<String>,
    pub threads: Option<NonZeroUsize>,
    /// Set for a step of a job on a cluster.
    pub cluster: Option<Cluster>,
    #[serde(flatten)]
    pub text: TextOptions,
}

impl JobOptions {
    /// What is known of the whole input, if this is a shard of it. Empty on one machine.
    pub(crate) fn notes(&self) -> &Notes {
        static NONE: LazyLock<Notes> = LazyLock::new(Notes::default);
        self.cluster.as_ref().map_or(&NONE, |cluster| &cluster.notes)
    }

    pub(crate) fn inputs_named(&self, name: &str, inputs: &[Input]) -> Vec<Input> {
        inputs.iter().zip(&self.input_names).filter(|(_, own)| *own == name).map(|(input, _)| input.clone()).collect()
    }

    /// Fails when `output` would replace one of `files`, or a file that the host read.
    pub(crate) fn refuse_inputs<'a>(
        &self,
        output: &Location,
        files: impl IntoIterator<Item = &'a InputFile>,
    ) -> Result<()> {
        let others = self.other_inputs.iter().map(|path| output.storage().at(path));
        refuse_inputs(output, files.into_iter().filter_map(InputFile::location).chain(others))
    }

    /// The threads for `files`: by default every core, unless there is too little to share.
    pub(crate) fn threads_for<'a>(&self, files: impl IntoIterator<Item = &'a InputFile>) -> usize {
        const BYTES_PER_THREAD: u64 = 64 << 10;
        let worthwhile = files.into_iter().map(|file| file.size).sum::<u64>() / BYTES_PER_THREAD + 1;
        self.most_threads().min(worthwhile.try_into().ok().filter(|_| self.threads.is_none()).unwrap_or(usize::MAX))
    }

    pub(crate) fn most_threads(&self) -> usize {
        const MOST_THREADS: usize = 1024;
        self.threads.or_else(|| available_parallelism().ok()).map_or(1, usize::from).min(MOST_THREADS)
    }
}
