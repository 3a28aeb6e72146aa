//! The messages of BharatMLStack's online feature store: `persist.Query`, as `docs/push.md` lays it out.
//!
//! A [`Layout`] encodes entities, a [`Packer`] gathers them into messages, and a [`Query`] opens one again.

mod column;
mod digest;
mod layout;
mod metadata;
mod query;

pub use self::column::{Column, Kind};
pub use self::digest::Digester;
pub use self::layout::{Entities, Group, Layout};
pub use self::metadata::Details;
pub use self::query::{Packer, Query, key_values};
