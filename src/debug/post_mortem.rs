//! What to tell the user about a run that did not simply exit.

use std::fmt::Write;

use reptfd_isa::Access;

use super::backtrace;
use crate::cpu::Peek;
use crate::linux::{Crash, ThreadView};
use crate::machine::{Ending, Limit, Machine};
use crate::symbols::{Disassembler, Names};
use crate::units::VirtAddr;

/// Instructions shown on each side of the one that crashed.
const CONTEXT: i64 = 3;

/// `None` if there is nothing to tell.
pub fn describe_ending(ending: &Ending, machine: &mut Machine) -> Option<String> {
    let names = &Names::new(machine.symbols().clone());
    Some(match ending {
        Ending::Exited(_) => return None,
        // A shell says nothing of a writer whose reader has gone, and nor do we.
        Ending::Killed(crash) if crash.name == "SIGPIPE" => return None,
        Ending::Killed(crash) => machine.look_in(crash.space, |memory| describe_crash(crash, memory, names)),
        Ending::Deadlock(threads) => describe_deadlock(threads, machine, names),
        Ending::Hung(core) => format!("the guest hangs: core {core} waits for a message that was lost"),
        Ending::Unrecovered => "the groups still disagree after as many rollbacks as `retries` allows, \
            so the fault is not transient or has reached the checkpoint; unverified output was withheld"
            .to_owned(),
        Ending::Uncorrectable(place) => {
            format!("a code found an error that it cannot correct in {place}, and no scheme can roll back")
        }
        Ending::Stopped(Limit::Instructions) => "stopped at the limit set by --max-instructions".to_owned(),
        Ending::Stopped(Limit::Cycles) => {
            "stopped at the limit set by --max-cycles, which is at most 2^58".to_owned()
        }
        Ending::Stopped(Limit::Memory) => {
            "stopped: the guest has touched more memory than limit.memory; raise it with --set".to_owned()
        }
        Ending::Stopped(Limit::Timeout) => "stopped at the limit set by --timeout".to_owned(),
        Ending::Stopped(Limit::Interrupt) => "interrupted".to_owned(),
    })
}

fn name_thread(tid: u32, process: Option<u32>) -> String {
    match process {
        Some(pid) => format!("thread {tid} of process {pid}"),
        None => format!("thread {tid}"),
    }
}

fn describe_crash(crash: &Crash, memory: &dyn Peek, names: &Names) -> String {
    let (mappings, pc) = (memory.mappings(), VirtAddr(crash.pc));
    let place = names.describe(pc, memory);
    let thread = name_thread(crash.thread, crash.process);
    let mut text = format!("the guest was killed by {} in {thread} at {place}", crash.name);
    if let Some(address) = crash.address {
        _ = write!(text, ", accessing {}", names.describe(VirtAddr(address), memory));
    }
    if let Some(explanation) = &crash.explanation {
        _ = write!(text, "\n  {explanation}");
    }
    let disassembler = Disassembler::new();
    for address in (-CONTEXT..=CONTEXT).map(|step| pc + (4 * step) as u64) {
        if pc.0.is_multiple_of(4) && mappings.first_denied(address, 4, Access::Fetch).is_none() {
            let mut word = [0; 4];
            memory.look(address, &mut word);
            let marker = if address == pc { "=>" } else { "  " };
            _ = write!(
                text,
                "\n  {marker} {address}  {}",
                disassembler.text(u32::from_le_bytes(word), address.0)
            );
        }
    }
    text + &backtrace::describe(&crash.registers, memory, names, "\n  ")
}

fn describe_deadlock(threads: &[ThreadView], machine: &mut Machine, names: &Names) -> String {
    let mut text = "deadlock: every thread of the guest waits, and nothing can wake one".to_owned();
    for ThreadView { process, space, tid, name, state, registers } in threads {
        machine.look_in(*space, |memory| {
            let place = names.describe(VirtAddr(registers.pc), memory);
            _ = write!(text, "\n  {} ({name}) at {place}: {state}", name_thread(*tid, *process));
            text += &backtrace::describe(registers, memory, names, "\n    ");
        });
    }
    text
}
