//! The sorted actions of the customers who saw carousels.

use arrow_array::RecordBatch;
use featureloop_common::time::{Calendar, Day};
use foldhash::HashMap;

use crate::actions::{self, Action};
use crate::customers::Customers;
use crate::{Findings, Rule, TieBreak, carousels, leak};

/// A timeline may grow to this length before it is first cut down to the actions that some history takes.
const FIRST_PRUNING: usize = 1 << 16;

pub struct Timelines {
    rule: Rule,
    calendar: Calendar,
    /// The type of action that `is_order` foretells.
    order_kind: Option<i32>,
    customers: Customers,
    /// For the first customers by number, who are those with carousels.
    timelines: Vec<Timeline>,
    labels: HashMap<(u32, i64), Labels>,
    findings: Findings,
}

#[derive(Default)]
struct Timeline {
    /// In order, each with whether its history has been checked.
    days: Vec<(Day, bool)>,
    /// The latest first.
    actions: Vec<Action>,
    length_when_pruned: usize,
}

/// Of one customer and item.
#[derive(Default)]
struct Labels {
    days: Vec<Day>,
    last_order: Option<i64>,
}

impl Timelines {
    pub fn new(rule: Rule, calendar: Calendar, order_kind: Option<i32>) -> Self {
        let (customers, timelines, labels, findings) = Default::default();
        Self { rule, calendar, order_kind, customers, timelines, labels, findings }
    }

    /// Notes the histories that these carousels need. All carousels come before any action.
    pub fn request(&mut self, batch: &RecordBatch) {
        let customers = self.numbers_of(batch);
        self.timelines.resize_with(self.customers.count(), Timeline::default);
        for (row, (&customer, &day)) in customers.iter().zip(carousels::days(batch)).enumerate() {
            let days = &mut self.timelines[customer as usize].days;
            if let Err(place) = days.binary_search(&(day, false)) {
                days.insert(place, (day, false));
            }
            for (item, _) in carousels::items_of(batch, row).filter(|(_, is_order)| *is_order == Some(true)) {
                self.labels.entry((customer, item)).or_default().days.push(day);
            }
        }
    }

    /// Takes actions in the order of the input. Those of a later call must all be earlier, so that a customer who has
    /// more than memory holds can come a period at a time.
    pub fn add(&mut self, batches: &[RecordBatch]) {
        let customers: Vec<Vec<u32>> = batches.iter().map(|batch| self.numbers_of(batch)).collect();
        let mut ends = vec![0; self.customers.count() + 1];
        customers.iter().flatten().for_each(|&customer| ends[customer as usize + 1] += 1);
        (1..ends.len()).for_each(|customer| ends[customer] += ends[customer - 1]);

        // Each customer's entry moves from the start of their actions to the end.
        let mut grouped = vec![Action::default(); ends.pop().unwrap_or(0)];
        for (batch, customers) in batches.iter().zip(customers) {
            for (action, customer) in actions::of_batch(batch).zip(customers) {
                grouped[ends[customer as usize]] = action;
                ends[customer as usize] += 1;
            }
        }
        let mut start = 0;
        for (customer, end) in ends.into_iter().enumerate() {
            self.add_to(customer, &mut grouped[start..end]);
            start = end;
        }
    }

    fn add_to(&mut self, customer: usize, actions: &mut [Action]) {
        // The sort is stable, and quick on the runs that logs come in.
        match self.rule.tie_break {
            TieBreak::Item => actions.sort_by_key(|action| (action.time(), action.kind, action.item)),
            TieBreak::Input => actions.sort_by_key(|action| (action.time(), action.kind)),
        }
        self.findings.exact_duplicates += count_duplicates(actions);
        let Some(timeline) = self.timelines.get_mut(customer) else { return };

        for order in actions.iter().filter(|action| Some(action.kind) == self.order_kind) {
            if let Some(labels) = self.labels.get_mut(&(customer as u32, order.item)) {
                labels.last_order = labels.last_order.max(Some(order.micros));
            }
        }
        let count_before = |start: i64| actions.partition_point(|action| action.micros < start);
        for &(day, _) in &timeline.days {
            let count = count_before(self.calendar.start_of(day + 1)) - count_before(self.calendar.start_of(day));
            self.findings.actions_on_impression_days += count as u64;
        }

        let (Some(&(first_day, _)), Some(&(last_day, _))) = (timeline.days.first(), timeline.days.last()) else {
            return;
        };
        let span = self.rule.span(first_day, last_day, self.calendar);
        timeline.actions.extend(actions[count_before(span.start)..count_before(span.end)].iter().rev());
        if timeline.actions.len() > FIRST_PRUNING.max(2 * timeline.length_when_pruned) {
            timeline.prune(&self.rule, self.calendar);
        }
    }

    /// The customers of a batch, as [`Timelines::history`] knows them.
    pub fn numbers_of(&mut self, batch: &RecordBatch) -> Vec<u32> {
        self.customers.number(batch.column(0))
    }

    /// Fills `history` for a requested customer and day, and checks it the first time.
    pub fn history(&mut self, customer: u32, day: Day, history: &mut Vec<Action>) {
        let Timeline { days, actions, .. } = &mut self.timelines[customer as usize];
        history.clear();
        history.extend(self.rule.select(actions, day, self.calendar).map(|position| actions[position]));
        let place = days.partition_point(|&(other, _)| other < day);
        if !std::mem::replace(&mut days[place].1, true) {
            self.findings += leak::check(history, day, self.calendar.0);
        }
    }

    pub fn finish(self) -> Findings {
        let unmatched = self.labels.values().map(|Labels { days, last_order }| {
            days.iter().filter(|&&day| *last_order < Some(self.calendar.start_of(day))).count() as u64
        });
        Findings { labels_without_order: unmatched.sum(), ..self.findings }
    }
}

impl Timeline {
    /// Changes no history: an action that a day passes over has no effect on which others it takes.
    fn prune(&mut self, rule: &Rule, calendar: Calendar) {
        let mut is_taken = vec![false; self.actions.len()];
        for &(day, _) in &self.days {
            rule.select(&self.actions, day, calendar).for_each(|position| is_taken[position] = true);
        }
        self.actions =
            self.actions.iter().zip(is_taken).filter(|(_, is_taken)| *is_taken).map(|(action, _)| *action).collect();
        self.length_when_pruned = self.actions.len();
    }
}

fn count_duplicates(sorted: &[Action]) -> u64 {
    let ties = sorted.chunk_by(|first, second| (first.time(), first.kind) == (second.time(), second.kind));
    let repeats = ties.filter(|tied| tied.len() > 1).map(|tied| {
        let mut items: Vec<i64> = tied.iter().map(|action| action.item).collect();
        items.sort_unstable();
        items.dedup();
        (tied.len() - items.len()) as u64
    });
    repeats.sum()
}
