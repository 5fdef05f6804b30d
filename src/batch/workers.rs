//! Threads that share a list of work.

use std::sync::Mutex;
use std::thread;

use crate::machine::Error;

/// Each job holds a whole machine, so more than this would cost memory and gain nothing.
const JOBS_PER_PROCESSOR: usize = 4;

/// How many threads to use on this host, given what `--jobs` says.
pub fn count(asked: Option<u16>) -> usize {
    let processors = thread::available_parallelism().map_or(1, usize::from);
    let (jobs, most) = (asked.map_or(processors, usize::from), JOBS_PER_PROCESSOR * processors);
    if jobs > most {
        log::warn!("--jobs {jobs} is far more than this host's processors; running {most} at a time");
    }
    jobs.min(most)
}

/// Up to `jobs` threads each make a `worker`, and give it the next item. None is taken after a failure.
pub fn share<T, W: FnMut(T) -> Result<(), Error>>(
    items: impl Iterator<Item = T> + Clone + Send,
    jobs: usize,
    worker: impl Fn() -> W + Sync,
) -> Result<(), Error> {
    let threads = items.clone().take(jobs).count();
    let queue = Mutex::new(Some(items));
    let queue = || queue.lock().expect("taking an item does not panic");
    let work = || {
        let done = std::iter::from_fn(|| queue().as_mut()?.next()).try_for_each(worker());
        if done.is_err() {
            *queue() = None;
        }
        done
    };
    thread::scope(|scope| {
        // If the host refuses a thread, the others do its share.
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, work).ok();
        let helpers: Vec<_> = (1..threads).filter_map(spawn).collect();
        let joined =
            |helper: thread::ScopedJoinHandle<'_, _>| helper.join().expect("a worker does not panic");
        work().and(helpers.into_iter().try_for_each(joined))
    })
}
