//! Where a job's rows and bad records go: a file, a folder, or the host.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use featureloop_common::words::counted;
use featureloop_common::{Code, Error, Result};
use featureloop_tables::input::InputFile;
use featureloop_tables::read::BadRecord;
use featureloop_tables::storage::{Location, Storage};
use featureloop_tables::write::{Encoded, Encoder, OutputFormat, StagedFile, StagedFolder, TableWriter};
use serde::Serialize;

use crate::options::OnError;
use crate::quarantine::Quarantine;
use crate::{Host, JobOptions};

/// The name of the table in a folder that has only one.
pub(crate) const ONLY_TABLE: &str = "part-00000";
const FOLDER_QUARANTINE: &str = "_quarantine.jsonl";

enum Target {
    Host,
    File(Location),
    Folder(Location),
}

/// An output that has been checked, and not yet begun.
pub(crate) struct Destination {
    target: Target,
    encoder: Encoder,
    on_error: OnError,
    quarantine: Location,
}

/// What a worker makes for the output.
pub(crate) enum Product {
    Rows { table: usize, encoded: Encoded, count: usize },
    Bad(Vec<BadRecord>),
}

impl Destination {
    /// With `has_several_tables`, the output is a folder whatever its name.
    pub fn new(
        options: &JobOptions,
        inputs: &[InputFile],
        has_several_tables: bool,
        storage: &Storage,
    ) -> Result<Self> {
        let named_format = options.output_format.or(options.output.as_deref().and_then(OutputFormat::of_path));
        let output = options.output.as_ref().map(|path| storage.at(path));
        let target = match output.clone() {
            None if has_several_tables => {
                return Err(
                    Error::new(Code::InvalidOption, "several outputs need a folder").hint("Name one with --output.")
                );
            }
            None => Target::Host,
            Some(path) if has_several_tables || is_folder(path.path()) => Target::Folder(path),
            Some(path) if named_format.is_some() => Target::File(path),
            Some(path) => {
                return Err(Error::new(Code::InvalidOption, "the output's extension names no format")
                    .hint("Use .parquet, .arrow, .csv or .jsonl, pass --output-format, or end a folder's name with a slash.")
                    .in_file(path));
            }
        };
        let quarantine = options.quarantine.as_ref().map(|path| storage.at(path)).unwrap_or_else(|| match &target {
            Target::File(path) => storage.at(format!("{path}.quarantine.jsonl")),
            Target::Folder(path) => path.join(FOLDER_QUARANTINE),
            Target::Host => {
                let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
                storage.at(format!("featureloop-{}.quarantine.jsonl", now.as_micros()))
            }
        });
        if options.output.as_deref() == Some(quarantine.path()) {
            return Err(Error::new(Code::InvalidOption, "--quarantine and --output name the same file"));
        }
        output.iter().chain([&quarantine]).try_for_each(|path| options.refuse_inputs(path, inputs))?;
        let format = named_format.or(options.default_format).unwrap_or(OutputFormat::Csv);
        let encoder = Encoder {
            format,
            csv_raw: options.csv_raw,
            viewport: options.viewport,
            threads: options.threads_for(inputs),
        };
        Ok(Self { target, encoder, on_error: options.on_error, quarantine })
    }

    pub fn threads(&self) -> usize {
        self.encoder.threads
    }

    pub fn is_folder(&self) -> bool {
        matches!(self.target, Target::Folder(_))
    }

    /// Where tasks stage their parts of it, and in what format.
    pub fn place_of_parts(&self) -> Option<(Location, OutputFormat)> {
        match &self.target {
            Target::Host => None,
            Target::File(path) => Some((path.parent(), OutputFormat::Arrow)),
            Target::Folder(path) => Some((path.clone(), self.encoder.format)),
        }
    }

    /// Whether what was written can be dropped unseen, so that a job may start again.
    pub fn can_restart(&self) -> bool {
        !matches!(self.target, Target::Host)
    }

    pub fn rows(&self, table: usize, batch: RecordBatch) -> Result<Product> {
        Ok(Product::Rows { table, count: batch.num_rows(), encoded: self.encoder.encode(batch)? })
    }

    /// Gives back a bad record's error if it must end the job.
    pub fn tolerate(&self, error: &Error) -> Result<()> {
        self.on_error.tolerate(error)
    }

    /// Begins the output. In a folder, each table's name is the path of its file, without the extension.
    pub fn open<'a>(&self, tables: &[(String, SchemaRef)], host: &'a dyn Host) -> Result<Output<'a>> {
        let quarantine = Quarantine::new(self.quarantine.clone());
        if self.on_error == OnError::Quarantine {
            quarantine.check_replaceable()?;
        }
        let folder = if let Target::Folder(path) = &self.target { Some(StagedFolder::create(path)?) } else { None };
        let quarantine_is_inside = matches!(&self.target, Target::Folder(path) if self.quarantine.path() == path.join(FOLDER_QUARANTINE).path());
        let mut output = Output { host, writers: Vec::new(), quarantine, quarantine_is_inside, folder, rows: 0 };
        tables.iter().try_for_each(|(name, schema)| self.begin_table(&mut output, name, schema))?;
        Ok(output)
    }

    fn begin_table(&self, output: &mut Output, name: &str, schema: &SchemaRef) -> Result<()> {
        let outlet = match (&mut output.folder, &self.target) {
            (Some(folder), _) => {
                Outlet::File(folder.create_file(&format!("{name}.{}", self.encoder.format.extension()))?)
            }
            (None, Target::File(path)) => Outlet::File(StagedFile::create(path)?),
            _ => Outlet::Host { host: output.host, unsent: Vec::new() },
        };
        output.writers.push(TableWriter::new(outlet, schema, &self.encoder)?);
        Ok(())
    }
}

fn is_folder(path: &Path) -> bool {
    let is_device = path.exists() && !path.is_file();
    path.is_dir()
        || path.to_string_lossy().ends_with(std::path::is_separator)
        || (path.extension().is_none() && !is_device)
}

/// An output in progress. Dropping it leaves nothing behind.
pub(crate) struct Output<'a> {
    host: &'a dyn Host,
    writers: Vec<TableWriter<Outlet<'a>>>,
    quarantine: Quarantine,
    quarantine_is_inside: bool,
    folder: Option<StagedFolder>,
    rows: u64,
}

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct OutputSummary {
    pub rows: u64,
    pub quarantined: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quarantine: Option<String>,
    pub warnings: Vec<String>,
}

impl Output<'_> {
    pub fn add(&mut self, product: Product) -> Result<()> {
        match product {
            Product::Rows { table, encoded, count } => {
                self.rows += count as u64;
                self.host.monitor().add_rows(count);
                self.writers[table].write(encoded)
            }
            Product::Bad(records) => records.iter().try_for_each(|record| {
                let (quarantine, create) = self.quarantine();
                quarantine.add(record, create)
            }),
        }
    }

    /// Appends the quarantines that tasks have staged.
    pub fn adopt_quarantine(&mut self, staged: &[PathBuf]) -> Result<()> {
        staged.iter().try_for_each(|file| {
            let (quarantine, create) = self.quarantine();
            quarantine.adopt(file, create)
        })
    }

    fn quarantine(&mut self) -> (&mut Quarantine, impl FnOnce(&Location) -> Result<StagedFile>) {
        let folder = self.folder.as_mut().filter(|_| self.quarantine_is_inside);
        let create = |path: &Location| {
            folder.map_or_else(|| StagedFile::create(path), |folder| folder.create_file(FOLDER_QUARANTINE))
        };
        (&mut self.quarantine, create)
    }

    pub fn folder(&mut self) -> Option<&mut StagedFolder> {
        self.folder.as_mut()
    }

    pub fn commit(mut self) -> Result<OutputSummary> {
        let mut defused = 0;
        // The quarantine goes first: an output is never seen without the records that it lacks.
        let mut files: Vec<StagedFile> = self.quarantine.file.take().into_iter().collect();
        for writer in self.writers {
            let written = writer.finish()?;
            defused += written.defused_cells;
            if let Outlet::File(file) = written.output {
                files.push(file);
            }
        }
        self.host.monitor().check()?;
        StagedFile::commit_all(files)?;
        self.folder.map(StagedFolder::commit).transpose()?;
        self.quarantine.remove_stale()?;

        let warnings = (defused > 0).then(|| {
            let cells = counted(defused as usize, "cell");
            format!("{cells} that a spreadsheet would run as a formula got a leading apostrophe. --csv-raw writes them unchanged.")
        });
        let Quarantine { path, count, .. } = self.quarantine;
        let quarantine = (count > 0).then(|| path.to_string());
        Ok(OutputSummary { rows: self.rows, quarantined: count, quarantine, warnings: warnings.into_iter().collect() })
    }
}

/// The one table of a job that knows its schema only when it has read all its input.
pub(crate) struct TableOutput<'a> {
    destination: Destination,
    output: Output<'a>,
}

impl<'a> TableOutput<'a> {
    pub fn open(options: &JobOptions, inputs: &[InputFile], host: &'a dyn Host) -> Result<Self> {
        let destination = Destination::new(options, inputs, false, host.storage())?;
        Ok(Self { output: destination.open(&[], host)?, destination })
    }

    pub fn reject(&mut self, record: BadRecord) -> Result<()> {
        self.destination.tolerate(&record.error)?;
        self.output.add(Product::Bad(vec![record]))
    }

    /// Comes before the first rows.
    pub fn begin(&mut self, schema: &SchemaRef) -> Result<()> {
        self.destination.begin_table(&mut self.output, ONLY_TABLE, schema)
    }

    pub fn add(&mut self, batch: RecordBatch) -> Result<()> {
        self.output.add(self.destination.rows(0, batch)?)
    }

    pub fn commit(self) -> Result<OutputSummary> {
        self.output.commit()
    }
}

enum Outlet<'a> {
    File(StagedFile),
    /// Each flush sends one piece.
    Host {
        host: &'a dyn Host,
        unsent: Vec<u8>,
    },
}

impl Write for Outlet<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::File(file) => file.write(bytes),
            Self::Host { unsent, .. } => unsent.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Host { host, unsent } if !unsent.is_empty() => {
                // The next piece is likely to be as large, and growing to that would copy it.
                let next = Vec::with_capacity(unsent.len() + unsent.len() / 8);
                host.send(std::mem::replace(unsent, next)).map_err(io::Error::other)
            }
            _ => Ok(()),
        }
    }
}
