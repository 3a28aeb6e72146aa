//! For each day on which a customer saw a carousel, that customer's latest actions from before that day.
//!
//! [`Timelines`] is told which days are wanted, and is then given the actions, which it sorts once for each customer. A
//! day's history is a slice of that, and [`HistoryColumns`] pads it into lists. [`leak`] checks the result with code of
//! its own.
//!
//! Batches come in two layouts, [`actions`] and [`carousels`], each with the customer as its first column.

pub mod actions;
pub mod carousels;
mod columns;
mod customers;
mod findings;
pub mod leak;
mod rule;
mod timelines;

pub use columns::HistoryColumns;
pub use customers::{Customers, hash_customers};
pub use findings::Findings;
pub use rule::{Dedup, Pad, Rule, TieBreak};
pub use timelines::Timelines;
