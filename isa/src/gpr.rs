//! The general registers, as the n64 ABI names them.

/// By number.
pub const NAMES: [&str; 32] = [
    "zero", "at", "v0", "v1", "a0", "a1", "a2", "a3", "a4", "a5", "a6", "a7", "t0", "t1", "t2", "t3", "s0",
    "s1", "s2", "s3", "s4", "s5", "s6", "s7", "t8", "t9", "k0", "k1", "gp", "sp", "fp", "ra",
];

/// A system call's number, and then its result.
pub const V0: usize = 2;
/// A second result.
pub const V1: usize = 3;
/// The first of eight arguments.
pub const A0: usize = 4;
/// After a system call, whether it failed.
pub const A3: usize = 7;
/// The address of the function that is being called.
pub const T9: usize = 25;
/// The stack pointer.
pub const SP: usize = 29;
/// The frame pointer.
pub const FP: usize = 30;
/// The return address.
pub const RA: usize = 31;
