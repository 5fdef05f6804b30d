//! What descriptors and paths lead to, and the input and output on their way from and to the host.

pub mod aliases;
pub mod descriptors;
pub mod held;
pub mod input;
pub mod line_discipline;
pub mod sockets;
pub mod sysroot;
pub mod terminals;
