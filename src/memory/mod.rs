//! The guest's address space: what is mapped, and the bytes behind it.

mod line_set;
mod mappings;
mod pages;

use std::ops::Range;

pub use line_set::LineSet;
pub use mappings::{FileSource, MapChange, Mapping, Mappings, Permissions};
pub use pages::Memory;
use rustc_hash::FxHashMap;

use crate::units::VirtAddr;

pub const PAGE_SIZE: u64 = 4096;

/// One past the highest user address: 40 bits, as Linux gives an n64 process by default.
pub const ADDRESS_LIMIT: u64 = 1 << 40;

pub const EVERYWHERE: Range<VirtAddr> = VirtAddr(0)..VirtAddr(ADDRESS_LIMIT);

/// Cuts `length` bytes at `start` at each multiple of `unit`, a power of two. Gives each piece's
/// address and its place among the bytes.
pub fn pieces(start: VirtAddr, length: usize, unit: u64) -> impl Iterator<Item = (VirtAddr, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let address = start + done as u64;
        let piece = done..length.min(done + (unit - (address.0 & (unit - 1))) as usize);
        done = piece.end;
        (!piece.is_empty()).then_some((address, piece))
    })
}

/// `copy_from_slice`, but spares a line of the default size a call to `memcpy`.
#[inline(always)]
pub fn copy_line(to: &mut [u8], from: &[u8]) {
    match (<&mut [u8; 32]>::try_from(&mut *to), <&[u8; 32]>::try_from(from)) {
        (Ok(to), Ok(from)) => *to = *from,
        _ => to.copy_from_slice(from),
    }
}

/// The keys of a table by page number that lie in `range`, in order. The cost is the smaller of
/// the table and the range, so a huge reservation is cheap.
fn pages_within<T>(table: &FxHashMap<u64, T>, range: Range<VirtAddr>) -> Vec<u64> {
    let numbers = range.start.0 / PAGE_SIZE..range.end.0 / PAGE_SIZE;
    if numbers.end.saturating_sub(numbers.start) <= table.len() as u64 {
        return numbers.filter(|number| table.contains_key(number)).collect();
    }
    let mut found: Vec<u64> = table.keys().copied().filter(|number| numbers.contains(number)).collect();
    found.sort_unstable();
    found
}

/// Makes a table by page number follow a change: entries go, or move, with their pages.
fn follow<T>(table: &mut FxHashMap<u64, T>, change: &MapChange) {
    for number in pages_within(table, change.discarded()) {
        table.remove(&number);
    }
    if let MapChange::Move { from, to, .. } = *change {
        for number in pages_within(table, change.altered()) {
            if let Some(entry) = table.remove(&number) {
                table.insert(number - from.0 / PAGE_SIZE + to.0 / PAGE_SIZE, entry);
            }
        }
    }
}
