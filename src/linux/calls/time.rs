//! Clocks, sleeping and timers.

use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::{Fd, Object};
use crate::linux::signal::{Signal, Target};
use crate::linux::tasks::thread::{OnSignal, Wait};
use crate::linux::time::clock::{Clock, SECOND, from_timespec, from_timeval, timespec, timeval};
use crate::linux::time::timers::{Notification, ProcessTimer, Timer, TimerName};
use crate::units::VirtAddr;

pub const CLOCK_MONOTONIC: i32 = 1;
const TIMER_ABSTIME: u32 = 1;
const TFD_TIMER_CANCEL_ON_SET: u32 = 2;
/// The raw and coarse clocks, which can only be read.
const CLOCKS_WITHOUT_TIMERS: [i32; 3] = [4, 5, 6];
const CLOCK_TAI: i32 = 11;
const TIMER_LIMIT: u32 = 1024;

const SIGEV_SIGNAL: u32 = 0;
const SIGEV_NONE: u32 = 1;
const SIGEV_THREAD_ID: u32 = 4;

const ITIMER_REAL: u32 = 0;
const ITIMER_VIRTUAL: u32 = 1;
const ITIMER_PROF: u32 = 2;

/// A timer's interval and the time to its expiry, which is zero if it is not armed.
type Setting = [u64; 2];

fn parse_setting(
    [a, b, c, d]: [u64; 4],
    parse: fn([u64; 2]) -> Result<u64, Errno>,
) -> Result<Setting, Errno> {
    Ok([parse([a, b])?, parse([c, d])?])
}

impl Entry<'_> {
    fn clock(&self, id: i32) -> Result<Clock, Errno> {
        // A negative id has the complement of a process or thread id above three bits of kind.
        let (owner, is_per_thread) = (!(id >> 3), id & 4 != 0);
        match id {
            // Real time: plain, coarse, alarm and TAI.
            0 | 5 | 8 | 11 => Ok(Clock::Wall),
            // Monotonic: plain, raw, coarse, boot time and its alarm.
            1 | 4 | 6 | 7 | 9 => Ok(Clock::Monotonic),
            2 => Ok(Clock::ProcessCpu(self.pid)),
            3 => Ok(Clock::ThreadCpu(self.tid)),
            ..0 if is_per_thread => self.named_thread(owner).map(Clock::ThreadCpu).or(Err(Errno::EINVAL)),
            ..0 => self.named_process(owner).map(Clock::ProcessCpu).or(Err(Errno::EINVAL)),
            _ => Err(Errno::EINVAL),
        }
    }

    fn clock_with_timers(&self, id: i32) -> Result<Clock, Errno> {
        require(!CLOCKS_WITHOUT_TIMERS.contains(&id), Errno::EOPNOTSUPP)?;
        self.clock(id)
    }

    pub(super) fn clock_gettime(&mut self, id: i32, address: VirtAddr) -> CallResult {
        self.write_words(address, &timespec(self.kernel.read_clock(self.clock(id)?)))?;
        Ok(0)
    }

    pub(super) fn clock_getres(&mut self, id: i32, address: VirtAddr) -> CallResult {
        self.clock(id)?;
        self.write_optional(address, &timespec(self.kernel.frequency.nanoseconds(1).max(1)))?;
        Ok(0)
    }

    pub(super) fn gettimeofday(&mut self, time: VirtAddr, zone: VirtAddr) -> CallResult {
        self.write_optional(time, &timeval(self.kernel.read_clock(Clock::Wall)))?;
        self.write_optional(zone, &[0])?;
        Ok(0)
    }

    pub(super) fn clock_nanosleep(
        &mut self,
        id: i32,
        flags: u32,
        time: VirtAddr,
        left: VirtAddr,
    ) -> CallResult {
        let clock = self.clock_with_timers(id)?;
        require(matches!(clock, Clock::Wall | Clock::Monotonic), Errno::EOPNOTSUPP)?;
        let time = from_timespec(self.read_words(time)?)?;
        let is_absolute = flags & TIMER_ABSTIME != 0;
        let deadline = self.deadline(Some(self.kernel.time_to(time, is_absolute.then_some(clock))));
        if deadline <= self.now() {
            return Ok(0);
        }
        let on_signal = if is_absolute { OnSignal::Fail } else { OnSignal::FailWithTimeLeft(left) };
        Err(Wait::on([], on_signal).until(deadline).into())
    }

    fn timer_setting(&self, name: TimerName) -> Result<Setting, Errno> {
        let timer = self.kernel.timers.get(name).ok_or(Errno::EINVAL)?;
        Ok([
            timer.interval,
            timer.expiry.map_or(0, |expiry| self.kernel.time_to(expiry, Some(timer.clock)).max(1)),
        ])
    }

    /// Returns the setting that it replaces.
    fn arm(
        &mut self,
        name: TimerName,
        [interval, time]: Setting,
        is_absolute: bool,
    ) -> Result<Setting, Errno> {
        let previous = self.timer_setting(name)?;
        let timer = self.kernel.timers.get(name).ok_or(Errno::EINVAL)?;
        let start = if is_absolute { 0 } else { self.kernel.read_clock(timer.clock) };
        self.kernel.timers.set(name, timer.armed((time != 0).then(|| start.saturating_add(time)), interval));
        Ok(previous)
    }

    fn posix_timer(&self, id: u32) -> TimerName {
        TimerName::Process(self.pid, ProcessTimer::Posix(id))
    }

    fn interval_timer(&mut self, which: u32) -> Result<TimerName, Errno> {
        let (clock, signal) = match which {
            ITIMER_REAL => (Clock::Monotonic, Signal::ALRM),
            ITIMER_VIRTUAL => (Clock::ProcessCpu(self.pid), Signal::VTALRM),
            ITIMER_PROF => (Clock::ProcessCpu(self.pid), Signal::PROF),
            _ => return Err(Errno::EINVAL),
        };
        let name = TimerName::Process(self.pid, ProcessTimer::Interval(which));
        if self.kernel.timers.get(name).is_none() {
            let notification = Notification { signal, value: 0, target: Target::Process(self.pid) };
            self.kernel.timers.set(name, Timer::new(clock, Some(notification)));
        }
        Ok(name)
    }

    pub(super) fn alarm(&mut self, seconds: u32) -> CallResult {
        let name = self.interval_timer(ITIMER_REAL)?;
        let [_, left] = self.arm(name, [0, u64::from(seconds) * SECOND], false)?;
        Ok((left.saturating_add(SECOND / 2) / SECOND).max(left.min(1)))
    }

    pub(super) fn getitimer(&mut self, which: u32, address: VirtAddr) -> CallResult {
        let name = self.interval_timer(which)?;
        self.write_words(address, self.timer_setting(name)?.map(timeval).as_flattened())?;
        Ok(0)
    }

    pub(super) fn setitimer(&mut self, which: u32, new: VirtAddr, old: VirtAddr) -> CallResult {
        let name = self.interval_timer(which)?;
        let setting = parse_setting(self.read_optional(new)?.unwrap_or_default(), from_timeval)?;
        let previous = self.arm(name, setting, false)?;
        self.write_optional(old, previous.map(timeval).as_flattened())?;
        Ok(0)
    }

    pub(super) fn timer_create(&mut self, clock: i32, event: VirtAddr, id_address: VirtAddr) -> CallResult {
        let clock = self.clock_with_timers(clock)?;
        let id = (0..TIMER_LIMIT).find(|&id| self.kernel.timers.get(self.posix_timer(id)).is_none());
        let (id, process) = (id.ok_or(Errno::EAGAIN)?, Target::Process(self.pid));
        let notification = match self.read_optional(event)? {
            None => Some(Notification { signal: Signal::ALRM, value: id.into(), target: process }),
            Some([value, signal_and_kind, tid]) => {
                let to = |target| {
                    Ok::<_, Errno>(Some(Notification {
                        signal: Signal::new(signal_and_kind as i32)?,
                        value,
                        target,
                    }))
                };
                match (signal_and_kind >> 32) as u32 {
                    SIGEV_NONE => None,
                    SIGEV_SIGNAL => to(process)?,
                    SIGEV_THREAD_ID if self.kernel.scheduler.process_of(tid as u32) == Some(self.pid) => {
                        to(Target::Thread(tid as u32))?
                    }
                    _ => return Err(Errno::EINVAL.into()),
                }
            }
        };
        self.write_u32(id_address, id)?;
        self.kernel.timers.set(self.posix_timer(id), Timer::new(clock, notification));
        Ok(0)
    }

    fn set_timer(&mut self, name: TimerName, flags: u32, new: VirtAddr, old: VirtAddr) -> CallResult {
        let setting = parse_setting(self.read_words(new)?, from_timespec)?;
        let previous = self.arm(name, setting, flags & TIMER_ABSTIME != 0)?;
        self.write_optional(old, previous.map(timespec).as_flattened())?;
        Ok(0)
    }

    fn get_timer(&mut self, name: TimerName, address: VirtAddr) -> CallResult {
        self.write_words(address, self.timer_setting(name)?.map(timespec).as_flattened())?;
        Ok(0)
    }

    pub(super) fn timer_settime(&mut self, id: u32, flags: u32, new: VirtAddr, old: VirtAddr) -> CallResult {
        require(new != VirtAddr(0), Errno::EINVAL)?;
        self.set_timer(self.posix_timer(id), flags, new, old)
    }

    pub(super) fn timer_gettime(&mut self, id: u32, address: VirtAddr) -> CallResult {
        self.get_timer(self.posix_timer(id), address)
    }

    pub(super) fn timer_getoverrun(&mut self, id: u32) -> CallResult {
        Ok(self.kernel.timers.get(self.posix_timer(id)).ok_or(Errno::EINVAL)?.overruns.min(i32::MAX as u64))
    }

    pub(super) fn timer_delete(&mut self, id: u32) -> CallResult {
        self.kernel.timers.remove(self.posix_timer(id)).ok_or(Errno::EINVAL)?;
        Ok(0)
    }

    pub(super) fn timerfd_create(&mut self, clock: i32, flags: u32) -> CallResult {
        require(clock != CLOCK_TAI, Errno::EINVAL)?;
        let clock = self.clock_with_timers(clock).or(Err(Errno::EINVAL))?;
        require(matches!(clock, Clock::Wall | Clock::Monotonic), Errno::EINVAL)?;
        let fd = self.open_internal(Object::Timer { expirations: 0 }, flags)?;
        let name = TimerName::Descriptor(self.channel(fd as Fd)?);
        self.kernel.timers.set(name, Timer::new(clock, None));
        Ok(fd)
    }

    pub(super) fn timerfd_settime(&mut self, fd: Fd, flags: u32, new: VirtAddr, old: VirtAddr) -> CallResult {
        require(flags & !(TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET) == 0, Errno::EINVAL)?;
        self.set_timer(TimerName::Descriptor(self.channel(fd)?), flags, new, old)?;
        self.file_mut(fd)?.object = Object::Timer { expirations: 0 };
        Ok(0)
    }

    pub(super) fn timerfd_gettime(&mut self, fd: Fd, address: VirtAddr) -> CallResult {
        self.get_timer(TimerName::Descriptor(self.channel(fd)?), address)
    }
}
