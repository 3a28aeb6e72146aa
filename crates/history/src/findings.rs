//! What building the histories shows about the data.

use std::ops::AddAssign;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Findings {
    /// Actions that repeat another in customer, time, type and item.
    pub exact_duplicates: u64,
    pub labels_without_order: u64,
    pub actions_on_impression_days: u64,
    pub histories: u64,
    pub empty_histories: u64,
    pub leaking_histories: u64,
    pub histories_out_of_order: u64,
}

impl AddAssign for Findings {
    fn add_assign(&mut self, other: Self) {
        self.exact_duplicates += other.exact_duplicates;
        self.labels_without_order += other.labels_without_order;
        self.actions_on_impression_days += other.actions_on_impression_days;
        self.histories += other.histories;
        self.empty_histories += other.empty_histories;
        self.leaking_histories += other.leaking_histories;
        self.histories_out_of_order += other.histories_out_of_order;
    }
}
