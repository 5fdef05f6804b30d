//! User-mode MIPS64r2 with the Loongson-3 extensions, little-endian. No I/O and no timing.

mod environment;
mod fcsr;
mod registers;

pub use environment::{Access, Environment, Flow, Trap};
pub use fcsr::Fcsr;
pub use registers::Registers;
