//! The guest's address space: what is mapped, and the bytes behind it.

mod mappings;

pub use mappings::{FileSource, MapChange, Mapping, Mappings, Permissions};

pub const PAGE_SIZE: u64 = 4096;

/// One past the highest user address: 40 bits, as Linux gives an n64 process by default.
pub const ADDRESS_LIMIT: u64 = 1 << 40;
