//! Advisory file locks, among the guest's own open files. Other host processes do not see them.

use crate::linux::descriptors::{Fd, Lock, Object};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::errno::{Errno, require};
use crate::linux::ids::{Channel, PID, WaitKey};
use crate::linux::record::Record;
use crate::linux::thread::{OnSignal, Wait};
use crate::units::VirtAddr;

const F_RDLCK: u16 = 0;
const F_WRLCK: u16 = 1;
const F_UNLCK: u16 = 2;

const LOCK_SH: u32 = 1;
const LOCK_EX: u32 = 2;
const LOCK_NB: u32 = 4;
const LOCK_UN: u32 = 8;

const LOCK_LIMIT: usize = 4096;
/// One past the last byte that an `off_t` can name.
const OFFSET_LIMIT: u64 = 1 << 63;

fn overlap(a: &Lock, b: &Lock) -> bool {
    a.file == b.file && a.is_flock == b.is_flock && a.start < b.end && b.start < a.end
}

impl Entry<'_> {
    fn conflict(&self, wanted: &Lock) -> Option<&Lock> {
        let conflicts =
            |held: &&Lock| held.owner != wanted.owner && (held.is_exclusive || wanted.is_exclusive);
        self.kernel.descriptors.locks.iter().filter(|held| overlap(held, wanted)).find(conflicts)
    }

    /// Takes `lock`, or unless `take` gives up its range.
    fn change_lock(&mut self, lock: Lock, take: bool, wait: bool) -> CallResult {
        if take && self.conflict(&lock).is_some() {
            require(wait, Errno::EAGAIN)?;
            return Err(Wait::on([WaitKey::FileLock], OnSignal::RestartIfAsked).into());
        }
        let locks = &mut self.kernel.descriptors.locks;
        let is_replaced = |held: &Lock| held.owner == lock.owner && overlap(held, &lock);
        let splits = |held: &Lock| is_replaced(held) && held.start < lock.start && lock.end < held.end;
        let added = usize::from(take) + usize::from(locks.iter().any(splits));
        require(locks.len() + added <= LOCK_LIMIT, Errno::ENOLCK)?;
        let replaced: Vec<_> = locks.extract_if(.., |held| is_replaced(held)).collect();
        for held in replaced {
            let remnants = [Lock { end: lock.start, ..held.clone() }, Lock { start: lock.end, ..held }];
            locks.extend(remnants.into_iter().filter(|remnant| remnant.start < remnant.end));
        }
        locks.extend(take.then_some(lock));
        self.kernel.scheduler.wake_all(WaitKey::FileLock);
        Ok(0)
    }

    pub(super) fn drop_locks(&mut self, chosen: impl Fn(&Lock) -> bool) {
        if self.kernel.descriptors.locks.extract_if(.., |lock| chosen(lock)).count() > 0 {
            self.kernel.scheduler.wake_all(WaitKey::FileLock);
        }
    }

    /// Closing any descriptor of a file ends the process's record locks on it.
    pub(super) fn unlock_on_close(&mut self, fd: Fd) {
        if let Ok(Object::File(file)) = self.kernel.descriptors.get(fd).map(|open| &open.object) {
            let id = file.id;
            self.drop_locks(|lock| lock.owner.is_none() && lock.file == id);
        }
    }

    pub(super) fn flock(&mut self, fd: Fd, operation: u32) -> CallResult {
        let kind = operation & !LOCK_NB;
        require(matches!(kind, LOCK_SH | LOCK_EX | LOCK_UN), Errno::EINVAL)?;
        let (file, owner) = (self.descriptor_metadata(fd)?.id, Some(self.kernel.descriptors.channel(fd)?));
        let lock =
            Lock { file, owner, is_flock: true, is_exclusive: kind == LOCK_EX, start: 0, end: u64::MAX };
        self.change_lock(lock, kind != LOCK_UN, operation & LOCK_NB == 0)
    }

    /// Reads a `struct flock`: the lock, and its `l_type`.
    fn read_record_lock(
        &mut self,
        fd: Fd,
        owner: Option<Channel>,
        address: VirtAddr,
    ) -> Result<(Lock, u16), Errno> {
        let [kind_and_whence, start, length] = self.read_words(address)?;
        let (kind, length, metadata) = (kind_and_whence as u16, length as i64, self.descriptor_metadata(fd)?);
        let origins = [0, self.kernel.descriptors.get(fd)?.offset, metadata.size];
        let origin = origins.get(usize::from((kind_and_whence >> 16) as u16));
        let from =
            (*origin.ok_or(Errno::EINVAL)? as i64).checked_add(start as i64).ok_or(Errno::EOVERFLOW)?;
        let from = u64::try_from(from).or(Err(Errno::EINVAL))?;
        let to = if length == 0 { u64::MAX } else { from.checked_add_signed(length).ok_or(Errno::EINVAL)? };
        require(length == 0 || to <= OFFSET_LIMIT, Errno::EOVERFLOW)?;
        require(kind <= F_UNLCK, Errno::EINVAL)?;
        let (start, end) = (from.min(to), from.max(to));
        Ok((
            Lock { file: metadata.id, owner, is_flock: false, is_exclusive: kind == F_WRLCK, start, end },
            kind,
        ))
    }

    pub(super) fn set_record_lock(
        &mut self,
        fd: Fd,
        owner: Option<Channel>,
        address: VirtAddr,
        wait: bool,
    ) -> CallResult {
        let (lock, kind) = self.read_record_lock(fd, owner, address)?;
        let open = self.kernel.descriptors.get(fd)?;
        require(
            (kind != F_RDLCK || open.is_readable()) && (kind != F_WRLCK || open.is_writable()),
            Errno::EBADF,
        )?;
        self.change_lock(lock, kind != F_UNLCK, wait)
    }

    pub(super) fn test_record_lock(
        &mut self,
        fd: Fd,
        owner: Option<Channel>,
        address: VirtAddr,
    ) -> CallResult {
        let (wanted, kind) = self.read_record_lock(fd, owner, address)?;
        require(kind != F_UNLCK, Errno::EINVAL)?;
        let answer = match self.conflict(&wanted) {
            None => Record::default().u16(F_UNLCK),
            Some(held) => {
                (Record::default().u16(if held.is_exclusive { F_WRLCK } else { F_RDLCK }).pad_to(8))
                    .words(&[held.start, if held.end == u64::MAX { 0 } else { held.end - held.start }])
                    .u32(if held.owner.is_some() { u32::MAX } else { PID })
            }
        };
        self.write_bytes(address, &answer.0)?;
        Ok(0)
    }
}
