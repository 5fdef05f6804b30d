//! Linux for a tree of n64 processes.
//!
//! A [`Kernel`] is a value: it holds everything that must roll back, and a clone is a checkpoint.
//! Its tables are persistent maps, so a clone costs the same however large they are.
//! It reaches the guest only through a [`Port`] and the world only through a [`Host`], which it
//! may read at any time but which changes only when verified effects are committed.

mod abi;
mod calls;
mod debug;
mod entry;
mod files;
mod host;
mod kernel;
mod loader;
mod memory;
mod port;
mod pseudo_files;
mod signal;
mod tasks;
#[cfg(test)]
mod tests;
mod time;

pub use abi::description::Hardware;
pub use abi::registers::USER_STATUS;
pub use abi::syscall::Syscall;
pub use calls::{PERF_EVENTS_DISABLE, PERF_EVENTS_ENABLE};
pub use debug::strace::{describe_call, describe_result};
pub use debug::traces::{
    auxiliary_vector, command_line, entered_handler, handled_signal, interrupted_registers, signal_of_trap,
};
pub use host::{Captured, Effects, Host, HostError};
pub use kernel::{Kernel, Parameters, Status, ThreadView};
pub use loader::{Launch, LoadError};
pub use port::{BadAddress, Port, Stream};
pub use pseudo_files::maps::{Mapped, maps_line};
pub use signal::Signal;
pub use tasks::exit::{Crash, Termination};
