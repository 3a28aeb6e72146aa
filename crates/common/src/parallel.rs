//! Shares one step's work among threads.

use std::sync::{Mutex, PoisonError};
use std::thread;

use crate::{Error, Result, contain_panic, new_thread};

/// `items.map(work)` on up to `threads`, of which this is one. The error is that of the first item that failed.
pub fn map_on<T, U: Send>(
    threads: usize,
    items: impl ExactSizeIterator<Item = T> + Send,
    work: impl Fn(T) -> Result<U> + Sync,
) -> Result<Vec<U>> {
    let (helpers, queue) = (threads.min(items.len()).saturating_sub(1), Mutex::new(items.enumerate()));
    let drain = || {
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        let results =
            std::iter::from_fn(next).map(|(index, item)| (index, contain_panic(|| work(item), Error::internal)));
        results.collect::<Vec<_>>()
    };
    let mut results = thread::scope(|scope| {
        // If the system has no more threads, fewer do the same work.
        let helpers: Vec<_> = (0..helpers).filter_map(|_| new_thread().spawn_scoped(scope, drain).ok()).collect();
        let mut results = drain();
        for helper in helpers {
            results.extend(helper.join().map_err(|_| Error::internal("a thread failed"))?);
        }
        Ok::<_, Error>(results)
    })?;
    results.sort_unstable_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}
