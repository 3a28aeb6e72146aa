//! What every job shares: one error type, the limits on input, and a handle to watch and stop work.

mod error;
pub mod hash;
pub mod json;
mod limits;
mod monitor;
mod parallel;
pub mod prefetch;
mod text_encoding;
pub mod time;
pub mod wire;
pub mod words;

pub use error::{Code, Error, Locate, Place, Result, contain_panic};
pub use limits::{Limits, new_thread};
pub use monitor::{Monitor, Progress};
pub use parallel::map_on;
pub use text_encoding::TextEncoding;
