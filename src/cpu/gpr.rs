//! The integer registers, as the n64 ABI names them.

/// A system call's number, and then its result.
pub const V0: usize = 2;
/// The first of eight arguments.
pub const A0: usize = 4;
pub const SP: usize = 29;
pub const RA: usize = 31;
