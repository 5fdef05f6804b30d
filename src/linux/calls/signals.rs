//! Calls that set up, send and wait for signals. A guest can signal only itself.

use reptfd_isa::gpr::SP;

use crate::linux::buffers::Buffers;
use crate::linux::descriptors::{Fd, Object};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::errno::{Errno, require};
use crate::linux::ids::{PID, Tid, WaitKey};
use crate::linux::signal::{Action, Signal, SignalInfo, SignalSet, catchable, set_from_words, set_to_words};
use crate::linux::thread::{OnSignal, Wait};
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
        self.thread().signals.pending.set() | self.kernel.signals.pending.set()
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
        let previous = self.kernel.signals.action(signal);
        if let Some([flags, handler, low, high]) = self.read_optional(new)? {
            require(catchable(signal.bit()) != 0, Errno::EINVAL)?;
            let mask = catchable(set_from_words([low, high]));
            *self.kernel.signals.action_mut(signal) = Action { flags: flags as u32, handler, mask };
            if self.kernel.signals.ignores(signal) {
                self.discard_pending(signal);
            }
        }
        let [low, high] = set_to_words(previous.mask);
        self.write_optional(old, &[previous.flags.into(), previous.handler, low, high])?;
        Ok(0)
    }

    fn discard_pending(&mut self, signal: Signal) {
        self.kernel.signals.pending.discard(signal);
        let threads = self.kernel.scheduler.threads();
        let holders = threads.filter(|(_, thread)| thread.signals.pending.set() & signal.bit() != 0);
        for tid in holders.map(|(tid, _)| tid).collect::<Vec<_>>() {
            self.kernel.scheduler.thread_mut(tid).signals.pending.discard(signal);
        }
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
            return Err(Wait::on([WaitKey::Signal], OnSignal::Fail).until(deadline).into());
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
    fn send(
        &mut self,
        target: Option<Tid>,
        signal: i32,
        info: impl FnOnce(Signal) -> SignalInfo,
    ) -> CallResult {
        require(target.is_none_or(|tid| self.kernel.scheduler.exists(tid)), Errno::ESRCH)?;
        if signal != 0 {
            self.kernel.send_signal(target, info(Signal::new(signal)?))?;
        }
        Ok(0)
    }

    fn check_process(&self, pid: i32) -> Result<(), Errno> {
        require(pid as Tid == PID || self.kernel.scheduler.exists(pid as Tid), Errno::ESRCH)
    }

    pub(super) fn kill(&mut self, pid: i32, signal: i32) -> CallResult {
        let is_our_group = pid == 0 || pid == -(PID as i32);
        if !is_our_group {
            self.check_process(pid)?;
        }
        let uid = self.host.identity().uid;
        self.send(None, signal, |signal| SignalInfo::from_self(signal, SignalInfo::SI_USER, uid))
    }

    pub(super) fn tgkill(&mut self, pid: i32, tid: i32, signal: i32) -> CallResult {
        require(pid > 0 && tid > 0, Errno::EINVAL)?;
        require(pid as Tid == PID, Errno::ESRCH)?;
        let uid = self.host.identity().uid;
        self.send(Some(tid as Tid), signal, |signal| SignalInfo::from_self(signal, SignalInfo::SI_TKILL, uid))
    }

    pub(super) fn rt_sigqueueinfo(&mut self, pid: i32, signal: i32, info: VirtAddr) -> CallResult {
        self.check_process(pid)?;
        self.send_given(None, signal, info)
    }

    pub(super) fn rt_tgsigqueueinfo(
        &mut self,
        pid: i32,
        tid: u32,
        signal: i32,
        info: VirtAddr,
    ) -> CallResult {
        require(pid as Tid == PID, Errno::ESRCH)?;
        self.send_given(Some(tid), signal, info)
    }

    fn send_given(&mut self, target: Option<Tid>, signal: i32, info: VirtAddr) -> CallResult {
        let (code, details) = (self.read_u32(info + 4)? as i32, self.read_words(info + 16)?);
        self.send(target, signal, |signal| SignalInfo { signal, code, details })
    }

    pub(super) fn signalfd(&mut self, fd: Fd, set: VirtAddr, size: u64, flags: u32) -> CallResult {
        let set = self.read_signal_set(set, size)?;
        if fd == -1 {
            return self.open_internal(Object::Signals(set), flags);
        }
        match &mut self.kernel.descriptors.get_mut(fd)?.object {
            Object::Signals(wanted) => *wanted = set,
            _ => return Err(Errno::EINVAL.into()),
        }
        self.kernel.notify(WaitKey::Signal);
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
