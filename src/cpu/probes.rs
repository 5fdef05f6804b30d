//! What tools attach to a basic block. Translated code does it in line, and the interpreter through `Firing`.

use std::cell::Cell;
use std::ffi::c_void;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use reptfd_isa::{Access, Instruction, Op};
use smallvec::SmallVec;

use super::{Cpu, Hooks, Inspect, Peek, Proceed, Scene, Step, Watch};
use crate::units::VirtAddr;

/// Is given the turn's `Probing::thread`, and the probe's data.
pub type ExecuteCallback = extern "C" fn(u32, *mut c_void);
/// The same, with the access and its address between them.
pub type AccessCallback = extern "C" fn(u32, AccessInfo, u64, *mut c_void);

#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct AccessInfo(pub(super) u32);

impl AccessInfo {
    const SIGN_EXTENDED: u32 = 1 << 8;
    const STORE: u32 = 1 << 9;

    pub(super) fn new(instruction: Instruction, access: Access, size: usize) -> AccessInfo {
        use Op::*;
        let flag = match (access, instruction.op) {
            (Access::Store, _) => AccessInfo::STORE,
            (_, Lb | Lh | Lw | Ll | Gslbx | Gslhx | Gslwx) => AccessInfo::SIGN_EXTENDED,
            _ => 0,
        };
        AccessInfo(size.ilog2() | flag)
    }

    pub fn size_shift(self) -> u32 {
        self.0 & 0xff
    }

    pub fn is_sign_extended(self) -> bool {
        self.0 & AccessInfo::SIGN_EXTENDED != 0
    }

    pub fn is_store(self) -> bool {
        self.0 & AccessInfo::STORE != 0
    }
}

/// A number of a plugin's, which is trusted to keep the pointers valid.
#[derive(Clone, Copy)]
pub enum Counter {
    Shared(*mut u64),
    /// In the thread's row of a table that may move: `rows` points to the table's address.
    PerThread {
        rows: *const *mut u8,
        row_size: usize,
        offset: usize,
    },
}

impl Counter {
    fn address(self, thread: u32) -> *mut u64 {
        match self {
            Counter::Shared(address) => address,
            Counter::PerThread { rows, row_size, offset } => {
                // SAFETY: the table outlives the probe.
                unsafe { rows.read() }.wrapping_add(thread as usize * row_size + offset).cast()
            }
        }
    }

    fn get(self, thread: u32) -> u64 {
        // SAFETY: the plugin gave this as the place of a counter that outlives the probe.
        unsafe { self.address(thread).read_unaligned() }
    }

    fn set(self, thread: u32, value: u64) {
        // SAFETY: as in `get`.
        unsafe { self.address(thread).write_unaligned(value) }
    }
}

/// Of unsigned numbers.
#[derive(Clone, Copy)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// The condition `counter comparison bound`.
#[derive(Clone, Copy)]
pub struct Guard {
    pub counter: Counter,
    pub comparison: Comparison,
    pub bound: u64,
}

impl Guard {
    fn holds(self, thread: u32) -> bool {
        let value = self.counter.get(thread);
        match self.comparison {
            Comparison::Equal => value == self.bound,
            Comparison::NotEqual => value != self.bound,
            Comparison::Less => value < self.bound,
            Comparison::LessOrEqual => value <= self.bound,
            Comparison::Greater => value > self.bound,
            Comparison::GreaterOrEqual => value >= self.bound,
        }
    }
}

#[derive(Clone, Copy)]
pub enum Probe<Callback> {
    Call { callback: Callback, data: *mut c_void, guard: Option<Guard> },
    Add(Counter, u64),
    Store(Counter, u64),
}

// SAFETY: probes are fired only by the thread that runs their tool, and a copy of an engine has none.
unsafe impl<Callback> Send for Probe<Callback> {}

impl<Callback: Copy> Probe<Callback> {
    pub fn is_call(&self) -> bool {
        matches!(self, Probe::Call { .. })
    }

    fn fire(&self, thread: u32, call: impl FnOnce(Callback, *mut c_void)) {
        match *self {
            Probe::Call { guard: Some(guard), .. } if !guard.holds(thread) => {}
            Probe::Call { callback, data, .. } => call(callback, data),
            Probe::Add(counter, amount) => counter.set(thread, counter.get(thread).wrapping_add(amount)),
            Probe::Store(counter, value) => counter.set(thread, value),
        }
    }
}

fn fire_all(probes: &[Probe<ExecuteCallback>], thread: u32) {
    for probe in probes {
        probe.fire(thread, |callback, data| callback(thread, data));
    }
}

/// They fire once the instruction has run or trapped, in this order, unless the basic block `shows_scene`.
#[derive(Clone, Default)]
pub struct InstructionProbes {
    pub on_execute: Vec<Probe<ExecuteCallback>>,
    pub on_load: Vec<Probe<AccessCallback>>,
    pub on_store: Vec<Probe<AccessCallback>>,
}

impl InstructionProbes {
    pub(super) fn on(&self, access: Access) -> &[Probe<AccessCallback>] {
        if access == Access::Store { &self.on_store } else { &self.on_load }
    }

    pub fn is_empty(&self) -> bool {
        self.on_execute.is_empty() && !self.sees_accesses()
    }

    pub(super) fn sees_accesses(&self) -> bool {
        !self.on_load.is_empty() || !self.on_store.is_empty()
    }
}

#[derive(Clone, Default)]
pub struct BasicBlockProbes {
    /// The basic block is never translated, so every hook sees it.
    pub is_interpreted: bool,
    /// Its callbacks are shown the `Scene`, and `on_execute` fires before the instruction. It must be interpreted.
    pub shows_scene: bool,
    pub on_entry: Vec<Probe<ExecuteCallback>>,
    /// One for each instruction, or none.
    pub instructions: Vec<InstructionProbes>,
    /// Is charged with all that the core does from here to the next basic block.
    pub account: Option<Arc<Account>>,
}

impl BasicBlockProbes {
    pub(super) fn has_calls(&self) -> bool {
        let calls = |own: &InstructionProbes| {
            own.on_execute.iter().any(Probe::is_call)
                || own.on_load.iter().chain(&own.on_store).any(Probe::is_call)
        };
        self.on_entry.iter().any(Probe::is_call) || self.instructions.iter().any(calls)
    }

    pub(super) fn account_address(&self) -> Option<*const Account> {
        self.account.as_ref().map(Arc::as_ptr)
    }

    pub(super) fn fire_entry(&self, thread: u32, cpu: &mut Cpu, memory: &mut dyn Inspect) {
        let (pc, fire) = (cpu.registers.pc, || fire_all(&self.on_entry, thread));
        if self.shows_scene {
            Scene::Running { cpu, memory, pc, accessed: None }.show(fire);
        } else {
            fire();
        }
    }
}

/// Says that a turn's basic blocks have probes.
#[derive(Clone, Copy, Default)]
pub struct Probing {
    /// When it changes, every basic block's probes are asked for again.
    pub generation: u64,
    /// What callbacks call the core's thread.
    pub thread: u32,
}

/// A load or store that the running instruction has made.
struct Made {
    access: Access,
    address: VirtAddr,
    size: usize,
    value: u64,
}

impl Made {
    /// Probes know only sizes that are powers of two, so `swl` and its kin show the unit that they store in.
    fn widened(self, memory: &dyn Peek) -> Made {
        if self.size.is_power_of_two() {
            return self;
        }
        let (size, mut bytes) = (self.size.next_power_of_two(), [0; 8]);
        let address = VirtAddr(self.address.0 & !(size as u64 - 1));
        memory.look(address, &mut bytes[..size]);
        Made { access: self.access, address, size, value: u64::from_le_bytes(bytes) }
    }
}

/// Fires a basic block's probes as its instructions are interpreted.
pub(super) struct Firing<'a> {
    probes: &'a [InstructionProbes],
    shows_scene: bool,
    thread: u32,
    /// With its address.
    running: Option<(Instruction, u64, &'a InstructionProbes)>,
    accesses: SmallVec<[Made; 2]>,
}

impl<'a> Firing<'a> {
    pub fn new(basic_block: Option<&'a BasicBlockProbes>, thread: u32) -> Firing<'a> {
        let probes = basic_block.map_or(&[][..], |basic_block| &basic_block.instructions);
        let shows_scene = basic_block.is_some_and(|basic_block| basic_block.shows_scene);
        Firing { probes, shows_scene, thread, running: None, accesses: SmallVec::new() }
    }

    /// Must follow each instruction, whether it completed or trapped.
    pub fn finish(&mut self, cpu: &mut Cpu, memory: &mut dyn Inspect) {
        let Some((instruction, pc, probes)) = self.running.take() else { return };
        let thread = self.thread;
        if !self.shows_scene {
            fire_all(&probes.on_execute, thread);
        }
        for made in self.accesses.drain(..) {
            let Made { access, address, size, value } = made.widened(memory);
            let info = AccessInfo::new(instruction, access, size);
            let fire = || {
                for probe in probes.on(access) {
                    probe.fire(thread, |callback, data| callback(thread, info, address.0, data));
                }
            };
            if self.shows_scene {
                Scene::Running { cpu, memory, pc, accessed: Some(value) }.show(fire);
            } else {
                fire();
            }
        }
    }
}

impl Hooks for Firing<'_> {
    fn watch(&mut self, _: &Cpu) -> Watch {
        Watch::Steps
    }

    fn are_attached(&self) -> bool {
        !self.probes.is_empty()
    }

    fn before(&mut self, cpu: &mut Cpu, step: Step, memory: &mut dyn Inspect) -> Proceed {
        let pc = cpu.registers.pc;
        self.running = self.probes.get(cpu.basic_block_offset).map(|probes| (step.instruction, pc, probes));
        if let Some((.., probes)) = self.running.filter(|_| self.shows_scene) {
            Scene::Running { cpu, memory, pc, accessed: None }
                .show(|| fire_all(&probes.on_execute, self.thread));
        }
        Proceed::Execute
    }

    fn access(&mut self, access: Access, address: VirtAddr, size: usize, value: u64) {
        if self.running.is_some() {
            self.accesses.push(Made { access, address, size, value });
        }
    }
}

/// What some code has cost. One thread writes it; it is atomic only so that engines can be sent.
#[derive(Default)]
#[repr(C)]
pub struct Account {
    pub instructions: AtomicU64,
    pub ticks: AtomicU64,
    pub misses: AtomicU64,
}

fn add(total: &AtomicU64, amount: u64) {
    total.store(total.load(Ordering::Relaxed) + amount, Ordering::Relaxed);
}

/// The account that is being charged in a turn, and the core's counters when it last was.
#[repr(C)]
pub(super) struct Ledger {
    /// `nobody`, or one that the engine's probes keep alive.
    pub account: Cell<*const Account>,
    pub position: Cell<u64>,
    pub clock: Cell<u64>,
    /// The clock is this, less the time that translated code has left.
    pub deadline: Cell<u64>,
    misses: Cell<u64>,
    nobody: Arc<Account>,
}

impl Ledger {
    pub fn new(nobody: Arc<Account>) -> Ledger {
        let [position, clock, deadline, misses] = Default::default();
        Ledger { account: Cell::new(Arc::as_ptr(&nobody)), position, clock, deadline, misses, nobody }
    }

    /// Starts a turn.
    pub fn open(&self, cpu: &Cpu, misses: u64) {
        self.position.set(cpu.position);
        self.clock.set(cpu.clock);
        self.misses.set(misses);
    }

    fn account(&self) -> &Account {
        // SAFETY: the ledger is closed before the engine drops any probes.
        unsafe { &*self.account.get() }
    }

    /// What has not been charged yet goes to `account`, too.
    pub fn turn_to(&self, account: Option<*const Account>) {
        self.account.set(account.unwrap_or(Arc::as_ptr(&self.nobody)));
    }

    pub fn charge(&self, cpu: &Cpu, misses: u64) {
        add(&self.account().instructions, cpu.position - self.position.replace(cpu.position));
        if !cpu.is_hung() {
            add(&self.account().ticks, cpu.clock.saturating_sub(self.clock.replace(cpu.clock)));
        }
        self.charge_misses(misses);
    }

    pub fn charge_misses(&self, misses: u64) {
        add(&self.account().misses, misses - self.misses.replace(misses));
    }

    /// For one that the kernel completes.
    pub fn charge_instruction(&self) {
        add(&self.account().instructions, 1);
    }
}
