//! What a plugin's callback can see of the thread that it is called for.
//!
//! A callback is given no handle for that, so the scene is put where it can be found for as long as
//! the callback runs.

use std::cell::Cell;
use std::ptr::null_mut;

use reptfd_isa::Registers;

use super::{Cpu, Inspect, Peek};

pub enum Scene<'a> {
    /// Outside the thread's code: at a system call, as it starts, or as a basic block is first seen.
    Paused { registers: Option<&'a Registers>, memory: Option<&'a dyn Peek> },
    /// Before the instruction at `pc`, or after it with the value of one of its accesses.
    Running { cpu: &'a mut Cpu, memory: &'a mut dyn Inspect, pc: u64, accessed: Option<u64> },
}

thread_local! {
    static SHOWN: Cell<*mut ()> = const { Cell::new(null_mut()) };
}

impl Scene<'_> {
    /// Lends the scene to `callbacks`, which are a plugin's and so cannot unwind.
    pub fn show(mut self, callbacks: impl FnOnce()) {
        let outer = SHOWN.replace((&raw mut self).cast());
        callbacks();
        SHOWN.set(outer);
    }

    pub fn with_shown<T>(action: impl FnOnce(Option<&mut Scene<'_>>) -> T) -> T {
        let shown = SHOWN.replace(null_mut());
        // SAFETY: it is null, or `show` is on this thread's stack and owns the scene. Taking the pointer
        // out has made this the only reference.
        let result = action(unsafe { shown.cast::<Scene<'_>>().as_mut() });
        SHOWN.set(shown);
        result
    }

    pub fn registers(&self) -> Option<&Registers> {
        match self {
            Scene::Paused { registers, .. } => *registers,
            Scene::Running { cpu, .. } => Some(&cpu.registers),
        }
    }

    pub fn pc(&self) -> Option<u64> {
        match self {
            Scene::Paused { registers, .. } => registers.map(|registers| registers.pc),
            Scene::Running { pc, .. } => Some(*pc),
        }
    }

    pub fn memory(&self) -> Option<&dyn Peek> {
        match self {
            Scene::Paused { memory, .. } => *memory,
            Scene::Running { memory, .. } => Some(&**memory),
        }
    }
}
