//! Guest addresses and code, as a person reads them.

mod disassembly;
mod file;
mod names;

pub use disassembly::Disassembler;
pub use file::Symbols;
pub use names::{Names, demangle};
