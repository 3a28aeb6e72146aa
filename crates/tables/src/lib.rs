//! Reading and writing tables.
//!
//! - [`storage`] reaches disks and buckets.
//! - [`input`] turns paths, folders, globs and Delta tables into files, and opens them.
//! - [`read`] turns files into Arrow batches, whatever their format and however they were saved.
//! - [`cells`] reads a column of any type as the integers, booleans or times that a job needs.
//! - [`text`] holds what the text formats share: encodings, and the reading of numbers and times.
//! - [`types`] unites columns whose types differ, when that loses nothing.
//! - [`write`] turns batches into files that appear whole or not at all.

pub mod cells;
mod delta;
pub mod input;
pub mod read;
pub mod storage;
pub mod text;
pub mod types;
pub mod write;
