//! Scoreboards: a row of a plugin's own data for each vCPU.

use std::sync::atomic::{AtomicU32, Ordering};

use super::registry::{fail, registry};
use crate::cpu::Counter;

/// One more than the highest index that a vCPU has had. Every scoreboard has that many rows, or more.
static VCPU_COUNT: AtomicU32 = AtomicU32::new(0);

/// Plugins keep the addresses of rows, which QEMU moves only once there are more vCPUs than this.
const FIRST_ROWS: usize = 16;

/// `struct qemu_plugin_scoreboard`.
pub struct Scoreboard {
    /// Where `storage` is. Probes read it afresh each time, so they outlive a move.
    rows: *mut u8,
    row_size: usize,
    /// In units that align the first row as `malloc` would.
    storage: Vec<u128>,
}

/// A scoreboard that `create` has made and `free` has not freed.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Handle(*mut Scoreboard);

// SAFETY: scoreboards are used only by the thread that runs the plugins.
unsafe impl Send for Handle {}

/// `qemu_plugin_u64`: the same field of every row.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Column {
    scoreboard: Handle,
    offset: usize,
}

pub fn vcpu_count() -> u32 {
    VCPU_COUNT.load(Ordering::Relaxed)
}

pub fn make_room_for(vcpu: u32) {
    VCPU_COUNT.fetch_max(vcpu + 1, Ordering::Relaxed);
    for scoreboard in &registry().scoreboards {
        scoreboard.grow();
    }
}

impl Handle {
    pub fn create(row_size: usize) -> Handle {
        let empty = Scoreboard { rows: std::ptr::null_mut(), row_size, storage: Vec::new() };
        let handle = Handle(Box::into_raw(Box::new(empty)));
        handle.grow();
        registry().scoreboards.push(handle);
        handle
    }

    pub fn free(self) {
        let scoreboards = &mut registry().scoreboards;
        if let Some(index) = scoreboards.iter().position(|&other| other == self) {
            scoreboards.swap_remove(index);
            // SAFETY: `create` made it from a box, and it was still listed.
            drop(unsafe { Box::from_raw(self.0) });
        }
    }

    fn grow(self) {
        // SAFETY: the handle is live, and no plugin runs meanwhile.
        let scoreboard = unsafe { &mut *self.0 };
        let rows = (vcpu_count() as usize).next_power_of_two().max(FIRST_ROWS);
        scoreboard.storage.resize((rows * scoreboard.row_size).div_ceil(size_of::<u128>()), 0);
        scoreboard.rows = scoreboard.storage.as_mut_ptr().cast();
    }

    pub fn row(self, vcpu: u32) -> *mut u8 {
        // SAFETY: the handle is live.
        let Scoreboard { rows, row_size, .. } = *unsafe { &*self.0 };
        if vcpu >= vcpu_count() {
            fail(format!(
                "a plugin asked for a scoreboard's row {vcpu}, and no such vCPU has started; \
                 keep the index below qemu_plugin_num_vcpus()"
            ));
            return rows;
        }
        rows.wrapping_add(vcpu as usize * row_size)
    }
}

impl Column {
    pub fn counter(self) -> Counter {
        let Column { scoreboard: Handle(scoreboard), offset } = self;
        // SAFETY: the handle is live.
        unsafe {
            Counter::PerThread {
                rows: &raw const (*scoreboard).rows,
                row_size: (*scoreboard).row_size,
                offset,
            }
        }
    }

    fn cell(self, vcpu: u32) -> *mut u64 {
        self.scoreboard.row(vcpu).wrapping_add(self.offset).cast()
    }

    pub fn get(self, vcpu: u32) -> u64 {
        // SAFETY: the plugin says that its rows have a `uint64_t` at this offset.
        unsafe { self.cell(vcpu).read_unaligned() }
    }

    pub fn set(self, vcpu: u32, value: u64) {
        // SAFETY: as in `get`.
        unsafe { self.cell(vcpu).write_unaligned(value) }
    }
}
