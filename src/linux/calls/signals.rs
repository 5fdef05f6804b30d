//! Calls that set up, send and wait for signals. They reach only the guest's own processes.

use reptfd_isa::gpr::SP;

use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::{Fd, Object};
use crate::linux::memory::buffers::Buffers;
use crate::linux::signal::{
    Action, Response, Signal, SignalInfo, SignalSet, Target, catchable, set_from_words, set_to_words,
};
use crate::linux::tasks::ids::{LAUNCHER_PID, Pid, Tid, WaitKey};
use crate::linux::tasks::thread::{OnSignal, Wait};
use crate::units::VirtAddr;

const SET_SIZE: u64 = 16;
const INFO_SIZE: u64 = 128;

const SIG_BLOCK: u32 = 1;
const SIG_UNBLOCK: u32 = 2;
const SIG_SETMASK: u32 = 3;

impl Entry<'_> {
    fn read_signal_set(&mut self, address: VirtAddr, size: u64) -> Result<SignalSet, Errno> {
        require(size == SET_SIZE, Errno::EINVAL)?;
        Ok(catchable(set_from_words(self.read_words(address)?)))
    }

    /// Installs the mask of `ppoll` and its kin, if one is given.
    pub(super) fn use_wait_mask(&mut self, address: VirtAddr, size: u64) -> Result<(), Errno> {
        if address != VirtAddr(0) {
            let mask = self.read_signal_set(address, size)?;
            self.wait_under_mask(mask);
        }
        Ok(())
    }

    pub(super) fn pending_signals(&self) -> SignalSet {
        self.thread().signals.pending.set() | self.process().pending.set()
    }

    pub(super) fn rt_sigaction(
        &mut self,
        signal: i32,
        new: VirtAddr,
        old: VirtAddr,
        size: u64,
    ) -> CallResult {
        require(size == SET_SIZE, Errno::EINVAL)?;
        let signal = Signal::new(signal)?;
        let previous = self.kernel.actions(self.pid).get(signal);
        if let Some([flags, handler, low, high]) = self.read_optional(new)? {
            require(catchable(signal.bit()) != 0, Errno::EINVAL)?;
            let mask = catchable(set_from_words([low, high]));
            *self.actions_mut().get_mut(signal) = Action { flags: flags as u32, handler, mask };
            if self.kernel.actions(self.pid).response(signal) == Response::Ignore {
                self.kernel.discard_pending(self.pid, signal.bit());
            }
        }
        let [low, high] = set_to_words(previous.mask);
        self.write_optional(old, &[previous.flags.into(), previous.handler, low, high])?;
        Ok(0)
    }

    pub(super) fn rt_sigprocmask(&mut self, how: u32, new: VirtAddr, old: VirtAddr, size: u64) -> CallResult {
        require(size == SET_SIZE, Errno::EINVAL)?;
        let previous = self.thread().signals.blocked;
        if let Some(set) = self.read_optional(new)?.map(set_from_words) {
            self.set_signal_mask(match how {
                SIG_BLOCK => previous | set,
                SIG_UNBLOCK => previous & !set,
                SIG_SETMASK => set,
                _ => return Err(Errno::EINVAL.into()),
            });
        }
        self.write_optional(old, &set_to_words(previous))?;
        Ok(0)
    }

    pub(super) fn rt_sigpending(&mut self, address: VirtAddr, size: u64) -> CallResult {
        require(size <= SET_SIZE, Errno::EINVAL)?;
        let set = self.pending_signals() & self.thread().signals.blocked;
        self.write_bytes(address, &set.to_le_bytes()[..size as usize])?;
        Ok(0)
    }

    pub(super) fn pause(&mut self) -> CallResult {
        Err(Wait::on([], OnSignal::Fail).into())
    }

    pub(super) fn rt_sigsuspend(&mut self, mask: VirtAddr, size: u64) -> CallResult {
        let mask = self.read_signal_set(mask, size)?;
        self.wait_under_mask(mask);
        self.pause()
    }

    pub(super) fn rt_sigtimedwait(
        &mut self,
        set: VirtAddr,
        info: VirtAddr,
        timeout: VirtAddr,
        size: u64,
    ) -> CallResult {
        let wanted = self.read_signal_set(set, size)?;
        let timeout = self.read_timeout(timeout)?;
        let deadline = self.deadline(timeout);
        let Some(taken) = self.kernel.take_signal(self.tid, wanted) else {
            require(deadline > self.now(), Errno::EAGAIN)?;
            return Err(Wait::on([WaitKey::Signal(self.pid)], OnSignal::Fail).until(deadline).into());
        };
        if info != VirtAddr(0) {
            self.write_bytes(info, &taken.to_record().0)?;
        }
        Ok(taken.signal.number().into())
    }

    pub(super) fn sigaltstack(&mut self, new: VirtAddr, old: VirtAddr) -> CallResult {
        let sp = self.port.registers().gpr[SP];
        let previous = self.thread().signals.stack.to_words(sp);
        if let Some(stack) = self.read_optional(new)? {
            self.thread_mut().signals.stack.replace(stack, sp)?;
        }
        self.write_optional(old, &previous)?;
        Ok(0)
    }

    /// Signal 0 only asks whether the target exists.
    fn send(&mut self, target: Target, signal: i32, info: impl FnOnce(Signal) -> SignalInfo) -> CallResult {
        if signal != 0 {
            self.kernel.send_signal(target, info(Signal::new(signal)?))?;
        }
        Ok(0)
    }

    fn send_from_here(&mut self, target: Target, signal: i32, code: i32) -> CallResult {
        let (pid, uid) = (self.pid, self.kernel.uid);
        self.send(target, signal, |signal| SignalInfo::from_process(signal, code, pid, uid))
    }

    pub(super) fn kill(&mut self, pid: i32, signal: i32) -> CallResult {
        let processes = &self.kernel.processes;
        let targets: Vec<Pid> = match pid {
            // It exists, but is the host's.
            1.. if pid as Pid == LAUNCHER_PID => return Ok(require(signal == 0, Errno::EPERM).map(|()| 0)?),
            1.. => vec![self.named_process(pid)?],
            0 => processes.members(self.process().family.group).collect(),
            -1 => processes.ids().filter(|&pid| pid != self.pid).collect(),
            _ => processes.members(pid.unsigned_abs()).collect(),
        };
        let results: Vec<_> = targets
            .into_iter()
            .map(|pid| self.send_from_here(Target::Process(pid), signal, SignalInfo::SI_USER))
            .collect();
        results.into_iter().reduce(Result::or).unwrap_or(Err(Errno::ESRCH.into()))
    }

    /// The thread `tid`, which must be in the process `pid` if that is given.
    fn thread_target(&self, pid: Option<i32>, tid: i32) -> Result<Target, Errno> {
        require(tid > 0 && pid.is_none_or(|pid| pid > 0), Errno::EINVAL)?;
        let owner = self.kernel.scheduler.process_of(tid as Tid).ok_or(Errno::ESRCH)?;
        require(pid.is_none_or(|pid| pid as Pid == owner), Errno::ESRCH).map(|()| Target::Thread(tid as Tid))
    }

    pub(super) fn tgkill(&mut self, pid: Option<i32>, tid: i32, signal: i32) -> CallResult {
        self.send_from_here(self.thread_target(pid, tid)?, signal, SignalInfo::SI_TKILL)
    }

    pub(super) fn rt_sigqueueinfo(&mut self, pid: i32, signal: i32, info: VirtAddr) -> CallResult {
        require(pid > 0, Errno::ESRCH)?;
        self.send_given(Target::Process(self.named_process(pid)?), signal, info)
    }

    pub(super) fn rt_tgsigqueueinfo(
        &mut self,
        pid: i32,
        tid: i32,
        signal: i32,
        info: VirtAddr,
    ) -> CallResult {
        self.send_given(self.thread_target(Some(pid), tid)?, signal, info)
    }

    fn send_given(&mut self, target: Target, signal: i32, info: VirtAddr) -> CallResult {
        let (code, details) = (self.read_u32(info + 4)? as i32, self.read_words(info + 16)?);
        // No process may pose to another as the kernel or as `kill`.
        let is_plain = code < 0 && code != SignalInfo::SI_TKILL;
        require(is_plain || self.kernel.process_of(target) == Some(self.pid), Errno::EPERM)?;
        self.send(target, signal, |signal| SignalInfo { signal, code, details })
    }

    pub(super) fn signalfd(&mut self, fd: Fd, set: VirtAddr, size: u64, flags: u32) -> CallResult {
        let set = self.read_signal_set(set, size)?;
        if fd == -1 {
            return self.open_internal(Object::Signals(set), flags);
        }
        match &mut self.file_mut(fd)?.object {
            Object::Signals(wanted) => *wanted = set,
            _ => return Err(Errno::EINVAL.into()),
        }
        self.kernel.notify(WaitKey::Signal(self.pid));
        Ok(fd as u64)
    }

    pub(super) fn read_signals(&mut self, fd: Fd, wanted: SignalSet, buffers: &Buffers) -> CallResult {
        require(buffers.length() >= INFO_SIZE, Errno::EINVAL)?;
        let room = self.room_in(buffers)?.max(INFO_SIZE) / INFO_SIZE;
        let taken = (0..room).map_while(|_| self.kernel.take_signal(self.tid, wanted));
        let bytes: Vec<_> = taken.flat_map(|info| info.to_descriptor_record().0).collect();
        if bytes.is_empty() { self.would_block(fd, 0) } else { self.deliver(buffers, &bytes) }
    }
}
