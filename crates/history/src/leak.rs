//! Checks a finished history by the times of the actions in it.
//!
//! It shares nothing with the builder, which compares times with the moment that a day starts. This goes the other way,
//! and asks the zone for each time's date, so that one mistake cannot pass both.

use chrono::DateTime;
use chrono_tz::Tz;
use featureloop_common::time::Day;

use crate::Findings;
use crate::actions::Action;

pub fn check(history: &[Action], day: Day, zone: Tz) -> Findings {
    let latest = history.iter().map(|action| action.micros.max(action.arrived)).max();
    let is_too_late = |micros: i64| {
        DateTime::from_timestamp_micros(micros)
            .is_none_or(|time| time.with_timezone(&zone).date_naive().to_epoch_days() >= day)
    };
    Findings {
        histories: 1,
        empty_histories: history.is_empty().into(),
        leaking_histories: latest.is_some_and(is_too_late).into(),
        histories_out_of_order: (!history.is_sorted_by(|first, second| first.time() >= second.time())).into(),
        ..Findings::default()
    }
}

#[cfg(test)]
mod tests {
    use chrono::NaiveDate;

    use super::*;

    fn micros(time: &str) -> i64 {
        DateTime::parse_from_rfc3339(time).unwrap().timestamp_micros()
    }

    fn at(time: &str) -> Action {
        Action { micros: micros(time), arrived: Action::ALWAYS_KNOWN, ..Action::default() }
    }

    /// The counts of leaks and of histories out of order, for 15 August 2025.
    fn faults(history: &[Action], zone: Tz) -> (u64, u64) {
        let findings = check(history, NaiveDate::from_ymd_opt(2025, 8, 15).unwrap().to_epoch_days(), zone);
        (findings.leaking_histories, findings.histories_out_of_order)
    }

    #[test]
    fn an_action_of_the_day_itself_is_a_leak_wherever_it_stands() {
        let (before, midnight) = (at("2025-08-14T23:59:59.999999Z"), at("2025-08-15T00:00:00Z"));
        assert_eq!(faults(&[before, before], Tz::UTC), (0, 0));
        assert_eq!(faults(&[midnight, before], Tz::UTC), (1, 0));
        assert_eq!(faults(&[before, midnight], Tz::UTC), (1, 1));
    }

    #[test]
    fn the_day_is_the_zones() {
        let evening = [at("2025-08-14T18:30:00Z")];
        assert_eq!((faults(&evening, Tz::UTC), faults(&evening, Tz::Asia__Kolkata)), ((0, 0), (1, 0)));
    }

    #[test]
    fn an_action_that_had_not_arrived_is_a_leak() {
        let late = Action { arrived: micros("2025-08-15T08:00:00Z"), ..at("2025-08-01T00:00:00Z") };
        assert_eq!(faults(&[late], Tz::UTC), (1, 0));
    }
}
