//! Walking a thread's stack: by call frame information where there is any, and otherwise by reading
//! each function's prologue, since MIPS compilers leave it out of most C code.

use std::fmt::Write;

use addr2line::gimli::{
    BaseAddresses, CfaRule, DebugFrame, EhFrame, LittleEndian, Register, RegisterRule, UnwindContext,
    UnwindSection,
};
use reptfd_isa::gpr::{FP, RA, SP};
use reptfd_isa::{Instruction, Op, Registers, decode};

use super::source::{SourceFrame, frames_at, section};
use crate::cpu::Peek;
use crate::linux::interrupted_registers;
use crate::symbols::Names;
use crate::units::VirtAddr;

const DEPTH_LIMIT: usize = 40;
/// How far back a prologue is looked for, in instructions.
const FUNCTION_LIMIT: u64 = 8192;

#[derive(Clone, Copy, PartialEq)]
struct Frame {
    gpr: [u64; 32],
    /// The instruction that was running, or the call that is to return.
    pc: u64,
    /// Stopped at any point and not in a call, so `ra` may still hold its return address.
    is_interrupted: bool,
}

fn walk(registers: &Registers, memory: &dyn Peek, names: &Names) -> impl Iterator<Item = Frame> {
    let innermost = Frame { gpr: registers.gpr, pc: registers.pc, is_interrupted: true };
    std::iter::successors(Some(innermost), |frame| frame.caller(memory, names))
}

/// The instruction and the stack pointer of each frame, from the innermost.
pub fn stack_frames(registers: &Registers, memory: &dyn Peek, names: &Names) -> Vec<(VirtAddr, VirtAddr)> {
    let frames = walk(registers, memory, names).take(DEPTH_LIMIT);
    frames.map(|frame| (VirtAddr(frame.pc), VirtAddr(frame.gpr[SP]))).collect()
}

/// A line for each frame, each after `separator`.
pub fn describe(registers: &Registers, memory: &dyn Peek, names: &Names, separator: &str) -> String {
    let mut frames = walk(registers, memory, names);
    let mut text = String::new();
    for (depth, frame) in frames.by_ref().take(DEPTH_LIMIT).enumerate() {
        let mut sources = frames_at(VirtAddr(frame.pc), memory, names);
        let at = |line: Option<String>| line.map_or(String::new(), |line| format!(" at {line}"));
        let line = sources.pop().and_then(|real| real.line);
        for SourceFrame { function, line } in sources {
            _ = write!(text, "{separator}#{depth} {} (inlined){}", function.unwrap_or_default(), at(line));
        }
        _ = write!(text, "{separator}#{depth} {}{}", names.describe(VirtAddr(frame.pc), memory), at(line));
    }
    if frames.next().is_some() {
        _ = write!(text, "{separator}and more");
    }
    text
}

impl Frame {
    fn caller(&self, memory: &dyn Peek, names: &Names) -> Option<Frame> {
        let is_code = |address| instruction_at(address, memory).is_some();
        let gpr = match is_code(self.pc) {
            true => self.by_frame_information(memory, names).or_else(|| self.by_prologue(memory, names))?,
            // A call through a bad pointer.
            false => self.gpr,
        };
        let caller = match interrupted_registers(gpr[RA], gpr[SP], memory) {
            Some((gpr, pc)) => return Some(Frame { gpr, pc, is_interrupted: true }),
            None => Frame { gpr, pc: gpr[RA].wrapping_sub(8), is_interrupted: false },
        };
        let is_call = instruction_at(caller.pc, memory)
            .is_some_and(|instruction| instruction.has_delay_slot() && instruction.writes().contains(RA));
        let has_moved = gpr[SP] > self.gpr[SP] || (self.is_interrupted && gpr[SP] == self.gpr[SP]);
        (is_call && has_moved).then_some(caller)
    }

    fn by_frame_information(&self, memory: &dyn Peek, names: &Names) -> Option<[u64; 32]> {
        let symbols = names.file_at(VirtAddr(self.pc), memory);
        let (elf, bias) = symbols.loaded(memory.mappings())?;
        let (eh_address, eh_bytes) = section(&elf, symbols.file(), ".eh_frame");
        let mut eh_frame = EhFrame::new(eh_bytes, LittleEndian);
        let mut debug_frame = DebugFrame::new(section(&elf, symbols.file(), ".debug_frame").1, LittleEndian);
        eh_frame.set_address_size(8);
        debug_frame.set_address_size(8);

        let (bases, address) =
            (BaseAddresses::default().set_eh_frame(eh_address), self.pc.wrapping_sub(bias));
        let context = &mut UnwindContext::new();
        let row = match eh_frame.unwind_info_for_address(&bases, context, address, EhFrame::cie_from_offset) {
            Ok(row) => row,
            Err(_) => debug_frame
                .unwind_info_for_address(&bases, context, address, DebugFrame::cie_from_offset)
                .ok()?,
        };
        let &CfaRule::RegisterAndOffset { register, offset } = row.cfa() else { return None };
        let mut gpr = self.gpr;
        gpr[SP] = self.gpr.get(usize::from(register.0))?.wrapping_add_signed(offset);
        for (Register(number), rule) in row.registers().filter(|(register, _)| register.0 < 32) {
            gpr[usize::from(*number)] = match *rule {
                RegisterRule::Offset(offset) => {
                    memory.doubleword(VirtAddr(gpr[SP].wrapping_add_signed(offset)))?
                }
                RegisterRule::Undefined => 0,
                _ => continue,
            };
        }
        Some(gpr)
    }

    fn by_prologue(&self, memory: &dyn Peek, names: &Names) -> Option<[u64; 32]> {
        let allocates =
            |it: Instruction| it.op == Op::Daddiu && (it.rt(), it.rs()) == (SP, SP) && it.simm() < 0;
        let back = |count: u64| instruction_at(self.pc.wrapping_sub(4 * count), memory);
        let length = match names.covering(VirtAddr(self.pc), memory) {
            Some((_, offset)) => (offset / 4).min(FUNCTION_LIMIT),
            None => (1..FUNCTION_LIMIT).find(|&count| back(count).is_none_or(allocates))?,
        };

        // Offsets are from the caller's stack pointer.
        let (mut size, mut frame_pointer, mut saved) = (0, None, [None; 32]);
        let mut constants = [0; 32];
        for it in (1..=length).rev().filter_map(back) {
            match it.op {
                _ if allocates(it) && frame_pointer.is_none() => size -= it.simm(),
                Op::Dsubu if (it.rd(), it.rs()) == (SP, SP) && frame_pointer.is_none() => {
                    size += constants[it.rt()]
                }
                Op::Lui => constants[it.rt()] = it.simm() << 16,
                Op::Ori => constants[it.rt()] = constants[it.rs()] | it.uimm() as i64,
                Op::Or | Op::Daddu if (it.rd(), it.rs(), it.rt()) == (FP, SP, 0) => {
                    frame_pointer = Some(size)
                }
                Op::Sd if it.rs() == SP && it.rt() >= FP => {
                    _ = saved[it.rt()].get_or_insert(it.simm() - size)
                }
                _ => {}
            }
        }
        let mut gpr = self.gpr;
        gpr[SP] = self.gpr[if frame_pointer.is_some() { FP } else { SP }].wrapping_add_signed(size);
        for register in [FP, RA] {
            if let Some(offset) = saved[register] {
                gpr[register] = memory.doubleword(VirtAddr(gpr[SP].wrapping_add_signed(offset)))?;
            }
        }
        (self.is_interrupted || saved[RA].is_some()).then_some(gpr)
    }
}

fn instruction_at(address: u64, memory: &dyn Peek) -> Option<Instruction> {
    let (mut word, start) = ([0; 4], VirtAddr(address));
    let is_code = address.is_multiple_of(4)
        && memory.mappings().find(start)?.permissions.allow(reptfd_isa::Access::Fetch);
    is_code.then(|| memory.look(start, &mut word))?;
    Some(decode(u32::from_le_bytes(word)))
}
