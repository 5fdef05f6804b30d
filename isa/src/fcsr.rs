//! The floating-point control and status register.
//!
//! Host arithmetic gives a result but not whether it was exact. Once the sticky Inexact flag is set,
//! that shows only in the Cause field, which the next operation overwrites and almost nothing reads.
//! So the fast path saves the operation and its operands instead, and a read works Cause out.

use std::fmt;
use std::mem::offset_of;

use crate::float::{Rounding, UNDERFLOW, Unit};
use crate::{Op, Trap};

// The control registers, by number. FCCR, FEXR and FENR are views of parts of the FCSR.
const FIR: usize = 0;
pub(crate) const FCCR: usize = 25;
const FEXR: usize = 26;
const FENR: usize = 28;
pub(crate) const FCSR: usize = 31;

const FLAGS_SHIFT: u32 = 2;
const ENABLES_SHIFT: u32 = 7;
const CAUSE_SHIFT: u32 = 12;

const ROUNDING: u32 = 3;
const FLAGS: u32 = 0x1f << FLAGS_SHIFT;
const ENABLES: u32 = 0x1f << ENABLES_SHIFT;
const CONDITIONS: u32 = 0xfe80_0000;
const WRITABLE: u32 = 0xff83_ffff;

/// The cause that has no enable bit and always traps.
const UNIMPLEMENTED: u32 = 0x20;

/// The floating-point control and status register. Two are equal when they read the same.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Fcsr {
    bits: u32,
    deferred: u32,
    operands: [u64; 3],
}

impl Fcsr {
    /// The FIR of a Loongson-3A1000: 64-bit registers and the S, D, PS, W and L formats.
    pub const IMPLEMENTATION: u32 = 0x0077_0501;

    /// Where the raw `u32` is. Its Cause field means nothing while an operation is deferred.
    pub const BITS_OFFSET: usize = offset_of!(Fcsr, bits);
    /// Where the deferred operation is, as a `u32`: zero for none, or `Op as u32 + 1`.
    pub const DEFERRED_OFFSET: usize = offset_of!(Fcsr, deferred);
    /// Where its operands are, as three `u64`: `fs`, `ft` and `fr`. Those it does not use are ignored.
    pub const OPERANDS_OFFSET: usize = offset_of!(Fcsr, operands);
    /// Marks the deferred operation as a multiply-add that rounded once.
    pub const FUSED: u32 = 1 << 31;

    /// An operation may be deferred when the raw bits under this mask are [`Self::FAST_VALUE`]:
    /// rounding is to nearest, nothing traps or is flushed, and Inexact is already flagged.
    pub const FAST_MASK: u32 = Self::FLUSH | ENABLES | Self::FAST_VALUE | ROUNDING;
    pub const FAST_VALUE: u32 = 1 << FLAGS_SHIFT;
    /// The Cause field.
    pub const CAUSE: u32 = 0x3f << CAUSE_SHIFT;
    /// The FS bit, which replaces subnormal results with zero.
    pub const FLUSH: u32 = 1 << 24;

    /// The bit that holds condition code `cc`, modulo 8.
    #[inline(always)]
    pub const fn condition_bit(cc: usize) -> u32 {
        match cc % 8 {
            0 => 1 << 23,
            cc => 1 << (24 + cc),
        }
    }

    /// The register as `cfc1` reads it.
    pub fn get(&self) -> u32 {
        let index = (self.deferred & !Self::FUSED).checked_sub(1);
        let Some(&op) = index.and_then(|index| Op::ALL.get(index as usize)) else { return self.bits };
        let mut unit = Unit::new(Rounding::Nearest);
        unit.evaluate(op, self.operands, self.deferred & Self::FUSED != 0);
        self.bits & !Self::CAUSE | unit.raised << CAUSE_SHIFT
    }

    /// Replaces the register without raising an exception.
    pub fn set(&mut self, bits: u32) {
        self.bits = bits;
        self.deferred = 0;
    }

    #[inline(always)]
    pub(crate) fn condition(&self, cc: usize) -> bool {
        self.bits & Self::condition_bit(cc) != 0
    }

    #[inline(always)]
    pub(crate) fn set_condition(&mut self, cc: usize, value: bool) {
        let bit = Self::condition_bit(cc);
        self.bits = self.bits & !bit | if value { bit } else { 0 };
    }

    /// Whether the raw bits under [`Self::FAST_MASK`] are [`Self::FAST_VALUE`].
    #[inline(always)]
    pub fn can_defer(&self) -> bool {
        self.bits & Self::FAST_MASK == Self::FAST_VALUE
    }

    /// Ends an operation that raised Inexact or nothing.
    #[inline(always)]
    pub(crate) fn defer<const N: usize>(&mut self, op: Op, fused: bool, operands: [u64; N]) {
        self.deferred = (op as u32 + 1) | if fused { Self::FUSED } else { 0 };
        self.operands[..N].copy_from_slice(&operands);
    }

    /// Ends an operation that raised nothing.
    #[inline(always)]
    pub(crate) fn clear_cause(&mut self) {
        self.bits &= !Self::CAUSE;
        self.deferred = 0;
    }

    /// Ends an operation that raised `exceptions`. One that traps leaves the flags alone.
    pub(crate) fn raise(&mut self, exceptions: u32) -> Result<(), Trap> {
        self.set(self.bits & !Self::CAUSE | exceptions << CAUSE_SHIFT);
        self.trap_if_enabled()?;
        self.bits |= exceptions << FLAGS_SHIFT;
        Ok(())
    }

    /// A software floating-point unit in the modes that this register selects.
    pub(crate) fn unit(&self) -> Unit {
        let modes = [Rounding::Nearest, Rounding::TowardZero, Rounding::Up, Rounding::Down];
        Unit {
            flush: self.bits & Self::FLUSH != 0,
            traps_underflow: self.enables() & UNDERFLOW != 0,
            ..Unit::new(modes[(self.bits & ROUNDING) as usize])
        }
    }

    /// `cfc1`. A register that does not exist reads as zero.
    pub(crate) fn read_control(&self, register: usize) -> u32 {
        match register {
            FIR => Self::IMPLEMENTATION,
            FCCR => self.bits >> 24 & 0xfe | self.bits >> 23 & 1,
            FEXR => self.get() & (Self::CAUSE | FLAGS),
            FENR => self.bits & (ENABLES | ROUNDING) | (self.bits & Self::FLUSH) >> 22,
            FCSR => self.get(),
            _ => 0,
        }
    }

    /// `ctc1`. The manual leaves a write of reserved bits through a view unpredictable; QEMU drops it.
    pub(crate) fn write_control(&mut self, register: usize, value: u32) -> Result<(), Trap> {
        let (field, value) = match register {
            FCCR if value <= 0xff => (CONDITIONS, (value & 0xfe) << 24 | (value & 1) << 23),
            FEXR if value & !WRITABLE == 0 => (Self::CAUSE | FLAGS, value),
            FENR if value & !WRITABLE == 0 => {
                (Self::FLUSH | ENABLES | ROUNDING, value & (ENABLES | ROUNDING) | (value & 4) << 22)
            }
            FCSR => (WRITABLE, value),
            _ => return Ok(()),
        };
        let old = if field & Self::CAUSE == 0 { self.get() } else { self.bits };
        self.set(old & !field | value & field);
        self.trap_if_enabled()
    }

    fn enables(&self) -> u32 {
        (self.bits & ENABLES) >> ENABLES_SHIFT
    }

    fn trap_if_enabled(&self) -> Result<(), Trap> {
        let cause = (self.bits & Self::CAUSE) >> CAUSE_SHIFT;
        if cause & (self.enables() | UNIMPLEMENTED) == 0 { Ok(()) } else { Err(Trap::FloatingPoint) }
    }
}

impl PartialEq for Fcsr {
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl Eq for Fcsr {}

impl fmt::Debug for Fcsr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Fcsr({:#010x})", self.get())
    }
}
