//! One segment's logs, as the bytes that cross from the checked group to the redundant group.
//!
//! `docs/recordings.md` gives the encoding of each stream.

use super::digest;
use super::wire::{Malformed, Put, Reader};
use crate::cpu::Cpu;
use crate::units::CoreId;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Logs {
    /// Determinism-log: for each sampling span, the steps in each core's block.
    pub periods: Vec<u8>,
    /// Determinism-log: the execution orders that pending periods do not imply.
    pub orders: Vec<u8>,
    /// Visits to the kernel, in order, and the `sc`s whose link lapsed.
    pub inputs: Vec<u8>,
    /// Checksums, and digests of the state at the boundary.
    pub results: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogKind {
    Periods,
    Orders,
    Inputs,
    Results,
}

impl LogKind {
    pub const ALL: [(&str, LogKind); 4] = [
        ("periods", LogKind::Periods),
        ("orders", LogKind::Orders),
        ("inputs", LogKind::Inputs),
        ("results", LogKind::Results),
    ];
}

impl Logs {
    pub fn stream_mut(&mut self, kind: LogKind) -> &mut Vec<u8> {
        match kind {
            LogKind::Periods => &mut self.periods,
            LogKind::Orders => &mut self.orders,
            LogKind::Inputs => &mut self.inputs,
            LogKind::Results => &mut self.results,
        }
    }

    /// The first of `cpus` that is not in the state in which the result-log ends.
    pub fn first_to_differ<'a>(
        &self,
        cpus: impl Iterator<Item = &'a Cpu>,
    ) -> Result<Option<CoreId>, Malformed> {
        let mut log = Reader(&self.results);
        for cpu in cpus {
            log.bytes()?;
            if log.word()? != digest::of_core(cpu, None) {
                return Ok(Some(cpu.id));
            }
        }
        Ok(None)
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for stream in [&self.periods, &self.orders, &self.inputs, &self.results] {
            bytes.put_bytes(stream);
        }
        bytes
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Logs, Malformed> {
        let (mut logs, mut reader) = (Logs::default(), Reader(bytes));
        for (_, kind) in LogKind::ALL {
            *logs.stream_mut(kind) = reader.bytes()?.to_vec();
        }
        Ok(logs)
    }
}
