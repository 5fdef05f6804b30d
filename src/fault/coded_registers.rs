//! Errors in registers that have a code. Each lies in its register until that is read or overwritten.

use std::collections::BTreeSet;
use std::ops::Range;

use reptfd_isa::RegisterSet;

use crate::cpu::Cpu;
use crate::ecc::{Findings, Layout, Reading};
use crate::units::{CoreId, Group};

#[derive(Clone)]
struct Latent {
    core: (Group, CoreId),
    /// Numbered as in a `RegisterSet`.
    register: usize,
    name: String,
    layout: Layout,
    flipped: BTreeSet<u64>,
}

#[derive(Clone, Default)]
pub struct CodedRegisters {
    latent: Vec<Latent>,
    pub findings: Findings,
}

impl CodedRegisters {
    /// The cores that have an error, and whose every step must be seen.
    pub fn cores(&self) -> impl Iterator<Item = (Group, CoreId)> {
        self.latent.iter().map(|error| error.core)
    }

    /// Returns the bits that the register's value will be wrong in, since its code is deceived.
    pub fn strike(
        &mut self,
        cpu: &Cpu,
        register: usize,
        name: &str,
        layout: Layout,
        bits: impl IntoIterator<Item = u64>,
    ) -> u64 {
        let core = (cpu.group, cpu.id);
        let mut flipped = self.take_error(cpu, register);
        let wrong = layout.strike(&mut flipped, bits);
        if !flipped.is_empty() {
            self.latent.push(Latent { core, register, name: name.to_owned(), layout, flipped });
        }
        wrong.into_iter().fold(0, |bits, bit| bits | 1 << bit)
    }

    /// Takes the flips of some `bits` out of a register's error.
    pub fn forget(&mut self, cpu: &Cpu, register: usize, bits: Range<u64>) {
        for error in &mut self.latent {
            if (error.core, error.register) == ((cpu.group, cpu.id), register) {
                error.flipped.retain(|bit| !bits.contains(bit));
            }
        }
    }

    /// Takes a register's error off the list, and returns its bits.
    fn take_error(&mut self, cpu: &Cpu, register: usize) -> BTreeSet<u64> {
        let is_it = |error: &mut Latent| (error.core, error.register) == ((cpu.group, cpu.id), register);
        self.latent.extract_if(.., is_it).next().map(|error| error.flipped).unwrap_or_default()
    }

    /// A step of `cpu` reads some registers, and then writes some.
    pub fn access(&mut self, cpu: &Cpu, reads: RegisterSet, writes: RegisterSet) {
        let is_used = |error: &mut Latent| {
            error.core == (cpu.group, cpu.id)
                && (reads.contains(error.register) || writes.contains(error.register))
        };
        for error in self.latent.extract_if(.., is_used).filter(|error| reads.contains(error.register)) {
            match error.layout.read(&error.flipped) {
                Reading::Clean => {}
                Reading::Corrected => self.findings.statistics.corrected += 1,
                Reading::Reported => {
                    self.findings.report(format!("{} in {} core {}", error.name, cpu.group, cpu.id))
                }
            }
        }
    }

    /// Every register has been written afresh.
    pub fn clear(&mut self) {
        self.latent.clear();
        self.findings.alarm = None;
    }
}
