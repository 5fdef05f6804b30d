//! Linux for a tree of n64 processes.
//!
//! A [`Kernel`] is a value: it holds everything that must roll back, and a clone is a checkpoint.
//! Its tables are persistent maps, so a clone costs the same however large they are.
//! It reaches the guest only through a [`Port`] and the world only through a [`Host`], which it
//! may read at any time but which changes only when verified effects are committed.

mod buffers;
mod calls;
mod clock;
mod description;
mod core_file;
mod descriptors;
mod entry;
mod errno;
mod exit;
mod family;
mod held;
mod host;
mod ids;
mod input;
mod kernel;
mod line_discipline;
mod loader;
mod memory;
mod pool;
mod port;
mod process;
mod pseudo_files;
mod record;
mod registers;
mod scheduler;
mod signal;
mod sockets;
mod strace;
mod syscall;
mod sysroot;
mod terminals;
#[cfg(test)]
mod tests;
mod thread;
mod timers;
mod traces;
mod tracing;

pub use calls::{PERF_EVENTS_DISABLE, PERF_EVENTS_ENABLE};
pub use description::Hardware;
pub use exit::{Crash, Termination};
pub use host::{Captured, Effects, Host, HostError};
pub use kernel::{Kernel, Parameters, Status, ThreadView};
pub use loader::{Launch, LoadError};
pub use port::{BadAddress, Port, Stream};
pub use registers::USER_STATUS;
pub use signal::Signal;
pub use strace::{describe_call, describe_result};
pub use syscall::Syscall;
pub use traces::{
    area_name, auxiliary_vector, command_line, entered_handler, handled_signal, interrupted_registers,
    signal_of_trap,
};
