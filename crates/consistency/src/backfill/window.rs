//! Which events a request sees. Times are nanoseconds since 1970.

use std::ops::Range;

use featureloop_common::time::{Calendar, DAY_NANOS, Instant};

use crate::join::{Accuracy, Group, Tail};

const MINUTE: i64 = 60_000_000_000;
const HOUR: i64 = 60 * MINUTE;

#[derive(Clone, Copy)]
pub struct Sight {
    pub accuracy: Accuracy,
    pub tail: Tail,
    pub lag: i64,
    pub calendar: Calendar,
}

impl Sight {
    pub fn of(group: &Group, calendar: Calendar) -> Self {
        Self { accuracy: group.accuracy, tail: group.tail, lag: group.lag, calendar }
    }

    /// Neither end ever moves back as `time` moves on.
    #[inline]
    pub fn span(self, time: i128, window: Option<i64>) -> Range<i128> {
        let delayed = time - i128::from(self.lag);
        // A lagging stream misses the newest events, while its old ones still leave on time.
        let (anchor, end) = match self.accuracy {
            Accuracy::Temporal => (time, delayed),
            Accuracy::Snapshot => {
                let day = self.calendar.day_of(Instant { micros: delayed.div_euclid(1000) as i64, nanos: 0 });
                let midnight = i128::from(self.calendar.start_of(day)) * 1000;
                (midnight, midnight)
            }
        };
        let Some(window) = window else { return i128::MIN..end };
        let start = anchor - i128::from(window);
        match self.tail {
            Tail::Exact => start..end,
            Tail::Sawtooth => start - start.rem_euclid(hop(window).into())..end,
        }
    }
}

fn hop(window: i64) -> i64 {
    [DAY_NANOS, HOUR].into_iter().find(|hop| window >= 12 * hop).unwrap_or(5 * MINUTE)
}
