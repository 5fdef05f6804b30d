//! Processes and threads: what they are, where they run, what they do to each other, and how they end.

pub mod exit;
pub mod family;
pub mod ids;
pub mod pool;
pub mod process;
pub mod scheduler;
pub mod thread;
