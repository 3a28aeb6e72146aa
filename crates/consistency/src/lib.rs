//! What was served, set beside what the offline data says should have been.
//!
//! - [`measure`] turns pairs of rows into metrics, whose distributions are [`sketch`]es.
//! - [`join`] holds the definitions of features, and [`backfill`] computes them as of any moment.
//! - [`avro`] reads the datums of query logs.

pub mod avro;
pub mod backfill;
pub mod join;
pub mod measure;
pub mod sketch;
mod sum;
