//! A MIPS64 user-mode emulator that protects programs as RepTFD does.

mod linux;
mod memory;
mod units;
