//! Driving a recording under the debugger, forwards and backwards.
//!
//! To go back, the stretch since the last bookmark is replayed in search of the last place to stop,
//! then the stretch before that, and so on. A final replay arrives there.

use super::Debugger;
use super::goal::{Goal, Reason, Search};
use super::threads::Threads;
use crate::linux::{Signal, Stream};
use crate::machine::{Bookmark, Error, Playback, Replayed};
use crate::units::FIRST_PROCESS;

/// The fewest steps between bookmarks.
const SPACING: u64 = 1 << 20;
/// Each holds a copy of the caches, and the pages written since.
const BOOKMARK_LIMIT: usize = 24;
/// A thread that is running made its last step within this many of all cores'.
const RECENT: u64 = 1 << 13;

/// In order of time.
#[derive(Default)]
struct Bookmarks(Vec<(Bookmark, Threads)>);

impl Bookmarks {
    fn time(&self, index: usize) -> u64 {
        self.0[index].1.time()
    }

    /// The last one before `time`, or else the first.
    fn before(&self, time: u64) -> usize {
        self.0.partition_point(|(_, threads)| threads.time() < time).saturating_sub(1)
    }

    /// Keeps bookmarks close together near the present, and further apart the further off they are.
    fn offer(&mut self, playback: &Playback, threads: &Threads) {
        let now = threads.time();
        if self.0.iter().any(|(_, other)| other.time() <= now && now - other.time() < SPACING) {
            return;
        }
        let place = self.0.partition_point(|(_, other)| other.time() < now);
        self.0.insert(place, (playback.bookmark(), threads.clone()));
        if self.0.len() > BOOKMARK_LIMIT {
            let loss = |index: usize| {
                (self.time(index + 1) - self.time(index - 1)) as f64 / self.time(index).abs_diff(now) as f64
            };
            let least = (1..self.0.len() - 1).min_by(|&one, &other| loss(one).total_cmp(&loss(other)));
            self.0.remove(least.unwrap_or(1));
        }
    }
}

impl Debugger {
    /// Replays as gdb directs, and then to the end. Each segment's output goes to `print` once.
    /// Returns false if gdb killed the guest before that.
    pub fn replay(
        &mut self,
        playback: &mut Playback,
        mut print: impl FnMut(&[(Stream, Vec<u8>)]) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        let (mut bookmarks, mut printed) = (Bookmarks::default(), 0);
        // The error of a recording that is cut short. gdb can still look at all that came before.
        let mut failure = None;
        loop {
            let has_ended =
                playback.exit_code().is_some() || playback.divergence().is_some() || failure.is_some();
            match self.goal {
                Goal::Detached if has_ended => return failure.map_or(Ok(true), Err),
                Goal::Detached if self.was_killed => return Ok(false),
                Goal::Turn { from, stepping } => {
                    failure = None;
                    self.go_back(playback, &bookmarks, from, stepping)?;
                    continue;
                }
                _ if has_ended && !self.has_started => {
                    return failure.map_or(Ok(true), Err);
                }
                _ if has_ended => {
                    self.stop_at_end(playback);
                    continue;
                }
                Goal::Detached => {}
                _ => bookmarks.offer(playback, &self.inferior.threads),
            }
            match playback.next(self) {
                Ok(Replayed::Segment(output)) if playback.verified_segments() > printed => {
                    printed = playback.verified_segments();
                    print(&output)?;
                }
                Ok(_) => {}
                Err(error) => failure = Some(error),
            }
        }
    }

    /// False if gdb has just been told of `signal`, at the trap that raised it.
    pub(super) fn is_news(&self, signal: Signal) -> bool {
        self.told_signal.is_none_or(|(told, time)| told != signal || time + 1 != self.inferior.threads.time())
    }

    /// The process does not end, so that gdb can go back from here.
    fn stop_at_end(&mut self, playback: &mut Playback) {
        let threads = &self.inferior.threads;
        let host_signal =
            playback.exit_code().and_then(|code| code.checked_sub(128)).filter(|_| !threads.has_exited());
        let mut signals = (1..=128).filter_map(|number| Signal::new(number).ok());
        // The host's SIGBUS stands for SIGEMT too, which comes first.
        let signal =
            signals.find(|signal| Some(signal.host_number()) == host_signal && signal.name() != "SIGEMT");
        let is_repeated = self.told_signal.is_some_and(|(_, time)| time == threads.time());
        let reason = match (&self.goal, signal) {
            (&Goal::Arrive { reason, .. }, _) => reason,
            (_, Some(signal)) if self.is_news(signal) && !is_repeated => {
                Reason::Signal(threads.latest(), signal)
            }
            _ => Reason::End,
        };
        playback.inspect(|memory| self.stop_outside(reason, FIRST_PROCESS, memory));
    }

    /// Finds where a run backwards from `now` stops, and sets out for there from a bookmark.
    fn go_back(
        &mut self,
        playback: &mut Playback,
        bookmarks: &Bookmarks,
        now: u64,
        stepping: Option<u32>,
    ) -> Result<(), Error> {
        // In a delay slot gdb is shown the branch, so a step back must pass that too.
        let in_slot = |thread| {
            self.inferior.threads.get(thread).is_some_and(|it| it.registers.after_delay_slot.is_some())
        };
        let mut until = now - u64::from(in_slot(self.inferior.focus));
        let mut width = if stepping.is_some() { RECENT } else { u64::MAX };
        let (time, reason) = loop {
            if until == 0 || (stepping.is_none() && self.inferior.points_of(FIRST_PROCESS).is_empty()) {
                break (0, Reason::Beginning);
            } else if self.connection.wants_attention() {
                break (until, Reason::Interrupt);
            }
            let start = bookmarks.before(until);
            let from =
                bookmarks.time(start).max(until.saturating_sub(std::mem::replace(&mut width, u64::MAX)));
            self.restore(playback, bookmarks, start)?;
            self.goal = Goal::Search(Search { from, until, stepping, found: None });
            while self.inferior.threads.time() < until && matches!(playback.next(self)?, Replayed::Segment(_))
            {
            }
            match self.goal {
                Goal::Search(Search { found: Some(found), .. }) => break found,
                _ => until = from,
            }
        };
        self.restore(playback, bookmarks, bookmarks.before(time))?;
        (self.goal, self.told_signal) = (Goal::Arrive { time, reason }, None);
        Ok(())
    }

    fn restore(&mut self, playback: &mut Playback, bookmarks: &Bookmarks, index: usize) -> Result<(), Error> {
        let (bookmark, threads) = &bookmarks.0[index];
        self.inferior.threads.clone_from(threads);
        playback.go_to(bookmark)
    }
}
