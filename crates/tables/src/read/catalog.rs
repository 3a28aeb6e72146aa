//! The columns of an input across its files: which are wanted, under what names, and what their text has shown.

use std::collections::{HashMap, HashSet};

use chrono_tz::Tz;
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};

use super::json::Shape;
use crate::input::InputFile;
use crate::text::{Profile, TextOptions};

/// What a job knows about a column, which guides the reading of text. Types that a file states are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hint {
    Auto,
    /// Text, even when it is all digits.
    Identifier,
    /// A number, even with leading zeros.
    Integer,
    /// A time, even when it is a bare number. A cell that is none makes a bad record.
    Time,
    /// The job parses it: JSON stays JSON text, and large cells are not copied, so they may come as views.
    Opaque,
}

#[derive(Clone, Debug)]
pub struct Wanted {
    /// Found whatever their letter case and the spaces around them. A file need not have them.
    pub columns: Vec<(String, Hint)>,
    /// Reads all other columns too.
    pub rest: Option<Hint>,
    /// About this much input makes a batch: enough to hide the cost per batch, and little enough to stay in a cache.
    pub batch_bytes: usize,
}

impl Default for Wanted {
    /// Every column.
    fn default() -> Self {
        Self { columns: Vec::new(), rest: Some(Hint::Auto), batch_bytes: 4 << 20 }
    }
}

pub(super) struct Column {
    name: String,
    hint: Hint,
    /// Of its cells in CSV files and folder names.
    pub profile: Profile,
    /// Of its values in JSON files.
    pub shape: Shape,
}

/// Columns are known by their index in it.
pub(super) struct Catalog {
    pub options: TextOptions,
    pub zone: Tz,
    pub batch_bytes: usize,
    pub columns: Vec<Column>,
    rest: Option<Hint>,
    named: usize,
    exact: HashMap<String, usize>,
    folded: HashMap<String, usize>,
}

impl Catalog {
    pub fn new(wanted: &Wanted, options: &TextOptions) -> Result<Self> {
        let (columns, exact, folded) = Default::default();
        let mut catalog = Self {
            options: options.clone(),
            zone: options.zone()?,
            batch_bytes: wanted.batch_bytes,
            columns,
            rest: wanted.rest,
            named: 0,
            exact,
            folded,
        };
        for (name, hint) in &wanted.columns {
            if !catalog.exact.contains_key(name) {
                catalog.add(name, *hint);
            }
        }
        catalog.named = catalog.columns.len();
        Ok(catalog)
    }

    fn add(&mut self, name: &str, hint: Hint) -> usize {
        let id = self.columns.len();
        self.columns.push(Column {
            name: name.to_owned(),
            hint,
            profile: Profile::new(hint, &self.options),
            shape: Shape::Null,
        });
        self.exact.insert(name.to_owned(), id);
        self.folded.entry(fold(name)).or_insert(id);
        id
    }

    pub fn name(&self, id: usize) -> &str {
        &self.columns[id].name
    }

    pub fn hint(&self, id: usize) -> Hint {
        self.columns[id].hint
    }

    pub fn profile(&self, id: usize) -> &Profile {
        &self.columns[id].profile
    }

    /// Whether the job asked for this column by name.
    pub fn is_named(&self, name: &str) -> bool {
        self.folded.get(&fold(name)).is_some_and(|&id| id < self.named)
    }

    /// Finds the columns for the names of one file or record; `None` for those that are not wanted.
    pub fn resolve(&mut self, names: &[impl AsRef<str>]) -> Result<Vec<Option<usize>>> {
        let names = names.iter().map(AsRef::as_ref);
        // Exact matches go first, so that a file with both `id` and `ID` keeps them apart.
        let mut ids: Vec<Option<usize>> = names.clone().map(|name| self.exact.get(name).copied()).collect();
        let mut taken: HashSet<usize> = ids.iter().flatten().copied().collect();
        for (name, id) in names.zip(&mut ids).filter(|(_, id)| id.is_none()) {
            let similar = self.folded.get(&fold(name)).copied().filter(|id| !taken.contains(id));
            let same = self.exact.get(name.trim()).copied();
            *id = similar.or(same).or_else(|| self.rest.map(|hint| self.add(name.trim(), hint)));
            taken.extend(*id);
        }
        self.options.limits.check_features(self.columns.len() - self.named)?;
        let mut seen = HashSet::new();
        match ids.iter().flatten().find(|&&id| !seen.insert(id)) {
            Some(&id) => {
                Err(Error::new(Code::InvalidInput, format!("two columns are named {}", quoted(self.name(id))))
                    .hint("Rename one of them."))
            }
            None => Ok(ids),
        }
    }

    /// The wanted columns among a file's folder names, with their values. The file's own columns come first.
    pub fn observe_partitions(&mut self, file: &InputFile, own_names: &[String]) -> Vec<(usize, Option<String>)> {
        let mut found: Vec<(usize, Option<String>)> = Vec::new();
        for (key, value) in
            file.partitions.iter().filter(|(key, _)| own_names.iter().all(|name| fold(name) != fold(key)))
        {
            let Some(id) = self.folded.get(&fold(key)).copied().or_else(|| self.rest.map(|hint| self.add(key, hint)))
            else {
                continue;
            };
            let locate = |error: Error| error.in_file(&file.name).at(|place| place.column = Some(key.clone()));
            self.columns[id].profile.observe(value.as_deref().unwrap_or_default(), false, &locate);
            found.retain(|(outer, _)| *outer != id);
            found.push((id, value.clone()));
        }
        found
    }
}

fn fold(name: &str) -> String {
    name.trim().to_lowercase()
}
