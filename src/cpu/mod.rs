//! Executing guest code: decoded basic blocks, the interpreter and the translator.
//!
//! The interpreter is the reference. The translator must leave the same registers, clock and
//! checksum at every point where a run can stop, so nothing outside can tell which of them ran.

// Much here serves only the translator.
#![cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]

mod basic_block;
mod bus;
mod checksum;
mod code_cache;
mod conditionals;
mod debugging;
mod engine;
mod flat;
mod hooks;
mod interpreter;
mod interval;
#[cfg(target_arch = "x86_64")]
mod jit;
#[cfg(not(target_arch = "x86_64"))]
#[path = "no_jit.rs"]
mod jit;
mod line_table;
mod parameters;
mod pipeline;
mod predictor;
mod probes;
mod scene;
mod state;
mod watching;

pub use bus::{Bus, HitTable, Issue, LostCode};
pub use conditionals::{Conditionals, Link};
pub use debugging::{AllSpaces, Child, Intervention, KernelEvent, OneSpace, ProcessEnd, RawSignal};
pub use engine::{Budget, Engine, EngineKind, Profile, Stop};
pub use flat::FlatMemory;
pub use hooks::{Both, Hooks, Inspect, NoHooks, Notice, Peek, Proceed, Sent, Step, Watch};
pub use interval::{Dependences, Shadow};
pub use line_table::{LineState, LineTable, Slot};
pub use probes::{
    AccessCallback, AccessInfo, Account, BasicBlockProbes, Comparison, Counter, ExecuteCallback, Guard,
    InstructionProbes, Probe, Probing,
};
pub use scene::Scene;
pub use state::{Cpu, SavedCpu};
pub use watching::is_near;
