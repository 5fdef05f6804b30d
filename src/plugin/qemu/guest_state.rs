//! Plugins' reads and writes of the registers and memory of the thread that they are called for.
//!
//! A write that is not allowed ends the run, since a fault injector that injects nothing would
//! report that every fault is harmless.

use std::ffi::{c_char, c_uint, c_void};
use std::sync::Once;

use reptfd_isa::{Access, RegisterSet, register_name};

use super::glib::{Bytes, array_of};
use super::registry::{fail, registry};
use crate::cpu::{Cpu, Inspect, Peek, Scene};
use crate::memory::PAGE_SIZE;
use crate::units::VirtAddr;

/// Registers are numbered as in a `RegisterSet`, and these two follow.
const FCSR: usize = RegisterSet::CONDITION_CODES;
const PC: usize = FCSR + 1;

/// `struct qemu_plugin_register *`: a register's number and one, so that none is null.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Register(usize);

impl Register {
    pub const SIZE: usize = 8;

    fn number(self) -> Option<usize> {
        self.0.checked_sub(1).filter(|&number| number <= PC)
    }
}

/// `qemu_plugin_reg_descriptor`.
#[repr(C)]
struct Descriptor {
    handle: Register,
    name: *const c_char,
    feature: *const c_char,
}

pub fn list_registers() -> *mut c_void {
    let describe = |number| Descriptor {
        handle: Register(number + 1),
        name: registry().intern(if number == PC { "pc" } else { register_name(number) }),
        feature: match number {
            RegisterSet::FIRST_FPR..RegisterSet::HI | FCSR => c"org.gnu.gdb.mips.fpu".as_ptr(),
            _ => c"org.gnu.gdb.mips.cpu".as_ptr(),
        },
    };
    array_of(&(0..=PC).map(describe).collect::<Vec<_>>())
}

/// Gives `look` the scene, which it may find to lack what is wanted.
fn look_at_scene<T>(look: impl FnOnce(&Scene<'_>) -> Option<T>) -> Option<T> {
    static WARNING: Once = Once::new();
    let found = Scene::with_shown(|scene| look(scene?));
    if found.is_none() {
        WARNING.call_once(|| {
            log::warn!(
                "a plugin's read of the guest failed, since its callback has no view of a thread; \
                 register it with QEMU_PLUGIN_CB_R_REGS, and read before the thread exits"
            );
        });
    }
    found
}

pub fn read_register(register: Register, buffer: Bytes) -> bool {
    let value = match register.number() {
        None => None,
        Some(PC) => look_at_scene(|scene| scene.pc()),
        Some(number) => look_at_scene(|scene| Some(scene.registers()?.get(number))),
    };
    value.is_some_and(|value| buffer.append(&value.to_le_bytes()))
}

pub fn accessed_value() -> Option<u64> {
    look_at_scene(|scene| match scene {
        Scene::Running { accessed, .. } => *accessed,
        Scene::Paused { .. } => None,
    })
}

/// Whether the guest could make this access without the kernel's help.
fn is_at_hand(memory: &dyn Peek, address: u64, length: usize, access: Access) -> bool {
    let Some(end) = address.checked_add(length as u64) else { return false };
    let mut pages = (address - address % PAGE_SIZE..end).step_by(PAGE_SIZE as usize);
    (1..=c_uint::MAX as usize).contains(&length)
        && memory.mappings().first_denied(VirtAddr(address), length as u64, access).is_none()
        && !pages.any(|page| memory.is_absent(VirtAddr(page)))
}

pub fn read_memory(address: u64, length: usize, buffer: Bytes) -> bool {
    let read = |memory: &dyn Peek| {
        if !is_at_hand(memory, address, length, Access::Load) {
            return false;
        }
        let mut bytes = vec![0; length];
        memory.look(VirtAddr(address), &mut bytes);
        buffer.replace(&bytes)
    };
    look_at_scene(|scene| scene.memory().map(read)) == Some(true)
}

fn change_scene(what: &str, change: impl FnOnce(&mut Cpu, &mut dyn Inspect) -> bool) -> bool {
    let refuse = |reason| {
        fail(format!("a plugin tried to write {what}, {reason}"));
        false
    };
    if !registry().allows_writes {
        return refuse(
            "which a protected run or a recording cannot allow; use --mode timed or functional, or --inject",
        );
    }
    Scene::with_shown(|scene| match scene {
        Some(Scene::Running { cpu, memory, .. }) => change(cpu, *memory),
        _ => refuse(
            "which only the callback of a block, an instruction or an access can do; \
             write from one that is registered with QEMU_PLUGIN_CB_RW_REGS",
        ),
    })
}

pub fn write_register(register: Register, buffer: Bytes) -> bool {
    let (Some(number), Some(&bytes)) = (register.number(), buffer.to_vec().first_chunk()) else {
        return false;
    };
    let value = u64::from_le_bytes(bytes);
    change_scene("a register", |Cpu { registers, .. }, _| {
        match number {
            0 => {}
            1..RegisterSet::FIRST_FPR => registers.gpr[number] = value,
            RegisterSet::FIRST_FPR..RegisterSet::HI => registers.fpr[number - RegisterSet::FIRST_FPR] = value,
            RegisterSet::HI => registers.hi = value,
            RegisterSet::LO => registers.lo = value,
            FCSR => registers.fcsr.set(value as u32),
            _ => fail("a plugin tried to write pc, which this API cannot do; use --inject site=pc".into()),
        }
        number != PC
    })
}

pub fn write_memory(address: u64, buffer: Bytes) -> bool {
    let bytes = buffer.to_vec();
    change_scene("memory", |cpu, memory| {
        let is_allowed = is_at_hand(memory, address, bytes.len(), Access::Store);
        if is_allowed {
            memory.poke(cpu.position, VirtAddr(address), &bytes);
        }
        is_allowed
    })
}
