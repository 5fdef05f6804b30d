//! The registers that n64's calling conventions name.

use reptfd_isa::Registers;

use super::errno::Errno;

pub const V0: usize = 2;
pub const V1: usize = 3;
pub const A0: usize = 4;
pub const A3: usize = 7;
pub const T9: usize = 25;
pub const SP: usize = 29;
pub const RA: usize = 31;

/// Returns from a system call: `a3` says whether `v0` is a value or an error number.
pub fn set_result(registers: &mut Registers, result: Result<u64, Errno>) {
    registers.gpr[V0] = result.unwrap_or_else(|error| u64::from(error.0));
    registers.gpr[A3] = u64::from(result.is_err());
    registers.advance();
}
