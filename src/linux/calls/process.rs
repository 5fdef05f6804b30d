//! Identity, limits and usage. The machine that the guest sees is the same on every host.

use rand_chacha::rand_core::RngCore;

use super::transfer::UNVERIFIED_COPY_LIMIT;
use crate::linux::abi::description::SystemNames;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::record::Record;
use crate::linux::entry::{CallResult, Entry, PORTION};
use crate::linux::files::descriptors::Device;
use crate::linux::memory::buffers::Buffers;
use crate::linux::tasks::process::{RLIMIT_CPU, RLIMIT_STACK, Usage};
use crate::linux::time::clock::{Clock, SECOND, TICK, timeval};
use crate::units::VirtAddr;

const RUSAGE_SELF: i32 = 0;
const RUSAGE_CHILDREN: i32 = -1;
const RUSAGE_THREAD: i32 = 1;

/// A guest can set its user or group only to what it is already. −1 leaves one as it is.
pub fn keep_id(id: u32, wanted: &[u64]) -> CallResult {
    require(wanted.iter().all(|&wanted| [id, u32::MAX].contains(&(wanted as u32))), Errno::EPERM)?;
    Ok(0)
}

impl Entry<'_> {
    pub(super) fn report_ids(&mut self, id: u32, addresses: [u64; 3]) -> CallResult {
        for address in addresses {
            self.write_u32(VirtAddr(address), id)?;
        }
        Ok(0)
    }

    pub(super) fn uname(&mut self, address: VirtAddr) -> CallResult {
        let SystemNames { system, node, release, version, machine, domain } = self.system_names();
        let fields = [system, node, release, version, machine, domain]
            .map(|name| Record::default().bytes(name.as_bytes()).pad_to(65).0);
        self.write_bytes(address, &fields.concat())?;
        Ok(0)
    }

    pub(super) fn sysinfo(&mut self, address: VirtAddr) -> CallResult {
        let (uptime, memory) =
            (self.kernel.read_clock(Clock::Monotonic) / SECOND, self.kernel.parameters.memory_limit);
        let up_to_swap = Record::default().words(&[uptime, 0, 0, 0, memory, memory]).pad_to(80);
        let record =
            up_to_swap.u16(self.kernel.scheduler.thread_count() as u16).pad_to(104).u32(1).pad_to(112);
        self.write_bytes(address, &record.0)?;
        Ok(0)
    }

    pub(super) fn prlimit(&mut self, pid: i32, resource: u32, new: VirtAddr, old: VirtAddr) -> CallResult {
        let pid = self.named_process(pid)?;
        let new = self.read_optional(new)?;
        let limit = self.kernel.processes[pid].limits.get_mut(resource as usize).ok_or(Errno::EINVAL)?;
        let previous = *limit;
        if let Some([soft, hard]) = new {
            require(soft <= hard, Errno::EINVAL)?;
            require(hard <= previous[1], Errno::EPERM)?;
            *limit = [soft, hard];
            match resource as usize {
                RLIMIT_STACK if pid == self.pid => self.resize_stack(soft),
                RLIMIT_CPU if self.kernel.processes[pid].is_alive() => self.kernel.enforce_cpu_limit(pid),
                _ => {}
            }
        }
        self.write_optional(old, &previous)?;
        Ok(0)
    }

    /// As a `struct rusage`. All time counts as user time.
    pub(super) fn write_usage(&mut self, address: VirtAddr, usage: Usage) -> Result<(), Errno> {
        let times =
            Record::default().words(&timeval(self.kernel.frequency.nanoseconds(usage.cycles))).pad_to(32);
        self.write_bytes(address, &times.u64(usage.peak_resident >> 10).pad_to(144).0)
    }

    pub(super) fn getrusage(&mut self, who: i32, address: VirtAddr) -> CallResult {
        let usage = match who {
            RUSAGE_SELF => self.usage_of(self.pid),
            RUSAGE_THREAD => {
                Usage { cycles: self.kernel.scheduler.thread_cycles(self.tid), ..self.usage_of(self.pid) }
            }
            RUSAGE_CHILDREN => self.process().family.children_usage,
            _ => return Err(Errno::EINVAL.into()),
        };
        self.write_usage(address, usage)?;
        Ok(0)
    }

    pub(super) fn times(&mut self, address: VirtAddr) -> CallResult {
        let usages = [self.kernel.usage(self.pid), self.process().family.children_usage];
        let [own, children] = usages.map(|usage| self.kernel.ticks(usage.cycles));
        self.write_optional(address, &[own, 0, children, 0])?;
        Ok(self.kernel.read_clock(Clock::Monotonic) / TICK)
    }

    pub(super) fn getrandom(&mut self, address: VirtAddr, length: u64, flags: u32) -> CallResult {
        // The flags for random and for insecure bytes exclude each other.
        require(flags < 6, Errno::EINVAL)?;
        self.read_device(Device::Random, &Buffers::one(address, length))
    }

    pub(super) fn read_device(&mut self, device: Device, buffers: &Buffers) -> CallResult {
        /// Linux has had the same bound on one read of random bytes.
        const RANDOM_READ_LIMIT: u64 = (32 << 20) - 1;
        if device == Device::Null {
            return Ok(0);
        }
        let most = if device == Device::Random { RANDOM_READ_LIMIT } else { u64::MAX };
        let (total, done) = (self.room_in(buffers)?.min(most), self.progress());
        if total > UNVERIFIED_COPY_LIMIT && !self.is_retry() {
            return Err(self.retry_after_commit().into());
        }
        let mut bytes = vec![0; total.saturating_sub(done).min(PORTION) as usize];
        if device == Device::Random {
            self.kernel.random.fill_bytes(&mut bytes);
        }
        self.scatter(buffers, done, &bytes)?;
        let done = done + bytes.len() as u64;
        if done < total { Err(self.next_portion(done)) } else { Ok(done) }
    }
}
