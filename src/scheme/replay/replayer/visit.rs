//! Repeating a visit to the kernel from the input log.

use reptfd_isa::{Access, Trap};

use super::Replayer;
use crate::cpu::{Hooks, Notice};
use crate::protect::digest::{self, register_words, registers_from};
use crate::protect::{Cause, Effect, GroupMemory, KernelWork, Mismatch, View};
use crate::units::{CoreId, FIRST_PROCESS};

/// The kernel would not have found what it found in the first-run.
struct Diverged;

fn require(is_as_logged: bool) -> Result<(), Diverged> {
    if is_as_logged { Ok(()) } else { Err(Diverged) }
}

impl Replayer {
    pub(super) fn visit_kernel(
        &mut self,
        core: CoreId,
        trap: Option<Trap>,
        memory: &mut dyn GroupMemory,
        hooks: &mut dyn Hooks,
    ) -> Result<(), Mismatch> {
        let cpu = &self.cpus[core.index()];
        hooks.notice(&Notice::EntersKernel { cpu, trap, memory: &View(memory, cpu.space) });
        memory.enter_kernel(&mut self.engine, &mut self.cpus[core.index()], trap, hooks);
        self.repeat_visit(core, trap, memory).map_err(|Diverged| self.mismatch(Cause::SystemCall, core))?;
        let cpu = &self.cpus[core.index()];
        hooks.notice(&Notice::LeavesKernel { cpu, memory: &View(memory, cpu.space) });
        Ok(())
    }

    fn repeat_visit(
        &mut self,
        core: CoreId,
        trap: Option<Trap>,
        memory: &mut dyn GroupMemory,
    ) -> Result<(), Diverged> {
        let cpu = &mut self.cpus[core.index()];
        let visit = self.cursors[core.index()].script.visits.pop_front().ok_or(Diverged)?;
        let is_same_core = visit.digest == digest::of_core(cpu, trap)
            || (self.is_playback && visit.digest == digest::of_core_without_access(cpu, trap));
        require(visit.position == cpu.position && is_same_core)?;

        // A damaged log must not have more read than the kernel can take at once.
        let longest_read = self.settings.memory_limit.max(self.settings.held_output_limit);
        let (mut work, mut space) = (KernelWork::new(cpu, trap), cpu.space);
        let mut registers = register_words(&cpu.registers);
        for effect in visit.effects {
            match effect {
                Effect::Read { stream, address, length, digest } => {
                    require(length <= longest_read)?;
                    require(memory.backing().allows(space, address, length, Access::Load))?;
                    work.copied += length;
                    let mut bytes = vec![0; length as usize];
                    memory.read(cpu, space, address, &mut bytes);
                    require(digest::of_bytes(&bytes) == digest)?;
                    if let Some((output, stream)) = self.output.as_mut().zip(stream) {
                        output.push((stream, bytes));
                    }
                }
                Effect::Write { address, bytes } => {
                    require(memory.backing().allows(space, address, bytes.len() as u64, Access::Store))?;
                    work.copied += bytes.len() as u64;
                    memory.write(cpu, space, address, &bytes);
                }
                Effect::Remap(change) => memory.remap(cpu, space, &change),
                Effect::InSpace(other) => space = other,
                Effect::Switch { space, process } => (cpu.space, cpu.process) = (space, process),
                Effect::Register { index, value } => registers[index] = value,
                Effect::Thread(thread) => cpu.thread = thread,
            }
        }
        cpu.registers = registers_from(&registers);
        (self.next_visit, self.last_visit_time) = (visit.number + 1, cpu.clock);
        if cpu.process == FIRST_PROCESS {
            self.first_space = cpu.space;
        }
        work.charge(cpu, &self.settings);
        Ok(())
    }
}
