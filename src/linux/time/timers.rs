//! Interval timers, POSIX timers, timer descriptors and the limit on CPU time: one mechanism with
//! four kinds of name.

use imbl::{OrdMap, OrdSet};

use super::clock::{Clock, SECOND};
use crate::linux::Kernel;
use crate::linux::files::descriptors::Object;
use crate::linux::signal::{Signal, SignalInfo, Target};
use crate::linux::tasks::ids::{Channel, Pid, WaitKey};
use crate::linux::tasks::process::{RLIMIT_CPU, UNLIMITED};
use crate::units::Cycle;

/// A periodic timer fires no more often than this many cycles, so that the guest still runs. The
/// periods in between count as overruns.
const SHORTEST_PERIOD: u64 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TimerName {
    Process(Pid, ProcessTimer),
    Descriptor(Channel),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProcessTimer {
    Interval(u32),
    Posix(u32),
    /// The soft or the hard value of `RLIMIT_CPU`, by its signal.
    CpuLimit(Signal),
}

/// The least of all names.
const FIRST_NAME: TimerName = TimerName::Process(0, ProcessTimer::Interval(0));

#[derive(Clone, Copy, Debug)]
pub struct Notification {
    pub signal: Signal,
    pub value: u64,
    pub target: Target,
}

#[derive(Clone, Copy, Debug)]
pub struct Timer {
    pub clock: Clock,
    pub notification: Option<Notification>,
    /// The reading of `clock` at which it next expires.
    pub expiry: Option<u64>,
    pub interval: u64,
    /// Expirations that the last signal stood for, beyond the first.
    pub overruns: u64,
    /// It does not fire before this reading.
    quiet_until: u64,
}

impl Timer {
    pub fn new(clock: Clock, notification: Option<Notification>) -> Timer {
        Timer { clock, notification, expiry: None, interval: 0, overruns: 0, quiet_until: 0 }
    }

    /// The same timer, set anew.
    pub fn armed(self, expiry: Option<u64>, interval: u64) -> Timer {
        Timer { expiry, interval, ..Timer::new(self.clock, self.notification) }
    }

    fn due(&self) -> Option<u64> {
        self.expiry.map(|expiry| expiry.max(self.quiet_until))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Timers {
    by_name: OrdMap<TimerName, Timer>,
    /// Those that are armed, by the reading at which they fire.
    by_clock: OrdSet<(Clock, u64, TimerName)>,
}

impl Timers {
    pub fn get(&self, name: TimerName) -> Option<Timer> {
        self.by_name.get(&name).copied()
    }

    pub fn set(&mut self, name: TimerName, timer: Timer) {
        self.remove(name);
        self.by_name.insert(name, timer);
        if let Some(due) = timer.due() {
            self.by_clock.insert((timer.clock, due, name));
        }
    }

    pub fn remove(&mut self, name: TimerName) -> Option<Timer> {
        let timer = self.by_name.remove(&name)?;
        if let Some(due) = timer.due() {
            self.by_clock.remove(&(timer.clock, due, name));
        }
        Some(timer)
    }

    fn first_on(&self, clock: Clock) -> Option<(u64, TimerName)> {
        let &(found, due, name) = self.by_clock.get_next(&(clock, 0, FIRST_NAME))?;
        (found == clock).then_some((due, name))
    }
}

impl Kernel {
    /// The clocks that may have a timer to fire, each with how many cycles it gains in one.
    fn ticking_clocks(&self) -> Vec<(Clock, u64)> {
        if self.timers.by_clock.is_empty() {
            return Vec::new();
        }
        let mut clocks = vec![(Clock::Wall, 1), (Clock::Monotonic, 1)];
        for (tid, pid, _) in self.scheduler.on_cores() {
            clocks
                .extend([(Clock::ThreadCpu(tid), 1), (Clock::ProcessCpu(pid), self.scheduler.cores_in(pid))]);
        }
        clocks
    }

    /// Whether the timer's next expiry would only add to a count that nobody has taken yet. Such a
    /// timer asks for no entry to the kernel, and catches up at the next.
    fn is_unheeded(&self, name: TimerName) -> bool {
        let timer = &self.timers.by_name[&name];
        let id = if let TimerName::Process(_, ProcessTimer::Posix(id)) = name { Some(id) } else { None };
        match (name, timer.notification) {
            _ if timer.interval == 0 => false,
            (TimerName::Descriptor(channel), _) => {
                matches!(self.descriptors.object(channel), Some(Object::Timer { expirations: 1.. }))
            }
            (_, Some(Notification { signal, target, .. })) => self.would_go_unnoticed(target, signal, id),
            (_, None) => true,
        }
    }

    /// The reading of `clock` at which a timer next needs an entry.
    fn first_awaited_on(&self, clock: Clock) -> Option<u64> {
        let mut armed =
            self.timers.by_clock.range((clock, 0, FIRST_NAME)..).take_while(|timer| timer.0 == clock);
        armed.find(|&&(.., name)| !self.is_unheeded(name)).map(|&(_, due, _)| due)
    }

    /// The earliest that a timer can expire, given which threads run now.
    pub(in crate::linux) fn next_timer(&self) -> Cycle {
        let due = |(clock, speed): (Clock, u64)| {
            let left = self.first_awaited_on(clock)?.saturating_sub(self.read_clock(clock));
            Some(self.scheduler.now() + self.frequency.cycles(left).div_ceil(speed))
        };
        self.ticking_clocks().into_iter().filter_map(due).min().unwrap_or(Cycle::NEVER)
    }

    pub(in crate::linux) fn fire_timers(&mut self) {
        for (clock, _) in self.ticking_clocks() {
            let now = self.read_clock(clock);
            while let Some((due, name)) = self.timers.first_on(clock)
                && due <= now
            {
                self.fire(name, now);
            }
        }
    }

    fn fire(&mut self, name: TimerName, now: u64) {
        let mut timer = self.timers.by_name[&name];
        let expiry = timer.expiry.unwrap_or(now);
        let count = (now - expiry).checked_div(timer.interval).unwrap_or(0).saturating_add(1);
        let next = expiry.checked_add(count.saturating_mul(timer.interval));
        timer.expiry = next.filter(|&next| next > now);
        timer.quiet_until = now.saturating_add(self.frequency.nanoseconds(SHORTEST_PERIOD));
        match (name, timer.notification) {
            (TimerName::Descriptor(channel), _) => {
                if let Some(Object::Timer { expirations }) = self.descriptors.object_mut(channel) {
                    *expirations = expirations.saturating_add(count);
                }
                self.notify(WaitKey::Channel(channel));
            }
            (
                TimerName::Process(_, ProcessTimer::Posix(id)),
                Some(Notification { signal, value, target }),
            ) => {
                // A timer has at most one signal queued; later expirations add to its count.
                let queued = self.pending_mut(target).and_then(|pending| pending.add_overruns(id, count));
                timer.overruns = queued.unwrap_or_else(|| {
                    _ = self.send_signal(target, SignalInfo::from_timer(signal, id, count - 1, value));
                    count - 1
                });
            }
            (_, Some(Notification { signal, target, .. })) => {
                _ = self.send_signal(target, SignalInfo::from_kernel(signal));
            }
            (_, None) => {}
        }
        self.timers.set(name, timer);
    }

    pub(in crate::linux) fn remove_timers(&mut self, pid: Pid, is_chosen: impl Fn(ProcessTimer) -> bool) {
        let first_of = |pid| TimerName::Process(pid, ProcessTimer::Interval(0));
        for (&name, _) in self.timers.by_name.clone().range(first_of(pid)..first_of(pid + 1)) {
            if matches!(name, TimerName::Process(_, timer) if is_chosen(timer)) {
                self.timers.remove(name);
            }
        }
    }

    /// SIGXCPU comes at the soft limit and each second after it, and SIGKILL at the hard one.
    pub(in crate::linux) fn enforce_cpu_limit(&mut self, pid: Pid) {
        self.remove_timers(pid, |timer| matches!(timer, ProcessTimer::CpuLimit(_)));
        for (seconds, signal) in
            self.processes[pid].limits[RLIMIT_CPU].into_iter().zip([Signal::XCPU, Signal::KILL])
        {
            if seconds != UNLIMITED {
                let notification = Notification { signal, value: 0, target: Target::Process(pid) };
                let timer = Timer::new(Clock::ProcessCpu(pid), Some(notification));
                let name = TimerName::Process(pid, ProcessTimer::CpuLimit(signal));
                self.timers.set(name, timer.armed(Some(seconds.saturating_mul(SECOND)), SECOND));
            }
        }
    }
}
