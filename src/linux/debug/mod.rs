//! What the kernel offers to whoever debugs a guest: core files, traced calls and stops.

pub mod core_file;
pub mod strace;
pub mod traces;
pub mod tracing;
