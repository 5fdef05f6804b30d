//! A line of `/proc/PID/maps`, for the guest and for gdb.

use std::path::Path;

use crate::linux::loader::{STACK_TOP, TRAMPOLINE};
use crate::memory::Mapping;

/// What a mapping shows, as far as the caller knows.
pub enum Mapped<'a> {
    File { path: &'a Path, inode: usize },
    Heap,
    Other,
}

pub fn maps_line(mapping: &Mapping, mapped: Mapped<'_>) -> String {
    let Mapping { start, end, permissions, source, window } = mapping;
    let flag = |(bit, letter)| if permissions.bits() & bit != 0 { letter } else { '-' };
    let flags: String = [(1, 'r'), (2, 'w'), (4, 'x')].into_iter().map(flag).collect();
    let sharing = if window.is_some_and(|window| window.is_shared) { 's' } else { 'p' };
    let offset = source.as_ref().map_or(0, |source| source.offset);
    let (inode, name) = match mapped {
        Mapped::File { path, inode } => (inode, path.to_string_lossy()),
        _ if *end == STACK_TOP => (0, "[stack]".into()),
        _ if *start == TRAMPOLINE => (0, "[sigpage]".into()),
        Mapped::Heap => (0, "[heap]".into()),
        Mapped::Other => (0, "".into()),
    };
    let line = format!("{:08x}-{:08x} {flags}{sharing} {offset:08x} 00:00 {inode} ", start.0, end.0);
    if name.is_empty() { line + "\n" } else { format!("{line:73}{name}\n") }
}
