//! Interval timers, POSIX timers and timer descriptors: one mechanism with three kinds of name.

use std::collections::BTreeMap;

use super::Kernel;
use super::clock::Clock;
use super::descriptors::Object;
use super::ids::{Channel, Tid, WaitKey};
use super::signal::{Signal, SignalInfo};
use crate::units::Cycle;

/// A periodic timer fires no more often than this many cycles, so that the guest still runs. The
/// periods in between count as overruns.
const SHORTEST_PERIOD: u64 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TimerName {
    Interval(u32),
    Posix(u32),
    Descriptor(Channel),
}

#[derive(Clone, Copy, Debug)]
pub struct Notification {
    pub signal: Signal,
    pub value: u64,
    pub thread: Option<Tid>,
}

#[derive(Clone, Debug)]
pub struct Timer {
    pub clock: Clock,
    pub notification: Option<Notification>,
    /// The reading of `clock` at which it next expires.
    pub expiry: Option<u64>,
    pub interval: u64,
    /// Expirations that the last signal stood for, beyond the first.
    pub overruns: u64,
    quiet_until: Cycle,
}

impl Timer {
    pub fn new(clock: Clock, notification: Option<Notification>) -> Timer {
        Timer { clock, notification, expiry: None, interval: 0, overruns: 0, quiet_until: Cycle(0) }
    }
}

pub type Timers = BTreeMap<TimerName, Timer>;

impl Kernel {
    /// The earliest that a timer can expire, given which threads run now.
    pub(super) fn next_timer(&self) -> Cycle {
        let due = |timer: &Timer| {
            let left = self.frequency.cycles(timer.expiry?.saturating_sub(self.read_clock(timer.clock)));
            let speed = match timer.clock {
                Clock::Wall | Clock::Monotonic => 1,
                Clock::ProcessCpu => self.scheduler.busy_cores(),
                Clock::ThreadCpu(tid) => {
                    u64::from(self.scheduler.exists(tid) && self.scheduler.core_of(tid).is_some())
                }
            };
            (speed > 0).then(|| timer.quiet_until.max(self.scheduler.now() + left.div_ceil(speed)))
        };
        self.timers.values().filter_map(due).min().unwrap_or(Cycle::NEVER)
    }

    pub(super) fn fire_timers(&mut self) {
        let now = self.scheduler.now();
        let lateness = |(&name, timer): (&TimerName, &Timer)| {
            let expiry = timer.expiry.filter(|_| timer.quiet_until <= now)?;
            Some((name, self.read_clock(timer.clock).checked_sub(expiry)?))
        };
        for (name, late) in self.timers.iter().filter_map(lateness).collect::<Vec<_>>() {
            let Some(timer) = self.timers.get_mut(&name) else { continue };
            let count = late.checked_div(timer.interval).unwrap_or(0).saturating_add(1);
            timer.expiry = timer.expiry.filter(|_| timer.interval > 0);
            timer.expiry =
                timer.expiry.and_then(|expiry| expiry.checked_add(count.saturating_mul(timer.interval)));
            timer.quiet_until = if timer.expiry.is_some() { now + SHORTEST_PERIOD } else { Cycle(0) };
            let notification = timer.notification;
            self.announce_expiry(name, count, notification);
        }
    }

    fn announce_expiry(&mut self, name: TimerName, count: u64, notification: Option<Notification>) {
        match (name, notification) {
            (TimerName::Descriptor(channel), _) => {
                if let Some(Object::Timer { expirations }) = self.descriptors.object_mut(channel) {
                    *expirations = expirations.saturating_add(count);
                }
                self.notify(WaitKey::Channel(channel));
            }
            (TimerName::Interval(_), Some(Notification { signal, .. })) => {
                _ = self.send_signal(None, SignalInfo::from_kernel(signal));
            }
            (TimerName::Posix(id), Some(Notification { signal, value, thread })) => {
                // A timer has at most one signal queued; later expirations add to its count.
                let overruns = self.add_overruns(thread, id, count).unwrap_or_else(|| {
                    _ = self.send_signal(thread, SignalInfo::from_timer(signal, id, count - 1, value));
                    count - 1
                });
                self.timers.entry(name).and_modify(|timer| timer.overruns = overruns);
            }
            (_, None) => {}
        }
    }

    /// Tells waiting threads and epoll instances that something has changed.
    pub(super) fn notify(&mut self, key: WaitKey) {
        self.descriptors.note_activity(key);
        self.scheduler.wake_all(key);
    }
}
