//! One stop: the registers and memory that gdb can reach during it.

use reptfd_isa::Access;

use super::connection::{PACKET_SIZE, from_hex, hex, numbers};
use super::goal::Plan;
use super::inferior::{Inferior, Process};
use super::signals::Outbox;
use super::threads::Thread;
use super::{arch, unread};
use crate::cpu::{AllSpaces, Cpu, OneSpace, Peek};
use crate::units::{SpaceId, VirtAddr};

/// How gdb ended a stop.
pub enum Resume {
    Forward(Plan),
    /// By one instruction of a thread, or to a breakpoint.
    Backward(Option<u32>),
    /// It has no process left.
    Leave,
    Kill,
}

pub enum Memory<'a> {
    /// A core is in its turn or in the kernel.
    Running(&'a mut Cpu, &'a mut dyn AllSpaces),
    /// That of one process, while no core runs.
    Still(u32, &'a dyn Peek),
    Gone,
}

/// Why a packet gets an error, with the number that it is sent.
#[derive(Clone, Copy, Debug)]
pub enum Refusal {
    Forbidden = 0x01,
    NoSuchThread = 0x03,
    BadAddress = 0x0e,
    Malformed = 0x16,
}

pub type Reply = Result<Vec<u8>, Refusal>;

pub fn ok() -> Reply {
    Ok(b"OK".into())
}

pub struct Stop<'a, 'm> {
    pub inferior: &'a mut Inferior,
    pub outbox: &'a mut Outbox,
    pub memory: &'a mut Memory<'m>,
    /// The thread whose registers the core has. Only those can be changed.
    pub running: Option<u32>,
    pub resume: Option<Resume>,
}

/// gdb has no way to show the reason, so it goes to our own terminal.
fn refuse(reason: &str) -> Refusal {
    log::warn!("{reason}");
    Refusal::Forbidden
}

impl Stop<'_, '_> {
    pub fn thread(&self) -> Result<&Thread, Refusal> {
        self.inferior.threads.get(self.inferior.selected).ok_or(Refusal::NoSuchThread)
    }

    pub fn process(&self) -> Result<&Process, Refusal> {
        self.inferior.processes.get(&self.thread()?.process).ok_or(Refusal::NoSuchThread)
    }

    fn space_of(&self, process: u32) -> Option<SpaceId> {
        match &*self.memory {
            Memory::Running(cpu, _) if cpu.process == process => Some(cpu.space),
            _ => self.inferior.processes.get(&process).map(|process| process.space),
        }
    }

    /// `None` if the process's memory cannot be seen.
    pub fn look_at<T>(&self, process: u32, look: impl FnOnce(&dyn Peek) -> Option<T>) -> Option<T> {
        match &*self.memory {
            Memory::Running(_, spaces) => look(&OneSpace(&**spaces, self.space_of(process)?)),
            &Memory::Still(owner, memory) if owner == process => look(memory),
            Memory::Still(..) | Memory::Gone => None,
        }
    }

    fn check_writable(&self) -> Result<(), Refusal> {
        if self.inferior.is_writable {
            return Ok(());
        }
        Err(refuse("gdb cannot change a protected run or a recording; use --mode timed or functional"))
    }

    pub fn read_registers(&self) -> Reply {
        let thread = self.thread()?;
        Ok(hex(&arch::register_bytes(&thread.registers, thread.bad_address)).into())
    }

    pub fn write_registers(&mut self, digits: &str) -> Reply {
        self.check_writable()?;
        let id = self.inferior.selected;
        let (Memory::Running(cpu, _), true) = (&mut *self.memory, self.running == Some(id)) else {
            return Err(refuse(
                "gdb can change registers, and call functions, only in a thread that it stopped as it ran",
            ));
        };
        let bytes = from_hex(digits).ok_or(Refusal::Malformed)?;
        cpu.registers = arch::with_register_bytes(&cpu.registers, &bytes).ok_or(Refusal::Malformed)?;
        self.inferior.threads.update(cpu, Some(id));
        ok()
    }

    /// Gives as much as the guest could load.
    pub fn read_memory(&mut self, range: &str) -> Reply {
        let [start, length] = numbers(range).ok_or(Refusal::Malformed)?;
        let (start, length) = (VirtAddr(start), length.min(PACKET_SIZE as u64 / 2));
        self.inferior.focus = self.inferior.selected;
        let bytes = self.look_at(self.thread()?.process, |memory| {
            let denied = memory.mappings().first_denied(start, length, Access::Load);
            let mut bytes = vec![0; denied.map_or(length, |denied| denied - start) as usize];
            unread::look(memory, start, &mut bytes);
            (denied != Some(start)).then_some(bytes)
        });
        Ok(hex(&bytes.ok_or(Refusal::BadAddress)?).into())
    }

    pub fn write_memory(&mut self, arguments: &str) -> Reply {
        self.check_writable()?;
        let (range, digits) = arguments.split_once(':').ok_or(Refusal::Malformed)?;
        let ([start, _], bytes) = numbers(range).zip(from_hex(digits)).ok_or(Refusal::Malformed)?;
        let space = self.space_of(self.thread()?.process).ok_or(Refusal::NoSuchThread)?;
        let Memory::Running(cpu, spaces) = &mut *self.memory else { return Err(Refusal::Forbidden) };
        if !spaces.tables().allows(space, VirtAddr(start), bytes.len() as u64, Access::Store) {
            return Err(Refusal::BadAddress);
        }
        spaces.poke_in(cpu, space, VirtAddr(start), &bytes);
        ok()
    }
}
