//! Reading and writing guest registers in translated code, and folding results into the checksum.

use iced_x86::Register::{self, R13D, RAX};

use super::assembler::{Operand, dword, emit};
use super::emitter::{Emitter, home};
use super::runtime::CHECKSUM;
use crate::settings::ChecksumKind;

impl Emitter<'_> {
    pub fn gpr(&self, number: usize) -> Operand {
        self.host(number).map_or(home(number), Operand::Register)
    }

    /// The guest register in a host register: its own, or else `scratch`.
    pub fn gpr_in(&mut self, number: usize, scratch: Register) -> Register {
        self.host(number).unwrap_or_else(|| {
            self.a.load(scratch, home(number));
            scratch
        })
    }

    /// Where to compute a value for guest register `number`.
    pub fn result_register(&self, number: usize) -> Register {
        self.host(number).unwrap_or(RAX)
    }

    pub fn set_gpr(&mut self, number: usize, value: Register) {
        if number == 0 {
            return;
        }
        if let Some(host) = self.host(number) {
            self.a.load(host, value);
        }
        self.set_home(number, value);
    }

    /// Writes a result to a guest register in memory, and folds it.
    pub fn set_home(&mut self, number: usize, value: Register) {
        emit!(self.a, Mov_rm64_r64, home(number), value);
        self.fold_value(value);
    }

    pub fn has_checksum(&self) -> bool {
        self.target.rules.checksum.is_some()
    }

    pub fn fold_value(&mut self, value: Register) {
        match self.target.rules.checksum {
            Some(ChecksumKind::Crc32c) => emit!(self.a, Crc32_r64_rm64, CHECKSUM, value),
            Some(ChecksumKind::Xor32) => emit!(self.a, Xor_r32_rm32, R13D, dword(value)),
            None => {}
        }
    }

    pub fn folds_addresses(&self) -> bool {
        self.target.rules.checksum == Some(ChecksumKind::Crc32c)
    }

    pub fn fold_address(&mut self, address: Register) {
        if self.folds_addresses() {
            self.fold_value(address);
        }
    }
}
