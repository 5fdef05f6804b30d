//! Signals that have been sent and not yet taken.

use super::{Signal, SignalSet};
use crate::cpu::RawSignal;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::record::Record;
use crate::linux::tasks::ids::Pid;
use crate::linux::tasks::process::{Exit, News};

/// The most real-time signals in one queue.
const QUEUE_LIMIT: usize = 1024;

const SI_TIMER: i32 = -3;
const CLD_EXITED: i32 = 1;
const CLD_KILLED: i32 = 2;
const CLD_DUMPED: i32 = 3;
const CLD_STOPPED: i32 = 5;
const CLD_CONTINUED: i32 = 6;

/// The part of a `siginfo_t` that any signal uses.
#[derive(Clone, Copy, Debug)]
pub struct SignalInfo {
    pub signal: Signal,
    pub code: i32,
    /// The start of the union: sender, timer or address, then the value or a child's status and time.
    pub details: [u64; 3],
}

impl SignalInfo {
    pub const SI_USER: i32 = 0;
    pub const SI_KERNEL: i32 = 0x80;
    pub const SI_TKILL: i32 = -6;

    pub fn from_kernel(signal: Signal) -> SignalInfo {
        SignalInfo { signal, code: SignalInfo::SI_KERNEL, details: [0; 3] }
    }

    pub fn from_process(signal: Signal, code: i32, pid: Pid, uid: u32) -> SignalInfo {
        SignalInfo { signal, code, details: [u64::from(uid) << 32 | u64::from(pid), 0, 0] }
    }

    pub fn from_child(signal: Signal, pid: Pid, uid: u32, news: News, ticks: u64) -> SignalInfo {
        let (code, status) = match news {
            News::Ended(Exit::Status(status)) => (CLD_EXITED, status),
            News::Ended(Exit::Killed(signal)) => (CLD_KILLED, signal.number()),
            News::Ended(Exit::Dumped(signal)) => (CLD_DUMPED, signal.number()),
            News::Stopped(signal) => (CLD_STOPPED, signal.number()),
            News::Continued => (CLD_CONTINUED, Signal::CONT.number()),
        };
        let mut info = SignalInfo::from_process(signal, code, pid, uid);
        info.details[1..].copy_from_slice(&[status.into(), ticks]);
        info
    }

    pub fn from_fault(signal: Signal, code: i32, address: u64) -> SignalInfo {
        SignalInfo { signal, code, details: [address, 0, 0] }
    }

    pub fn from_timer(signal: Signal, id: u32, overruns: u64, value: u64) -> SignalInfo {
        SignalInfo {
            signal,
            code: SI_TIMER,
            details: [overruns.min(i32::MAX as u64) << 32 | u64::from(id), value, 0],
        }
    }

    fn is_from_timer(&self, id: u32) -> bool {
        self.code == SI_TIMER && self.details[0] as u32 == id
    }

    pub fn from_raw(RawSignal { number, code, details }: RawSignal) -> Option<SignalInfo> {
        Some(SignalInfo { signal: Signal::new(number.into()).ok()?, code, details })
    }

    pub fn to_raw(self) -> RawSignal {
        RawSignal { number: self.signal.number(), code: self.code, details: self.details }
    }

    /// On MIPS `si_code` comes before `si_errno`.
    pub fn to_record(self) -> Record {
        let head = Record::default().u32(self.signal.number().into()).u32(self.code as u32);
        head.pad_to(16).words(&self.details).pad_to(128)
    }

    /// As a `struct signalfd_siginfo`.
    pub fn to_descriptor_record(self) -> Record {
        let [origin, value, ticks] = self.details;
        let head = Record::default().u32(self.signal.number().into()).u32(0).u32(self.code as u32);
        let with_origin = match self.code {
            SI_TIMER => head.pad_to(24).u32(origin as u32).u32(0).u32((origin >> 32) as u32),
            CLD_EXITED..=CLD_CONTINUED if self.signal == Signal::CHLD => {
                return head.u64(origin).pad_to(40).u32(value as u32).pad_to(56).u64(ticks).pad_to(128);
            }
            _ => head.u64(origin),
        };
        with_origin.pad_to(44).u32(value as u32).u64(value).pad_to(128)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Pending {
    set: SignalSet,
    queue: Vec<SignalInfo>,
}

impl Pending {
    pub fn set(&self) -> SignalSet {
        self.set
    }

    /// Only real-time signals queue up; a second of any other kind is lost.
    pub fn add(&mut self, info: SignalInfo) -> Result<(), Errno> {
        if self.set & info.signal.bit() != 0 {
            if !info.signal.is_real_time() {
                return Ok(());
            }
            require(self.queue.len() < QUEUE_LIMIT, Errno::EAGAIN)?;
        }
        self.set |= info.signal.bit();
        self.queue.push(info);
        Ok(())
    }

    /// The lowest-numbered pending signal in `wanted`.
    pub fn first(&self, wanted: SignalSet) -> Option<Signal> {
        Signal::new((self.set & wanted).trailing_zeros() as i32 + 1).ok()
    }

    pub fn take(&mut self, wanted: SignalSet) -> Option<SignalInfo> {
        let signal = self.first(wanted)?;
        let info = self.queue.remove(self.queue.iter().position(|info| info.signal == signal)?);
        self.set = self.queue.iter().fold(0, |set, info| set | info.signal.bit());
        Some(info)
    }

    pub fn discard(&mut self, set: SignalSet) {
        self.set &= !set;
        self.queue.retain(|info| info.signal.bit() & set == 0);
    }

    pub fn has_timer(&self, timer: u32) -> bool {
        self.queue.iter().any(|info| info.is_from_timer(timer))
    }

    /// Adds to the overrun count of a timer's queued signal, if it has one, and returns the sum.
    pub fn add_overruns(&mut self, timer: u32, count: u64) -> Option<u64> {
        let info = self.queue.iter_mut().find(|info| info.is_from_timer(timer))?;
        let overruns = (info.details[0] >> 32).saturating_add(count);
        *info = SignalInfo::from_timer(info.signal, timer, overruns, info.details[1]);
        Some(overruns)
    }
}
