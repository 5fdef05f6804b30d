//! Ending, naming and placing threads.

use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::record::Record;
use crate::linux::entry::{CallResult, Entry, Stop};
use crate::linux::signal::Signal;
use crate::linux::tasks::ids::Tid;
use crate::linux::tasks::process::Exit;
use crate::linux::tasks::thread::NAME_LIMIT;
use crate::linux::time::clock::timespec;
use crate::units::VirtAddr;

const ROBUST_LIST_HEAD_SIZE: u64 = 24;

const SCHED_FIFO: u32 = 1;
const SCHED_RR: u32 = 2;

const PR_SET_PDEATHSIG: u32 = 1;
const PR_GET_PDEATHSIG: u32 = 2;
const PR_GET_DUMPABLE: u32 = 3;
const PR_SET_DUMPABLE: u32 = 4;
const PR_SET_NAME: u32 = 15;
const PR_GET_NAME: u32 = 16;
const PR_SET_TIMERSLACK: u32 = 29;
const PR_SET_CHILD_SUBREAPER: u32 = 36;
const PR_GET_CHILD_SUBREAPER: u32 = 37;
const PR_GET_FP_MODE: u32 = 46;
const PR_FP_MODE_FR: u64 = 1;

/// The options of `prctl` with which a guest marks its region of interest.
pub const PERF_EVENTS_DISABLE: u32 = 31;
pub const PERF_EVENTS_ENABLE: u32 = 32;

impl Entry<'_> {
    pub(super) fn exit(&mut self, status: u32) -> CallResult {
        if self.tid == self.pid {
            self.process_mut().leader_status = status as u8;
        }
        if self.kernel.scheduler.threads_of(self.pid).nth(1).is_none() {
            return self.exit_group(self.process().leader_status.into());
        }
        self.end_thread(None);
        Err(Stop::NoReturn)
    }

    pub(super) fn exit_group(&mut self, status: u32) -> CallResult {
        self.end_process(Exit::Status(status as u8), None);
        Err(Stop::NoReturn)
    }

    pub(super) fn set_thread_area(&mut self, pointer: u64) -> CallResult {
        self.port.registers().user_local = pointer;
        Ok(0)
    }

    pub(super) fn set_tid_address(&mut self, word: VirtAddr) -> CallResult {
        self.thread_mut().clear_child_tid = word;
        Ok(self.tid.into())
    }

    pub(super) fn set_robust_list(&mut self, head: VirtAddr, size: u64) -> CallResult {
        require(size == ROBUST_LIST_HEAD_SIZE, Errno::EINVAL)?;
        self.thread_mut().robust_list = head;
        Ok(0)
    }

    pub(super) fn get_robust_list(&mut self, tid: i32, head: VirtAddr, size: VirtAddr) -> CallResult {
        self.write_words(head, &[self.kernel.scheduler.thread(self.named_thread(tid)?).robust_list.0])?;
        self.write_words(size, &[ROBUST_LIST_HEAD_SIZE])?;
        Ok(0)
    }

    /// Zero names the caller.
    pub(super) fn named_thread(&self, tid: i32) -> Result<Tid, Errno> {
        let tid = if tid == 0 { self.tid } else { tid as Tid };
        require(self.kernel.scheduler.exists(tid), Errno::ESRCH).map(|()| tid)
    }

    pub(super) fn sched_yield(&mut self) -> CallResult {
        if !self.kernel.scheduler.is_wanted(self.core) {
            return Ok(0);
        }
        self.finish(Ok(0));
        self.give_up_core();
        Err(Stop::NoReturn)
    }

    pub(super) fn sched_getaffinity(&mut self, tid: i32, size: u32, set: VirtAddr) -> CallResult {
        require(size >= 8 && size.is_multiple_of(8), Errno::EINVAL)?;
        self.write_words(set, &[self.kernel.scheduler.thread(self.named_thread(tid)?).affinity.into()])?;
        Ok(8)
    }

    pub(super) fn sched_setaffinity(&mut self, tid: i32, size: u32, set: VirtAddr) -> CallResult {
        let mut bytes = [0; 4];
        self.read_into(set, &mut bytes[..size.min(4) as usize])?;
        let (tid, cores) =
            (self.named_thread(tid)?, u32::from_le_bytes(bytes) & self.kernel.scheduler.all_cores());
        require(cores != 0, Errno::EINVAL)?;
        self.kernel.scheduler.set_affinity(tid, cores);
        Ok(0)
    }

    /// Every thread has the default policy, which is 0.
    pub(super) fn sched_getscheduler(&mut self, tid: i32) -> CallResult {
        require(tid >= 0, Errno::EINVAL)?;
        self.named_thread(tid)?;
        Ok(0)
    }

    pub(super) fn sched_getparam(&mut self, tid: i32, priority: VirtAddr) -> CallResult {
        require(priority != VirtAddr(0), Errno::EINVAL)?;
        self.sched_getscheduler(tid)?;
        self.write_u32(priority, 0)?;
        Ok(0)
    }

    /// Refuses the real-time policies, as Linux does to an ordinary user.
    pub(super) fn sched_setscheduler(&mut self, tid: i32, policy: u32, priority: VirtAddr) -> CallResult {
        require(priority != VirtAddr(0), Errno::EINVAL)?;
        self.sched_getscheduler(tid)?;
        let allowed = self.priority_bound(policy, 1)?..=self.priority_bound(policy, 99)?;
        let priority = self.read_u32(priority)?;
        require(allowed.contains(&priority.into()), Errno::EINVAL)?;
        require(priority == 0, Errno::EPERM)?;
        Ok(0)
    }

    pub(super) fn priority_bound(&mut self, policy: u32, real_time_bound: u64) -> CallResult {
        require(matches!(policy, 0..=3 | 5), Errno::EINVAL)?;
        Ok(if matches!(policy, SCHED_FIFO | SCHED_RR) { real_time_bound } else { 0 })
    }

    pub(super) fn sched_rr_get_interval(&mut self, tid: i32, interval: VirtAddr) -> CallResult {
        self.sched_getscheduler(tid)?;
        self.write_words(
            interval,
            &timespec(self.kernel.frequency.nanoseconds(self.kernel.parameters.time_slice)),
        )?;
        Ok(0)
    }

    pub(super) fn getcpu(&mut self, core: VirtAddr, node: VirtAddr) -> CallResult {
        for (address, value) in [(core, self.core.0.into()), (node, 0)] {
            if address != VirtAddr(0) {
                self.write_u32(address, value)?;
            }
        }
        Ok(0)
    }

    pub(super) fn prctl(&mut self, option: u32, argument: VirtAddr) -> CallResult {
        match option {
            PR_SET_NAME => {
                self.thread_mut().name = self.read_string(argument, NAME_LIMIT)?.into();
                if self.tid == self.pid {
                    self.process_mut().name = self.thread().name.clone();
                }
            }
            PR_SET_PDEATHSIG => {
                let signal = (argument != VirtAddr(0)).then(|| Signal::new(argument.0 as i32));
                self.process_mut().family.orphan_signal = signal.transpose()?;
            }
            PR_GET_PDEATHSIG => {
                let signal = self.process().family.orphan_signal;
                self.write_u32(argument, signal.map_or(0, Signal::number).into())?;
            }
            PR_SET_CHILD_SUBREAPER => self.kernel.set_adopts_orphans(self.pid, argument != VirtAddr(0)),
            PR_GET_CHILD_SUBREAPER => {
                self.write_u32(argument, self.process().family.adopts_orphans.into())?
            }
            PR_GET_NAME => self.write_bytes(
                argument,
                &Record::default().bytes(&self.thread().name).pad_to(NAME_LIMIT + 1).0,
            )?,
            PR_GET_FP_MODE => return Ok(PR_FP_MODE_FR),
            PR_GET_DUMPABLE => return Ok(self.process().is_dumpable.into()),
            PR_SET_DUMPABLE if argument.0 <= 1 => self.process_mut().is_dumpable = argument.0 == 1,
            PR_SET_TIMERSLACK => {}
            PERF_EVENTS_DISABLE | PERF_EVENTS_ENABLE => {}
            _ => return Err(Errno::EINVAL.into()),
        }
        Ok(0)
    }
}
