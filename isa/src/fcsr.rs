//! The floating-point control and status register.

/// The floating-point control and status register.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Fcsr {
    bits: u32,
}

impl Fcsr {
    /// The register as `cfc1` reads it.
    pub fn get(&self) -> u32 {
        self.bits
    }

    /// Replaces the register without raising an exception.
    pub fn set(&mut self, bits: u32) {
        self.bits = bits;
    }
}
