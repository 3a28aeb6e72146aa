//! Runs work on threads, and keeps its results in the order of the input.
//!
//! Each thread takes the next item from the source, works on it, and gives the results to the sink when the item's turn
//! has come. So an item stays in one core's cache from reading to writing, and memory is bounded by the count of
//! threads: a slow sink makes them wait, which is the back-pressure. Errors wait for their turn too, so that the one
//! reported is the first in the input, whatever the count of threads.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use featureloop_common::{Error, Monitor, Result, contain_panic, new_thread};

/// The results that a thread holds before it waits for its turn.
const MOST_HELD: usize = 8;

/// Takes one result of an item.
pub(crate) type Emit<'a, U> = &'a mut dyn FnMut(U) -> Result<()>;

/// `new_worker` is called once on each thread, so a worker can keep buffers.
pub(crate) fn run_ordered<T, U, W>(
    threads: usize,
    monitor: &Monitor,
    source: impl Iterator<Item = Result<T>> + Send,
    new_worker: impl Fn() -> W + Sync,
    sink: impl FnMut(U) -> Result<()> + Send,
) -> Result<()>
where
    W: FnMut(T, Emit<U>) -> Result<()>,
{
    let source = Mutex::new(Source { items: Some(source), taken: 0 });
    let turns = Turns { state: Mutex::new(Ok(0)), changed: Condvar::new(), sink: Mutex::new(sink) };
    let work = || {
        let mut worker = new_worker();
        while let Some((turn, item)) = take_next(&source, monitor) {
            let mut held = Vec::new();
            let mut emit = |result| {
                monitor.check()?;
                held.push(result);
                if held.len() >= MOST_HELD || turns.has_come(turn) { turns.deliver(turn, &mut held) } else { Ok(()) }
            };
            let outcome = contain_panic(|| worker(item?, &mut emit), Error::internal);
            let delivered = contain_panic(|| turns.deliver(turn, &mut held), Error::internal);
            if !turns.end(turn, delivered.and(outcome)) {
                return;
            }
        }
    };
    thread::scope(|scope| {
        for _ in 1..threads {
            // If the system has no more threads, fewer do the same work.
            _ = new_thread().spawn_scoped(scope, work);
        }
        work();
    });
    lock(&turns.state).clone().map(drop)
}

struct Source<I> {
    /// `None` after the last item or an error.
    items: Option<I>,
    taken: u64,
}

fn take_next<T>(
    source: &Mutex<Source<impl Iterator<Item = Result<T>>>>,
    monitor: &Monitor,
) -> Option<(u64, Result<T>)> {
    let mut source = lock(source);
    let mut items = source.items.take()?;
    let item =
        contain_panic(|| monitor.check().and_then(|()| items.next().transpose()), Error::internal).transpose()?;
    source.items = item.is_ok().then_some(items);
    source.taken += 1;
    Some((source.taken - 1, item))
}

struct Turns<S> {
    /// Whose turn it is, or the error that ended the run.
    state: Mutex<Result<u64>>,
    changed: Condvar,
    sink: Mutex<S>,
}

impl<S> Turns<S> {
    fn has_come(&self, turn: u64) -> bool {
        lock(&self.state).as_ref().is_ok_and(|&current| current == turn)
    }

    fn wait_for(&self, turn: u64) -> MutexGuard<'_, Result<u64>> {
        let is_early = |state: &mut Result<u64>| state.as_ref().is_ok_and(|&current| current != turn);
        self.changed.wait_while(lock(&self.state), is_early).unwrap_or_else(PoisonError::into_inner)
    }

    fn deliver<U>(&self, turn: u64, held: &mut Vec<U>) -> Result<()>
    where
        S: FnMut(U) -> Result<()>,
    {
        self.wait_for(turn).clone()?;
        held.drain(..).try_for_each(&mut *lock(&self.sink))
    }

    /// Passes the turn on, or ends the run. Gives whether it goes on.
    fn end(&self, turn: u64, outcome: Result<()>) -> bool {
        let mut state = self.wait_for(turn);
        if state.is_ok() {
            *state = outcome.map(|()| turn + 1);
        }
        self.changed.notify_all();
        state.is_ok()
    }
}

/// A panic becomes the run's error, after which nothing behind a poisoned lock is used.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use featureloop_common::Code;

    use super::*;

    fn run(threads: usize, work: impl Fn(usize, Emit<usize>) -> Result<()> + Sync) -> (Vec<usize>, Result<()>) {
        let mut seen = Vec::new();
        let sink = |value| {
            seen.push(value);
            Ok(())
        };
        let outcome = run_ordered(threads, &Monitor::default(), (0..200).map(Ok), || &work, sink);
        (seen, outcome)
    }

    #[test]
    fn results_keep_their_order_on_any_count_of_threads() {
        let expected: Vec<usize> = (0..200).flat_map(|item| std::iter::repeat_n(item, item % 20)).collect();
        for threads in [1, 2, 7] {
            let (seen, outcome) = run(threads, |item, emit| (0..item % 20).try_for_each(|_| emit(item)));
            outcome.unwrap();
            assert_eq!(seen, expected);
        }
    }

    #[test]
    fn the_first_error_in_the_input_ends_the_run() {
        let (seen, outcome) =
            run(7, |item, emit| if item >= 50 { Err(Error::new(Code::Io, item.to_string())) } else { emit(item) });
        assert_eq!((seen.len(), outcome.unwrap_err().reason()), (50, "50"));
    }

    #[test]
    fn a_panic_is_an_error_and_no_thread_is_left_waiting() {
        let (_, outcome) = run(4, |item, emit| if item == 9 { panic!("in the kernel") } else { emit(item) });
        assert_eq!(outcome.unwrap_err().code(), Code::Internal);
    }

    #[test]
    fn the_source_never_runs_further_ahead_than_the_threads() {
        let (taken, monitor) = (AtomicUsize::new(0), Monitor::default());
        let source = (0..500).inspect(|_| _ = taken.fetch_add(1, SeqCst)).map(Ok);
        let sink = |item: usize| {
            thread::yield_now();
            assert!(taken.load(SeqCst) <= item + 3);
            if item == 100 {
                monitor.cancel();
            }
            Ok(())
        };
        let outcome = run_ordered(3, &monitor, source, || |item, emit: Emit<usize>| emit(item), sink);
        assert_eq!(outcome.unwrap_err().code(), Code::Cancelled);
    }
}
