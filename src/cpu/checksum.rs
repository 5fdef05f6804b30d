//! Folding what instructions do into four bytes.
//!
//! CRC-32C depends on order and catches every error of up to three bits in one checksum's worth of
//! results, which XOR does not. Recordings hold these values, so the folding can never change.

use crate::settings::ChecksumKind;

/// Folds a value written to a register or to memory.
#[inline(always)]
pub fn value(kind: Option<ChecksumKind>, sum: &mut u32, value: u64) {
    match kind {
        Some(ChecksumKind::Crc32c) => *sum = crc32c(*sum, value),
        Some(ChecksumKind::Xor32) => *sum ^= value as u32,
        None => {}
    }
}

/// Folds a branch's destination, or the address of a store or an `ll`. The paper's checksum does not.
#[inline(always)]
pub fn address(kind: Option<ChecksumKind>, sum: &mut u32, address: u64) {
    if kind == Some(ChecksumKind::Crc32c) {
        *sum = crc32c(*sum, address);
    }
}

#[inline(always)]
fn crc32c(sum: u32, value: u64) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("sse4.2") {
        let mut sum = u64::from(sum);
        // SAFETY: the host has the instruction, and it touches only these registers. The intrinsic
        // would not be inlined here.
        unsafe {
            std::arch::asm!("crc32 {}, {}", inout(reg) sum, in(reg) value, options(pure, nomem, nostack))
        };
        return sum as u32;
    }
    portable_crc32c(sum, value)
}

fn portable_crc32c(sum: u32, value: u64) -> u32 {
    !crc32c::crc32c_append(!sum, &value.to_le_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_host_folds_alike() {
        for (sum, value) in [(0, 1), (0xdead_beef, 0), (7, u64::MAX), (u32::MAX, 0x0123_4567_89ab_cdef)] {
            assert_eq!(crc32c(sum, value), portable_crc32c(sum, value));
        }
    }
}
