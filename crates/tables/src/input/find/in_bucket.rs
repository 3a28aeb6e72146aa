//! Finds objects in a bucket. All folders that are wanted are listed at once, and no other is listed at all.

use std::cell::Cell;
use std::path::Path;

use featureloop_common::Result;
use futures::future::try_join_all;
use glob::Pattern;

use super::{Search, WILDCARDS, glob_in_delta, invalid_glob, is_hidden, is_hidden_from, refuse_half_replaced};
use crate::delta::{self, DELTA_LOG, DeltaTable};
use crate::storage::{Listing, Location, Object, Stored};

enum Found {
    File(Stored),
    DeltaTable(Object),
}

impl Search<'_> {
    pub(super) fn add_from_bucket(&mut self, input: &Location, object: &Object) -> Result<()> {
        let (storage, url) = (input.storage(), object.to_string());
        let walk = Walk { enter: self.enter, skipped_any: Cell::new(false), pattern: &url };
        let found = match storage.wait(object.look_up())? {
            (Some(file), _) if walk.enters(Path::new(&url).parent().unwrap_or(input.path())) => vec![Found::File(file)],
            (Some(_), _) => Vec::new(),
            (None, listing) if listing.is_empty() => {
                let base_end = url.find(WILDCARDS).and_then(|first| url[..first].rfind('/'));
                let Some(base_end) = base_end.filter(|&end| end >= object.root().len()) else {
                    return Err(input.not_found());
                };
                let (base, parts) = (storage.at(&url[..base_end]), url[base_end + 1..].split('/'));
                let parts = parts.map(Pattern::new).collect::<Result<Vec<_>, _>>().map_err(invalid_glob)?;
                if let Some(table) = delta::table_above(&base)? {
                    return Err(glob_in_delta(table));
                }
                let base = base.object()?.ok_or_else(|| input.not_found())?;
                storage.wait(walk.folder(base, None, vec![&parts]))?
            }
            (None, listing) => storage.wait(walk.folder(object.clone(), Some(listing), vec![&[]]))?,
        };
        self.skipped_any |= walk.skipped_any.get();
        for found in found {
            match found {
                Found::File(stored) => {
                    let (name, size) = (stored.object.to_string(), stored.size);
                    let folder = storage.at(name.rsplit_once('/').unwrap_or_default().0);
                    self.push(name, size, Some(folder), self.shelve(stored, input));
                }
                Found::DeltaTable(folder) => {
                    let root = storage.at(folder.to_string());
                    self.add_delta(&DeltaTable::open(&root, None)?, &root)?;
                }
            }
        }
        Ok(())
    }
}

/// The ways in which a glob can go on from a folder: each is its parts that are still to match. An empty one has matched.
type Rests<'a> = Vec<&'a [Pattern]>;

struct Walk<'a> {
    enter: &'a dyn Fn(&Path) -> bool,
    skipped_any: Cell<bool>,
    pattern: &'a str,
}

impl Walk<'_> {
    fn enters(&self, folder: &Path) -> bool {
        let is_entered = (self.enter)(folder);
        self.skipped_any.set(self.skipped_any.get() || !is_entered);
        is_entered
    }

    async fn folder(&self, folder: Object, listing: Option<Listing>, rests: Rests<'_>) -> Result<Vec<Found>> {
        if rests.is_empty() || !self.enters(Path::new(&folder.to_string())) {
            return Ok(Vec::new());
        }
        let listing = if let Some(listing) = listing { listing } else { folder.list().await? };
        if listing.folders.iter().any(|child| child.name() == DELTA_LOG) {
            return if has_matched(&rests) { Ok(vec![Found::DeltaTable(folder)]) } else { Err(glob_in_delta(folder)) };
        }
        refuse_half_replaced(&folder, listing.names())?;

        let inner = listing.folders.into_iter().map(async |child| {
            let (name, rests) = (child.name().to_owned(), self.after(&rests, child.name()));
            Box::pin(self.folder(child, None, rests)).await.map(|found| (name, found))
        });
        let mut children = try_join_all(inner).await?;
        let files = listing.files.into_iter().filter(|file| has_matched(&self.after(&rests, file.object.name())));
        children.extend(files.map(|file| (file.object.name().to_owned(), vec![Found::File(file)])));
        children.sort_by(|(left, _), (right, _)| left.cmp(right));
        Ok(children.into_iter().flat_map(|(_, found)| found).collect())
    }

    fn after<'p>(&self, rests: &Rests<'p>, name: &str) -> Rests<'p> {
        if has_matched(rests) {
            return if is_hidden(name) { Vec::new() } else { vec![&[]] };
        }
        let mut next = Rests::new();
        for mut rest in rests.iter().copied().filter(|_| !is_hidden_from(self.pattern, name)) {
            while rest.first().is_some_and(is_any_depth) {
                next.push(rest);
                rest = &rest[1..];
            }
            next.extend(rest.split_first().filter(|(part, _)| part.matches(name)).map(|(_, rest)| rest));
        }
        next.sort_by_key(|rest| rest.len());
        next.dedup_by_key(|rest| rest.len());
        next
    }
}

fn has_matched(rests: &Rests) -> bool {
    rests.iter().any(|rest| rest.iter().all(is_any_depth))
}

fn is_any_depth(part: &Pattern) -> bool {
    part.as_str() == "**"
}
