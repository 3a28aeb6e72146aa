//! From pairs of rows to results: by time bucket, by day, and for the whole run.

mod day;
mod examples;
mod measuring;
mod partial;
mod summary;

use serde::{Serialize, Serializer};

pub(super) use self::day::{DayResults, day_folder};
pub(super) use self::measuring::{Measurer, Paired, require_features};
pub(super) use self::partial::Partial;
pub use self::partial::merge_partials;
pub(super) use self::summary::{RowTotals, Summary, Totals};

/// A JSON object whose members keep their order.
pub(crate) struct Members<K, V>(pub Vec<(K, V)>);

impl<K: Serialize, V: Serialize> Serialize for Members<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

impl<K, V> FromIterator<(K, V)> for Members<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(members: I) -> Self {
        Self(members.into_iter().collect())
    }
}
