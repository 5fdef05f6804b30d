//! Futexes. A kernel entry is atomic, so reading the word and joining the queue cannot be split.

use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::tasks::ids::{FutexKey, WaitKey};
use crate::linux::tasks::thread::{ANY_WAITER, OnSignal, Outcome, Wait};
use crate::linux::time::clock::Clock;
use crate::units::{Cycle, VirtAddr};

const WAIT: u32 = 0;
const WAKE: u32 = 1;
const REQUEUE: u32 = 3;
const CMP_REQUEUE: u32 = 4;
const WAKE_OP: u32 = 5;
const LOCK_PI: u32 = 6;
const UNLOCK_PI: u32 = 7;
const TRYLOCK_PI: u32 = 8;
const WAIT_BITSET: u32 = 9;
const WAKE_BITSET: u32 = 10;
const LOCK_PI2: u32 = 13;
const PRIVATE_FLAG: u32 = 128;
const CLOCK_REALTIME: u32 = 256;

const WAITERS: u32 = 1 << 31;
const OWNER_DIED: u32 = 1 << 30;
const OWNER: u32 = OWNER_DIED - 1;

/// A robust list longer than this is taken to be circular.
const ROBUST_LIST_LIMIT: usize = 2048;

/// A futex word.
#[derive(Clone, Copy)]
struct Word {
    address: VirtAddr,
    key: FutexKey,
}

impl Entry<'_> {
    /// One in a shared mapping is the same futex in every process that maps it, unless `is_private`.
    fn futex_at(&self, address: VirtAddr, is_private: bool) -> Word {
        let shared = self.port.mappings().find(address).filter(|_| !is_private).and_then(|mapping| {
            let window = mapping.window.as_ref().filter(|window| window.is_shared)?;
            Some(FutexKey(window.onto, VirtAddr(window.offset + (address - mapping.start))))
        });
        Word { address, key: shared.unwrap_or(FutexKey(self.space(), address)) }
    }

    /// `fourth` is the address of a time-out for some operations, and a count for others.
    pub(super) fn futex(
        &mut self,
        address: VirtAddr,
        operation: u32,
        value: u32,
        fourth: u64,
        other: VirtAddr,
        last: u32,
    ) -> CallResult {
        require(address.0.is_multiple_of(4), Errno::EINVAL)?;
        let [word, other] =
            [address, other].map(|address| self.futex_at(address, operation & PRIVATE_FLAG != 0));
        let clock = if operation & CLOCK_REALTIME != 0 { Clock::Wall } else { Clock::Monotonic };
        let timeout = VirtAddr(fourth);
        let command = operation & !(PRIVATE_FLAG | CLOCK_REALTIME);
        require(clock != Clock::Wall || matches!(command, WAIT | WAIT_BITSET | LOCK_PI2), Errno::ENOSYS)?;
        match command {
            WAIT_BITSET | WAKE_BITSET if last == 0 => Err(Errno::EINVAL.into()),
            WAIT => self.futex_wait(word, value, timeout, None, ANY_WAITER),
            WAIT_BITSET => self.futex_wait(word, value, timeout, Some(clock), last),
            WAKE => Ok(self.futex_wake(word, value.max(1), ANY_WAITER)),
            WAKE_BITSET => Ok(self.futex_wake(word, value.max(1), last)),
            CMP_REQUEUE if self.read_u32(word.address)? != last => Err(Errno::EAGAIN.into()),
            REQUEUE | CMP_REQUEUE => self.futex_requeue(word, value, other, fourth as u32),
            WAKE_OP => {
                let second_count =
                    if self.apply_operation(other, last)? { (fourth as u32).max(1) } else { 0 };
                Ok(self.futex_wake(word, value.max(1), ANY_WAITER)
                    + self.futex_wake(other, second_count, ANY_WAITER))
            }
            LOCK_PI | LOCK_PI2 => {
                let clock = if command == LOCK_PI { Clock::Wall } else { clock };
                let deadline = self.futex_deadline(timeout, Some(clock))?;
                self.lock_pi(word, Some(deadline))
            }
            TRYLOCK_PI => self.lock_pi(word, None),
            UNLOCK_PI => self.unlock_pi(word),
            _ => Err(Errno::ENOSYS.into()),
        }
    }

    /// The time-out is a reading of `clock`, or with none a duration.
    fn futex_deadline(&mut self, timeout: VirtAddr, clock: Option<Clock>) -> Result<Cycle, Errno> {
        let time = self.read_timeout(timeout)?;
        Ok(self.deadline(time.map(|time| self.kernel.time_to(time, clock))))
    }

    fn futex_wait(
        &mut self,
        word: Word,
        expected: u32,
        timeout: VirtAddr,
        clock: Option<Clock>,
        bitset: u32,
    ) -> CallResult {
        let deadline = self.futex_deadline(timeout, clock)?;
        require(self.read_u32(word.address)? == expected, Errno::EAGAIN)?;
        require(deadline > self.now(), Errno::ETIMEDOUT)?;
        let on_signal = if timeout == VirtAddr(0) { OnSignal::RestartIfAsked } else { OnSignal::Fail };
        let wait = Wait::on([WaitKey::Futex(word.key)], on_signal).until(deadline);
        Err(Wait { bitset, on_deadline: Outcome::Return(Err(Errno::ETIMEDOUT)), ..wait }.into())
    }

    fn futex_wake(&mut self, word: Word, count: u32, bitset: u32) -> u64 {
        let scheduler = &mut self.kernel.scheduler;
        let matches = |&tid: &u32| scheduler.thread(tid).wait().is_some_and(|wait| wait.bitset & bitset != 0);
        let woken: Vec<_> =
            scheduler.waiters(WaitKey::Futex(word.key)).filter(matches).take(count as usize).collect();
        for &tid in &woken {
            scheduler.wake(tid, Outcome::Return(Ok(0)));
        }
        woken.len() as u64
    }

    fn futex_requeue(&mut self, from: Word, wake_count: u32, to: Word, move_count: u32) -> CallResult {
        require((wake_count | move_count) as i32 >= 0 && to.address.0.is_multiple_of(4), Errno::EINVAL)?;
        let woken = self.futex_wake(from, wake_count, ANY_WAITER);
        let scheduler = &mut self.kernel.scheduler;
        let moved: Vec<_> = scheduler.waiters(WaitKey::Futex(from.key)).take(move_count as usize).collect();
        for &tid in &moved {
            scheduler.requeue(tid, WaitKey::Futex(from.key), WaitKey::Futex(to.key));
        }
        Ok(woken + moved.len() as u64)
    }

    /// Updates `word` as `FUTEX_OP` encodes, and returns the comparison with its old value.
    fn apply_operation(&mut self, word: Word, encoded: u32) -> Result<bool, Errno> {
        require(word.address.0.is_multiple_of(4), Errno::EINVAL)?;
        let (operand, reference) = ((encoded << 8) as i32 >> 20, (encoded << 20) as i32 >> 20);
        let operand = if encoded >> 31 != 0 { 1 << (operand & 31) } else { operand };
        let old = self.read_u32(word.address)? as i32;
        let results = [operand, old.wrapping_add(operand), old | operand, old & !operand, old ^ operand];
        let order = old.cmp(&reference);
        let comparisons =
            [order.is_eq(), order.is_ne(), order.is_lt(), order.is_le(), order.is_gt(), order.is_ge()];
        self.write_u32(
            word.address,
            *results.get((encoded >> 28 & 7) as usize).ok_or(Errno::ENOSYS)? as u32,
        )?;
        comparisons.get((encoded >> 24 & 15) as usize).copied().ok_or(Errno::ENOSYS)
    }

    /// Threads have no priorities, so of priority inheritance only the hand-over is left.
    fn lock_pi(&mut self, word: Word, deadline: Option<Cycle>) -> CallResult {
        let value = self.read_u32(word.address)?;
        let owner = value & OWNER;
        if owner == 0 {
            let contended = self.kernel.scheduler.waiters(WaitKey::PiFutex(word.key)).next().is_some();
            self.write_u32(
                word.address,
                self.tid | value & OWNER_DIED | if contended { WAITERS } else { 0 },
            )?;
            return Ok(0);
        }
        require(owner != self.tid, Errno::EDEADLK)?;
        require(self.kernel.scheduler.exists(owner), Errno::ESRCH)?;
        let deadline = deadline.ok_or(Errno::EAGAIN)?;
        require(deadline > self.now(), Errno::ETIMEDOUT)?;
        self.write_u32(word.address, value | WAITERS)?;
        Err(Wait::on([WaitKey::PiFutex(word.key)], OnSignal::Restart).until(deadline).into())
    }

    fn unlock_pi(&mut self, word: Word) -> CallResult {
        require(self.read_u32(word.address)? & OWNER == self.tid, Errno::EPERM)?;
        self.hand_over(word, 0)?;
        Ok(0)
    }

    fn hand_over(&mut self, word: Word, flags: u32) -> Result<(), Errno> {
        let next = self.kernel.scheduler.waiters(WaitKey::PiFutex(word.key)).next();
        self.write_u32(word.address, next.map_or(0, |tid| tid | WAITERS) | flags)?;
        if let Some(tid) = next {
            self.kernel.scheduler.wake(tid, Outcome::Return(Ok(0)));
        }
        Ok(())
    }

    /// For when the thread exits or starts another program.
    pub fn release_futexes(&mut self) {
        // There is nobody left to hear of a bad address.
        _ = self.release_robust_futexes();
        self.thread_mut().robust_list = VirtAddr(0);
        let address = std::mem::take(&mut self.thread_mut().clear_child_tid);
        if address != VirtAddr(0) && self.write_u32(address, 0).is_ok() {
            self.futex_wake(self.futex_at(address, false), 1, ANY_WAITER);
        }
    }

    /// Marks the robust locks that the thread still holds, and wakes a waiter for each.
    fn release_robust_futexes(&mut self) -> Result<(), Errno> {
        let head = self.thread().robust_list;
        let Some([mut link, word_offset, in_progress]) = self.read_optional(head)? else { return Ok(()) };
        // The low bit of a link says that its lock inherits priority.
        let word = |link: u64| VirtAddr(link & !1) + word_offset;
        for _ in 0..ROBUST_LIST_LIMIT {
            if link & !1 == head.0 {
                break;
            }
            let [next] = self.read_words(VirtAddr(link & !1))?;
            if link != in_progress {
                self.abandon(word(link), link & 1 != 0)?;
            }
            link = next;
        }
        if in_progress != 0 && in_progress & 1 == 0 && self.read_u32(word(in_progress))? & OWNER == 0 {
            // The thread had unlocked it, and may not have woken anyone yet.
            self.futex_wake(self.futex_at(word(in_progress), false), 1, ANY_WAITER);
        } else if in_progress != 0 {
            self.abandon(word(in_progress), in_progress & 1 != 0)?;
        }
        Ok(())
    }

    fn abandon(&mut self, address: VirtAddr, inherits_priority: bool) -> Result<(), Errno> {
        let word = self.futex_at(address, false);
        let value = self.read_u32(word.address)?;
        if value & OWNER == self.tid && inherits_priority {
            self.hand_over(word, OWNER_DIED)?;
        } else if value & OWNER == self.tid {
            self.write_u32(word.address, value & WAITERS | OWNER_DIED)?;
            self.futex_wake(word, 1, ANY_WAITER);
        }
        Ok(())
    }
}
