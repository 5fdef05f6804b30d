//! Writes the logs of the first-run.
//!
//! Block *i* of a core is the steps that it made in sampling span *i*, and has the pending period
//! [*i*−2, *i*]. So only a conflict with another core's block *i* or *i*−1 needs an execution
//! order, and those are what the CAM finds. A span in which no core moves is not a span at all.
//!
//! Under LReplay a block ends a little earlier, on a whole unit of steps, and the rest go to the next.
//! They still ran after every block two spans back, and the CAM reaches back to where the blocks begin.

use reptfd_isa::Trap;

use super::digest::{self, REGISTER_WORDS, register_words};
use super::input_log::{END_OF_VISIT, Effect};
use super::wire::Put;
use super::{CHECKSUM_INTERVAL, Delta, GroupMemory, Logs, Periods};
use crate::chip::Conflict;
use crate::cpu::{Conditionals, Cpu, Hooks, Notice};
use crate::linux::Stream;
use crate::memory::MapChange;
use crate::units::{CoreId, SpaceId, VirtAddr};

/// A finished segment of the first-run.
#[derive(Clone, Debug, Default)]
pub struct Recorded {
    pub logs: Logs,
    pub delta: Delta,
    pub blocks: u64,
    pub orders: u64,
}

impl Recorded {
    /// For cores that follow their partners, and need to be told nothing else.
    pub fn keep_only_results(&mut self) {
        (self.logs.periods, self.logs.inputs, self.blocks) = (Vec::new(), Vec::new(), 0);
    }
}

/// Each position is the last that its stream has mentioned for the core.
#[derive(Clone, Default)]
struct CoreLog {
    segment_start: u64,
    /// These two count from the start of the segment. The second is where the core was when last sampled.
    block_start: u64,
    sampled: u64,
    order_target: u64,
    order_source: u64,
    visit: u64,
    checksums: Vec<u8>,
}

#[derive(Clone)]
pub struct Recorder {
    line: u64,
    cores: Vec<CoreLog>,
    periods: Periods,
    visits: Vec<u8>,
    /// The space that the effects of the visit in progress are taken to be in.
    space: SpaceId,
    changes: Vec<(SpaceId, MapChange)>,
    segment: Recorded,
}

/// A core as it entered the kernel.
pub struct Entered {
    registers: [u64; REGISTER_WORDS],
    thread: Option<u32>,
    process: (SpaceId, u32),
}

impl Recorder {
    /// Starts a segment from where `cpus` are.
    pub fn start(line: u64, period_shift: u32, cpus: &mut [Cpu], memory: &mut dyn GroupMemory) -> Recorder {
        if let Some(cam) = memory.cam() {
            cam.restart(cpus.iter().map(|cpu| cpu.position));
        }
        let core_log = |cpu: &mut Cpu| {
            cpu.conditionals = Conditionals::Recorded(Vec::new());
            let at = cpu.position;
            CoreLog { segment_start: at, order_target: at, order_source: at, visit: at, ..CoreLog::default() }
        };
        let cores = cpus.iter_mut().map(core_log).collect();
        Recorder {
            line,
            cores,
            periods: Periods { shift: period_shift, ..Periods::default() },
            visits: Vec::new(),
            space: SpaceId::FIRST,
            changes: Vec::new(),
            segment: Recorded::default(),
        }
    }

    /// The bytes of input logged so far in this segment.
    pub fn input_bytes(&self) -> u64 {
        self.visits.len() as u64
    }

    /// Those recorded so far in this segment.
    pub fn orders(&self) -> u64 {
        self.segment.orders
    }

    /// What this segment has done to the mappings so far.
    pub fn changes(&self) -> &[(SpaceId, MapChange)] {
        &self.changes
    }

    /// Call when `cpus[core]` has moved, and before any other does.
    #[inline]
    pub fn moved(
        &mut self,
        cpus: &mut [Cpu],
        core: CoreId,
        memory: &mut dyn GroupMemory,
        in_kernel: bool,
        hooks: &mut dyn Hooks,
    ) {
        let cpu = &mut cpus[core.index()];
        if cpu.position.is_multiple_of(CHECKSUM_INTERVAL) {
            self.cores[core.index()].checksums.extend(std::mem::take(&mut cpu.checksum).to_le_bytes());
        }
        self.record_conflicts(cpus, core, memory, in_kernel, hooks);
    }

    #[inline]
    fn record_conflicts(
        &mut self,
        cpus: &[Cpu],
        moved: CoreId,
        memory: &mut dyn GroupMemory,
        in_kernel: bool,
        hooks: &mut dyn Hooks,
    ) {
        let Some(cam) = memory.cam() else { return };
        cam.moved(moved);
        for conflict in cam.conflicts.drain(..) {
            match conflict {
                Conflict::After { core, position, source, source_position } => {
                    self.order(source, source_position, &cpus[core.index()], position, hooks);
                }
                Conflict::Everything { core, position } => {
                    // An idle core's last and next steps are in the kernel, and so already in order.
                    for other in
                        cpus.iter().filter(|other| other.id != core && !(in_kernel && other.thread.is_none()))
                    {
                        if other.position > self.cores[other.id.index()].segment_start {
                            self.order(other.id, other.position - 1, &cpus[core.index()], position, hooks);
                        }
                        self.order(core, position, other, other.position, hooks);
                    }
                }
            }
        }
    }

    fn order(
        &mut self,
        source: CoreId,
        source_position: u64,
        cpu: &Cpu,
        position: u64,
        hooks: &mut dyn Hooks,
    ) {
        hooks.notice(&Notice::Order { cpu, position, source, source_position });
        let (log, target) = (&mut self.segment.logs.orders, cpu.id);
        log.put_number((target.index() * self.cores.len() + source.index()) as u64);
        log.put_near(&mut self.cores[target.index()].order_target, position);
        log.put_near(&mut self.cores[source.index()].order_source, source_position);
        self.segment.orders += 1;
    }

    /// A sampling time.
    pub fn sample(&mut self, cpus: &[Cpu], memory: &mut dyn GroupMemory) {
        self.end_blocks(cpus, memory, Periods::end_of_block);
    }

    fn end_blocks(
        &mut self,
        cpus: &[Cpu],
        memory: &mut dyn GroupMemory,
        end_of_block: impl Fn(&Periods, u64, u64, u64) -> u64,
    ) {
        let mut active = 0;
        for (cpu, log) in cpus.iter().zip(&mut self.cores) {
            let position = cpu.position - log.segment_start;
            if position != log.block_start {
                let sampled = std::mem::replace(&mut log.sampled, position);
                log.block_start = end_of_block(&self.periods, log.block_start, sampled, position);
                self.periods.ends.push(log.block_start);
                active |= cpu.id.bit();
            }
        }
        if active == 0 {
            return;
        }
        self.periods.spans.push(active);
        memory.finish_blocks();
        if let Some(cam) = memory.cam() {
            cam.sample(self.cores.iter().map(|log| log.segment_start + log.block_start));
        }
    }

    pub fn begin_visit(&mut self, cpu: &Cpu, trap: Option<Trap>) -> Entered {
        self.visits.put_number(2 * cpu.id.index() as u64 + u64::from(trap.is_some()));
        self.visits.put_near(&mut self.cores[cpu.id.index()].visit, cpu.position);
        self.visits.put_word(digest::of_core(cpu, trap));
        self.space = cpu.space;
        Entered {
            registers: register_words(&cpu.registers),
            thread: cpu.thread,
            process: (cpu.space, cpu.process),
        }
    }

    fn log_in(&mut self, space: SpaceId, effect: Effect<&[u8]>) {
        if std::mem::replace(&mut self.space, space) != space {
            Effect::InSpace(space).encode(&mut self.visits);
        }
        effect.encode(&mut self.visits);
    }

    pub fn kernel_read(&mut self, stream: Option<Stream>, space: SpaceId, address: VirtAddr, bytes: &[u8]) {
        let (length, digest) = (bytes.len() as u64, digest::of_bytes(bytes));
        self.log_in(space, Effect::Read { stream, address, length, digest });
    }

    pub fn kernel_wrote(&mut self, space: SpaceId, address: VirtAddr, bytes: &[u8]) {
        self.log_in(space, Effect::Write { address, bytes });
    }

    pub fn kernel_remapped(&mut self, space: SpaceId, change: MapChange) {
        self.log_in(space, Effect::Remap(change.clone()));
        self.changes.push((space, change));
    }

    pub fn end_visit(&mut self, cpu: &Cpu, entered: Entered) {
        for (index, (value, before)) in
            register_words(&cpu.registers).into_iter().zip(entered.registers).enumerate()
        {
            if value != before {
                Effect::Register { index, value }.encode(&mut self.visits);
            }
        }
        if cpu.thread != entered.thread {
            Effect::Thread(cpu.thread).encode(&mut self.visits);
        }
        if (cpu.space, cpu.process) != entered.process {
            Effect::Switch { space: cpu.space, process: cpu.process }.encode(&mut self.visits);
        }
        self.visits.put_number(END_OF_VISIT);
    }

    /// Ends the segment, and starts the next.
    pub fn close(&mut self, cpus: &mut [Cpu], memory: &mut dyn GroupMemory) -> Recorded {
        self.end_blocks(cpus, memory, |_, _, _, position| position);
        let mut segment = std::mem::take(&mut self.segment);
        (segment.logs.periods, segment.blocks) =
            (self.periods.pack(cpus.len()), self.periods.ends.len() as u64);
        segment.delta = Delta::capture(memory, std::mem::take(&mut self.changes), self.line);
        let Logs { inputs, results, .. } = &mut segment.logs;
        for (cpu, log) in cpus.iter().zip(&mut self.cores) {
            let lapses =
                if let Conditionals::Recorded(lapses) = &cpu.conditionals { &lapses[..] } else { &[] };
            inputs.put_number(lapses.len() as u64);
            for &position in lapses.iter() {
                inputs.put_near(&mut log.segment_start, position);
            }
            results.put_bytes(&log.checksums);
            results.put_word(digest::of_core(cpu, None));
        }
        inputs.append(&mut self.visits);
        results.put_word(segment.delta.digest());
        *self = Recorder::start(self.line, self.periods.shift, cpus, memory);
        segment
    }
}
