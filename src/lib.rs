//! A MIPS64 user-mode emulator that protects programs as RepTFD does.

mod chip;
#[doc(hidden)]
pub mod cli;
mod cpu;
mod debug;
mod fault;
mod linux;
mod machine;
mod memory;
mod protect;
mod random;
mod settings;
mod symbols;
mod text;
mod units;
