//! `clone` and `fork`. On MIPS, `vfork` is a `clone`.

use reptfd_isa::gpr::SP;

use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::registers::set_result;
use crate::linux::entry::{CallResult, Entry};
use crate::linux::signal::{Pending, Signal, ThreadSignals};
use crate::linux::tasks::ids::{Pid, WaitKey};
use crate::linux::tasks::process::{Family, Life, Process};
use crate::linux::tasks::thread::{OnSignal, Thread, Wait};
use crate::units::VirtAddr;

const EXIT_SIGNAL: u64 = 0xff;
const CLONE_VM: u64 = 0x100;
const CLONE_FS: u64 = 0x200;
const CLONE_FILES: u64 = 0x400;
const CLONE_SIGHAND: u64 = 0x800;
const CLONE_PIDFD: u64 = 0x1000;
const CLONE_VFORK: u64 = 0x4000;
const CLONE_PARENT: u64 = 0x8000;
const CLONE_THREAD: u64 = 0x1_0000;
const CLONE_SETTLS: u64 = 0x8_0000;
const CLONE_PARENT_SETTID: u64 = 0x10_0000;
const CLONE_CHILD_CLEARTID: u64 = 0x20_0000;
const CLONE_CHILD_SETTID: u64 = 0x100_0000;
/// Every `CLONE_NEW*`.
const NEW_NAMESPACES: u64 = 0x7e02_0000;

/// The flags that `fork` stands for: only SIGCHLD at the end.
pub const AS_FORK: u64 = 18;

impl Entry<'_> {
    fn check_count(&mut self, what: &str, count: usize, setting: &str, limit: usize) -> Result<(), Errno> {
        if count >= limit {
            self.kernel.held.warn(format!("creating a {what} fails with EAGAIN: {setting} is {limit}"));
        }
        require(count < limit, Errno::EAGAIN)
    }

    pub(super) fn clone_task(
        &mut self,
        flags: u64,
        stack: u64,
        parent_tid: VirtAddr,
        tls: u64,
        child_tid: VirtAddr,
    ) -> CallResult {
        let has = |flag| flags & flag != 0;
        require(!has(CLONE_THREAD) || has(CLONE_SIGHAND), Errno::EINVAL)?;
        require((!has(CLONE_SIGHAND) || has(CLONE_VM)) && !has(CLONE_PIDFD), Errno::EINVAL)?;
        require(!has(NEW_NAMESPACES), Errno::EPERM)?;
        let (thread_limit, process_limit) =
            (self.kernel.parameters.thread_limit, self.kernel.parameters.process_limit);
        if !has(CLONE_THREAD) {
            self.check_count("process", self.kernel.processes.count(), "limit.processes", process_limit)?;
        }
        self.check_count("thread", self.kernel.scheduler.thread_count(), "limit.threads", thread_limit)?;

        let tid = self.kernel.new_id();
        let pid = if has(CLONE_THREAD) { self.pid } else { tid };
        if !has(CLONE_THREAD) {
            self.copy_process(pid, flags);
        }
        let mut registers = self.port.registers().clone();
        set_result(&mut registers, Ok(0));
        if stack != 0 {
            registers.gpr[SP] = stack;
        }
        if has(CLONE_SETTLS) {
            registers.user_local = tls;
        }
        let parent = self.thread();
        let mut signals = ThreadSignals { blocked: parent.signals.blocked, ..ThreadSignals::default() };
        if !has(CLONE_VM) || has(CLONE_VFORK) {
            signals.stack = parent.signals.stack;
        }
        let child = Thread {
            pid,
            registers,
            name: parent.name.clone(),
            affinity: parent.affinity,
            signals,
            clear_child_tid: if has(CLONE_CHILD_CLEARTID) { child_tid } else { VirtAddr(0) },
            ..Thread::default()
        };
        self.kernel.scheduler.spawn(tid, child);
        for (flag, owner, address) in
            [(CLONE_PARENT_SETTID, self.pid, parent_tid), (CLONE_CHILD_SETTID, pid, child_tid)]
        {
            if has(flag) {
                // Linux does not undo the thread for a bad address either.
                _ = self.write_in(self.kernel.processes[owner].space, address, &tid.to_le_bytes());
            }
        }
        if !has(CLONE_THREAD) {
            self.note_fork(pid, has(CLONE_VFORK));
        }
        if has(CLONE_VFORK) && !has(CLONE_THREAD) {
            return Err(Wait::on([WaitKey::Vfork(pid)], OnSignal::Defer).into());
        }
        Ok(tid.into())
    }

    fn copy_process(&mut self, pid: Pid, flags: u64) {
        let has = |flag| flags & flag != 0;
        let old = self.process().clone();
        let space = if has(CLONE_VM) { old.space } else { self.kernel.spaces.new_id() };
        if has(CLONE_VM) {
            self.kernel.spaces.share(space);
        } else {
            self.fork_space(space);
        }
        let (parent, exit_signal) = match has(CLONE_PARENT) {
            true => (old.family.parent, old.family.exit_signal),
            false => (self.pid, Signal::new((flags & EXIT_SIGNAL) as i32).ok()),
        };
        let Family { group, session, adopts_orphans, has_guardian, .. } = old.family;
        let has_guardian = has_guardian || adopts_orphans;
        let new = Process {
            name: self.thread().name.clone(),
            space,
            table: self.kernel.descriptors.inherit(old.table, has(CLONE_FILES)),
            surroundings: self.kernel.processes.surroundings.inherit(old.surroundings, has(CLONE_FS)),
            actions: self.kernel.processes.actions.inherit(old.actions, has(CLONE_SIGHAND)),
            pending: Pending::default(),
            family: Family { parent, group, session, exit_signal, has_guardian, ..Family::default() },
            life: Life::Running,
            survivor: None,
            leader_status: 0,
            started: self.now(),
            peak_resident: 0,
            ..old
        };
        self.kernel.processes.add(pid, new);
        self.kernel.enforce_cpu_limit(pid);
        self.kernel.has_forked = true;
    }
}
