//! Advisory file locks, among the guest's own processes. The host's do not see them.

use std::sync::Arc;

use crate::linux::Kernel;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::record::Record;
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::{Fd, Lock, LockOwner};
use crate::linux::host::FileId;
use crate::linux::tasks::ids::{Pid, WaitKey};
use crate::linux::tasks::thread::{OnSignal, Wait};
use crate::units::VirtAddr;

const F_RDLCK: u16 = 0;
const F_WRLCK: u16 = 1;
const F_UNLCK: u16 = 2;

const LOCK_SH: u32 = 1;
const LOCK_EX: u32 = 2;
const LOCK_NB: u32 = 4;
const LOCK_UN: u32 = 8;

/// The most on one file.
const LOCK_LIMIT: usize = 4096;
/// One past the last byte that an `off_t` can name.
const OFFSET_LIMIT: u64 = 1 << 63;
/// A longer circle of waiting processes goes unnoticed, as in Linux.
const CIRCLE_LIMIT: usize = 10;

fn overlap(a: &Lock, b: &Lock) -> bool {
    a.is_flock == b.is_flock && a.start < b.end && b.start < a.end
}

impl Kernel {
    fn locks_on(&self, file: FileId) -> &[Lock] {
        self.descriptors.locks.get(&file).map_or(&[], |locks| locks)
    }

    fn set_locks(&mut self, file: FileId, locks: Vec<Lock>) {
        if locks.is_empty() {
            self.descriptors.locks.remove(&file);
        } else {
            self.descriptors.locks.insert(file, Arc::new(locks));
        }
        self.scheduler.wake_all(WaitKey::FileLock(file));
    }

    pub(super) fn drop_locks(&mut self, file: FileId, owner: LockOwner) {
        let kept: Vec<_> = self.locks_on(file).iter().copied().filter(|lock| lock.owner != owner).collect();
        if kept.len() < self.locks_on(file).len() {
            self.set_locks(file, kept);
        }
    }

    /// The process whose record lock a thread of `pid` waits for.
    fn lock_awaited_by(&self, pid: Pid) -> Option<Pid> {
        let waits = self.scheduler.threads_of(pid).filter_map(|tid| self.scheduler.thread(tid).wait());
        waits.flat_map(|wait| &wait.keys).find_map(|key| match *key {
            WaitKey::LockHolder(holder) => Some(holder),
            _ => None,
        })
    }
}

impl Entry<'_> {
    fn conflict(&self, file: FileId, wanted: &Lock) -> Option<Lock> {
        let conflicts =
            |held: &Lock| held.owner != wanted.owner && (held.is_exclusive || wanted.is_exclusive);
        self.kernel
            .locks_on(file)
            .iter()
            .copied()
            .filter(|held| overlap(held, wanted))
            .filter(conflicts)
            .min_by_key(|held| held.start)
    }

    fn await_lock(&self, file: FileId, wanted: Lock, held: Lock) -> CallResult {
        let mut keys = vec![WaitKey::FileLock(file)];
        if let (LockOwner::Process(_), LockOwner::Process(holder)) = (wanted.owner, held.owner) {
            let holders = std::iter::successors(Some(holder), |&pid| self.kernel.lock_awaited_by(pid));
            require(holders.take(CIRCLE_LIMIT).all(|pid| pid != self.pid), Errno::EDEADLK)?;
            keys.push(WaitKey::LockHolder(holder));
        }
        Err(Wait::on(keys, OnSignal::RestartIfAsked).into())
    }

    /// Takes `lock`, or unless `take` gives up its range.
    fn change_lock(&mut self, fd: Fd, mut lock: Lock, take: bool, wait: bool) -> CallResult {
        let file = self.descriptor_metadata(fd)?.id;
        if let Some(held) = self.conflict(file, &lock).filter(|_| take) {
            require(wait, Errno::EAGAIN)?;
            if lock.is_flock {
                // Or two that both upgrade would wait for each other.
                self.change_lock(fd, lock, false, false)?;
            }
            return self.await_lock(file, lock, held);
        }
        let (mut locks, range) = (Vec::new(), lock);
        for &held in self.kernel.locks_on(file) {
            let is_own = held.owner == range.owner && held.is_flock == range.is_flock;
            if is_own
                && take
                && held.is_exclusive == range.is_exclusive
                && held.start <= range.end
                && range.start <= held.end
            {
                (lock.start, lock.end) = (lock.start.min(held.start), lock.end.max(held.end));
            } else if is_own && overlap(&held, &range) {
                let remnants = [Lock { end: range.start, ..held }, Lock { start: range.end, ..held }];
                locks.extend(remnants.into_iter().filter(|remnant| remnant.start < remnant.end));
            } else {
                locks.push(held);
            }
        }
        if take || locks[..] != *self.kernel.locks_on(file) {
            if take {
                locks.push(lock);
            }
            require(locks.len() <= LOCK_LIMIT, Errno::ENOLCK)?;
            self.kernel.set_locks(file, locks);
            self.file_mut(fd)?.locked = Some(file);
        }
        Ok(0)
    }

    /// Closing any descriptor of a file ends the process's record locks on it.
    pub(super) fn unlock_on_close(&mut self, fd: Fd) {
        if !self.kernel.descriptors.locks.is_empty()
            && let Ok(metadata) = self.descriptor_metadata(fd)
        {
            self.kernel.drop_locks(metadata.id, LockOwner::Process(self.pid));
        }
    }

    pub(super) fn flock(&mut self, fd: Fd, operation: u32) -> CallResult {
        let kind = operation & !LOCK_NB;
        require(matches!(kind, LOCK_SH | LOCK_EX | LOCK_UN), Errno::EINVAL)?;
        let owner = LockOwner::OpenFile(self.channel(fd)?);
        let lock = Lock { owner, is_flock: true, is_exclusive: kind == LOCK_EX, start: 0, end: u64::MAX };
        self.change_lock(fd, lock, kind != LOCK_UN, operation & LOCK_NB == 0)
    }

    /// Reads a `struct flock`: the lock, and its `l_type`.
    fn read_record_lock(
        &mut self,
        fd: Fd,
        owner: LockOwner,
        address: VirtAddr,
    ) -> Result<(Lock, u16), Errno> {
        let [kind_and_whence, start, length] = self.read_words(address)?;
        let (kind, length, metadata) = (kind_and_whence as u16, length as i64, self.descriptor_metadata(fd)?);
        let origins = [0, self.file(fd)?.offset, metadata.size];
        let origin = origins.get(usize::from((kind_and_whence >> 16) as u16));
        let from =
            (*origin.ok_or(Errno::EINVAL)? as i64).checked_add(start as i64).ok_or(Errno::EOVERFLOW)?;
        let from = u64::try_from(from).or(Err(Errno::EINVAL))?;
        let to = if length == 0 { u64::MAX } else { from.checked_add_signed(length).ok_or(Errno::EINVAL)? };
        require(length == 0 || to <= OFFSET_LIMIT, Errno::EOVERFLOW)?;
        require(kind <= F_UNLCK, Errno::EINVAL)?;
        let (start, end) = (from.min(to), from.max(to));
        Ok((Lock { owner, is_flock: false, is_exclusive: kind == F_WRLCK, start, end }, kind))
    }

    pub(super) fn set_record_lock(
        &mut self,
        fd: Fd,
        owner: LockOwner,
        address: VirtAddr,
        wait: bool,
    ) -> CallResult {
        let (lock, kind) = self.read_record_lock(fd, owner, address)?;
        let open = self.file(fd)?;
        require(
            (kind != F_RDLCK || open.is_readable()) && (kind != F_WRLCK || open.is_writable()),
            Errno::EBADF,
        )?;
        self.change_lock(fd, lock, kind != F_UNLCK, wait)
    }

    pub(super) fn test_record_lock(&mut self, fd: Fd, owner: LockOwner, address: VirtAddr) -> CallResult {
        let (wanted, kind) = self.read_record_lock(fd, owner, address)?;
        require(kind != F_UNLCK, Errno::EINVAL)?;
        let answer = match self.conflict(self.descriptor_metadata(fd)?.id, &wanted) {
            None => Record::default().u16(F_UNLCK),
            Some(held) => {
                (Record::default().u16(if held.is_exclusive { F_WRLCK } else { F_RDLCK }).pad_to(8))
                    .words(&[held.start, if held.end == u64::MAX { 0 } else { held.end - held.start }])
                    .u32(if let LockOwner::Process(pid) = held.owner { pid } else { u32::MAX })
            }
        };
        self.write_bytes(address, &answer.0)?;
        Ok(0)
    }
}
