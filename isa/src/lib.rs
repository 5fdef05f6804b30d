//! User-mode MIPS64r2 with the Loongson-3 extensions, little-endian. No I/O and no timing.
//!
//! [`decode`] turns a word into an [`Instruction`], and [`execute`] applies one to a thread's
//! [`Registers`] and the [`Environment`] around them.

mod decode;
mod environment;
mod execute;
mod fcsr;
mod float;
mod foreign;
pub mod gpr;
mod instruction;
mod registers;
mod table;
mod text;

pub use decode::decode;
pub use environment::{Access, Environment, Flow, Trap};
pub use execute::execute;
pub use fcsr::Fcsr;
pub use foreign::{ForeignExtension, foreign_extension};
pub use instruction::{Instruction, RegisterSet};
pub use registers::Registers;
pub use table::{Address, Class, Extension, Op, Operand, Row};
pub use text::{loongson_text, register_name, table_text};
