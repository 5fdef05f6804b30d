//! How n64 returns from a system call.

use reptfd_isa::Registers;
use reptfd_isa::gpr::{A3, V0};

use super::errno::Errno;

/// The `Status` register: user mode with 64-bit addresses, and 32 floating-point registers of 64 bits.
pub const USER_STATUS: u64 = 0x2400_0030;

/// Returns from a system call: `a3` says whether `v0` is a value or an error number.
pub fn set_result(registers: &mut Registers, result: Result<u64, Errno>) {
    registers.gpr[V0] = result.unwrap_or_else(|error| u64::from(error.0));
    registers.gpr[A3] = u64::from(result.is_err());
    registers.advance();
}
