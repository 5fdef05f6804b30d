//! One segment's logs, decoded into what each redundant core must wait for and compare.

use std::collections::VecDeque;

use crate::cpu::Cpu;
use crate::protect::{Effect, Logs, Malformed, Periods, Reader};
use crate::units::CoreId;

#[derive(Clone, Copy, Debug)]
pub struct Block {
    pub span: usize,
    pub end: u64,
}

/// The step at `position` may not begin until `source` has completed the one at `source_position`.
#[derive(Clone, Copy, Debug)]
pub struct Order {
    pub position: u64,
    pub source: CoreId,
    pub source_position: u64,
}

#[derive(Clone, Debug)]
pub struct Visit {
    /// Among all cores' visits in the segment.
    pub number: usize,
    pub position: u64,
    /// Whether the instruction at `position` traps into it.
    pub trapped: bool,
    pub digest: u64,
    pub effects: Vec<Effect<Vec<u8>>>,
}

#[derive(Clone, Debug, Default)]
pub struct CoreScript {
    pub blocks: VecDeque<Block>,
    pub orders: VecDeque<Order>,
    /// The positions on reaching which this core releases another, in order.
    pub releases: Vec<u64>,
    pub visits: VecDeque<Visit>,
    pub lapses: VecDeque<u64>,
    pub checksums: VecDeque<u32>,
    pub final_digest: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Script {
    pub cores: Vec<CoreScript>,
    /// By span, how many cores have a block in it.
    pub blocks_in_span: Vec<u32>,
    pub written_digest: u64,
}

impl Script {
    /// For a segment that starts where `cpus` are.
    pub fn decode(logs: &Logs, cpus: &[Cpu]) -> Result<Script, Malformed> {
        let starts: Vec<u64> = cpus.iter().map(|cpu| cpu.position).collect();
        let mut script = Script { cores: vec![CoreScript::default(); cpus.len()], ..Script::default() };
        script.read_periods(&logs.periods, &starts)?;
        script.read_orders(Reader(&logs.orders), &starts)?;
        script.read_inputs(Reader(&logs.inputs), starts)?;
        script.read_results(Reader(&logs.results))?;
        Ok(script)
    }

    fn read_periods(&mut self, log: &[u8], starts: &[u64]) -> Result<(), Malformed> {
        let periods = Periods::unpack(log, self.cores.len())?;
        for (span, core, end) in periods.blocks() {
            let end = starts[core.index()].checked_add(end).ok_or(Malformed)?;
            self.cores[core.index()].blocks.push_back(Block { span, end });
        }
        self.blocks_in_span = periods.spans.iter().map(|cores| cores.count_ones()).collect();
        Ok(())
    }

    fn read_orders(&mut self, mut log: Reader<'_>, starts: &[u64]) -> Result<(), Malformed> {
        let cores = self.cores.len();
        let (mut targets, mut sources) = (starts.to_vec(), starts.to_vec());
        while !log.is_empty() {
            let pair = log.index(cores * cores)?;
            let (target, source) = (pair / cores, pair % cores);
            let (position, source_position) =
                (log.near(&mut targets[target])?, log.near(&mut sources[source])?);
            self.cores[target].orders.push_back(Order {
                position,
                source: CoreId(source as u8),
                source_position,
            });
            self.cores[source].releases.push(source_position.checked_add(1).ok_or(Malformed)?);
        }
        for core in &mut self.cores {
            core.releases.sort_unstable();
            core.releases.dedup();
        }
        Ok(())
    }

    fn read_inputs(&mut self, mut log: Reader<'_>, mut positions: Vec<u64>) -> Result<(), Malformed> {
        for (core, mut position) in self.cores.iter_mut().zip(positions.iter().copied()) {
            for _ in 0..log.number()? {
                core.lapses.push_back(log.near(&mut position)?);
            }
        }
        let mut number = 0;
        while !log.is_empty() {
            let header = log.index(2 * self.cores.len())?;
            let (core, trapped) = (header / 2, header % 2 == 1);
            let (position, digest) = (log.near(&mut positions[core])?, log.word()?);
            let effects =
                std::iter::from_fn(|| Effect::decode(&mut log).transpose()).collect::<Result<_, _>>()?;
            self.cores[core].visits.push_back(Visit { number, position, trapped, digest, effects });
            number += 1;
        }
        Ok(())
    }

    fn read_results(&mut self, mut log: Reader<'_>) -> Result<(), Malformed> {
        for core in &mut self.cores {
            let (checksums, []) = log.bytes()?.as_chunks() else { return Err(Malformed) };
            core.checksums = checksums.iter().copied().map(u32::from_le_bytes).collect();
            core.final_digest = log.word()?;
        }
        self.written_digest = log.word()?;
        if log.is_empty() { Ok(()) } else { Err(Malformed) }
    }
}
