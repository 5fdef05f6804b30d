//! The storage that a scheme and the codes add to a chip.

use super::Scheme;
use crate::chip::Chip;
use crate::ecc::Layout;
use crate::settings::Settings;
use crate::units::Group;

/// The integer and floating-point registers but for `zero`, HI and LO.
const CODED_REGISTERS: u64 = 31 + 32 + 2;

impl Scheme {
    /// For each of `cores` checked cores, with its redundant core and its share of the L2. Memory's check
    /// bits are not on the chip, and are left out.
    pub(crate) fn added_bits(self, settings: &Settings, cores: usize) -> u64 {
        let own = self.design().added_bits(settings);
        if !settings.has_codes() {
            return own;
        }
        let (in_l1s, in_l2) = Chip::new(settings, &[Group::Checked], cores, 0).check_bits(settings);
        let in_registers =
            CODED_REGISTERS * Layout::new(settings.ecc_registers, 64, settings.ecc_interleave).check_bits();
        own + (in_l1s + in_registers) * (1 + u64::from(self.protects())) + in_l2 / cores as u64
    }
}
