//! The guest's memory: address spaces, what is mapped in them, and the frames behind that.
//!
//! Each process has a *space*. So has each object that processes can share, such as a file: no core
//! runs in that one, and processes see it through *windows*. A page's *home* is its place in the
//! space that owns it, and is the same in both groups. Its *frame* is where one group happens to
//! keep it. So the caches speak of frames, and logs and checkpoints of homes.

mod forced;
mod frames;
mod line_set;
mod mappings;
mod spaces;

use std::ops::Range;

pub use forced::Forced;
pub use frames::Frame;
pub use line_set::{CodeLines, LineSet, WrittenLines};
pub use mappings::{FileSource, MapChange, Mapping, Mappings, Permissions, Window};
use rustc_hash::FxHashMap;
pub use spaces::{Memory, Originals, Touch, Translation};

use crate::units::{SpaceId, VirtAddr};

/// The unit of mappings and frames. The guest may be told of a larger one.
pub const PAGE_SIZE: u64 = 4096;

/// One past the highest user address: 40 bits, as Linux gives an n64 process by default.
pub const ADDRESS_LIMIT: u64 = 1 << 40;

pub const EVERYWHERE: Range<VirtAddr> = VirtAddr(0)..VirtAddr(ADDRESS_LIMIT);

/// An address with its space, in one number. Those of the first space are the plain addresses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SpaceAddr(pub u64);

impl SpaceAddr {
    /// `address` is below `ADDRESS_LIMIT`.
    #[inline]
    pub fn new(space: SpaceId, address: VirtAddr) -> SpaceAddr {
        SpaceAddr(u64::from(space.0) * ADDRESS_LIMIT + address.0)
    }

    #[inline]
    pub fn page(self) -> SpaceAddr {
        SpaceAddr(self.0 & !(PAGE_SIZE - 1))
    }

    /// The line of `size` bytes in this page that holds `address`, if this is its page.
    #[inline]
    pub fn line(self, address: VirtAddr, size: u64) -> SpaceAddr {
        SpaceAddr(self.0 + (address.0 & (PAGE_SIZE - size)))
    }

    #[inline]
    pub fn space(self) -> SpaceId {
        SpaceId((self.0 / ADDRESS_LIMIT) as u32)
    }

    #[inline]
    pub fn address(self) -> VirtAddr {
        VirtAddr(self.0 % ADDRESS_LIMIT)
    }
}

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
    let numbers = range.start.0 / PAGE_SIZE..range.end.0.div_ceil(PAGE_SIZE);
    if numbers.end.saturating_sub(numbers.start) <= table.len() as u64 {
        return numbers.filter(|number| table.contains_key(number)).collect();
    }
    let mut found: Vec<u64> = table.keys().copied().filter(|number| numbers.contains(number)).collect();
    found.sort_unstable();
    found
}

/// Moves the entries of a table by page number with their pages, if `change` moves any.
fn move_pages<T>(table: &mut FxHashMap<u64, T>, change: &MapChange) {
    if let MapChange::Move { from, to, .. } = *change {
        for number in pages_within(table, change.altered()) {
            if let Some(entry) = table.remove(&number) {
                table.insert(number - from.0 / PAGE_SIZE + to.0 / PAGE_SIZE, entry);
            }
        }
    }
}
