//! Every transition from one backlog to the next that has been needed, so that each is worked out once.
//!
//! A *node* is a basic block, what it cost, and the backlog that it left. It has an *exit* for each way
//! that its branch can go, and each exit names the node that followed it last. A core keeps only the
//! exit that it is at:
//!
//! ```text
//! begin a basic block:  node = the exit's node, if that is of this basic block; else look in the detours
//!                 clock += node.cost; exit = node's first
//! at its branch:  exit += the way that it went
//! ```
//!
//! Translated code does the same, and calls back if neither has the node.
//!
//! This is only a cache: a cost never depends on what is in it. An exit means something only to the
//! automaton that gave it, so a core also holds on to that one's backlogs. Another automaton, such as
//! the empty one of a snapshot, reads the core's backlog there and gives it a new exit.

use std::hash::BuildHasher;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::backlog::{Backlog, Cost};
use crate::cpu::basic_block::BasicBlock;
use crate::cpu::code_cache::BasicBlockId;
use crate::host_cache::prefetch;
use crate::settings::Settings;
use crate::units::TICKS_PER_CYCLE;
use layout::{DETOURS, EXPECTED_TAKEN, SPREAD, TAKEN};

/// With their backlogs, about 200 MB.
const NODE_LIMIT: usize = 1 << 19;

const NO_BASIC_BLOCK: u32 = u32::MAX;

/// What translated code must know. Nodes and exits are named by their offsets in bytes.
pub mod layout {
    use std::mem::offset_of;

    use super::{Course, Detour, Node};

    pub const COURSE_EXIT: usize = offset_of!(Course, exit);
    pub const NODE_BASIC_BLOCK: i32 = offset_of!(Node, basic_block) as i32;
    pub const NODE_CHARGE: i32 = offset_of!(Node, charge) as i32;
    /// What each adds to a node's first exit. A branch is mispredicted if it has only one of them.
    pub const TAKEN: u32 = 4;
    pub const EXPECTED_TAKEN: u32 = 8;

    pub const DETOURS: usize = 1 << 13;
    pub const DETOUR_BYTES: usize = size_of::<Detour>();
    pub const DETOUR_EXIT: i32 = offset_of!(Detour, exit) as i32;
    pub const DETOUR_BASIC_BLOCK: i32 = offset_of!(Detour, basic_block) as i32;
    pub const DETOUR_NODE: i32 = offset_of!(Detour, node) as i32;
    /// A detour's index is the top bits of `(basic_block * SPREAD + exit) * SPREAD`.
    pub const SPREAD: u32 = 0x9e37_79b1;
}

/// How a basic block's branch went.
#[derive(Clone, Copy, Debug, Default)]
pub struct Way {
    pub is_taken: bool,
    pub is_mispredicted: bool,
}

/// What beginning a basic block adds to a core's counters, packed so that one subtraction does for all:
/// 32 bits of ticks, 16 of mispredictions and 16 of accesses.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Charge(pub u64);

impl Charge {
    pub const TICK_SHIFT: u32 = 32;
    /// The most steps whose charges can be added up.
    pub const STEP_LIMIT: u64 = 1 << 15;

    fn new(cost: &Cost, accesses: u64) -> Charge {
        let ticks = cost.cycles * TICKS_PER_CYCLE;
        Charge(ticks << Charge::TICK_SHIFT | u64::from(cost.follows_misprediction) << 16 | accesses)
    }

    pub fn ticks(self) -> u64 {
        self.0 >> Charge::TICK_SHIFT
    }

    pub fn mispredictions(self) -> u64 {
        self.0 >> 16 & 0xffff
    }

    pub fn accesses(self) -> u64 {
        self.0 & 0xffff
    }
}

#[derive(Clone, Copy)]
#[repr(C, align(32))]
struct Node {
    /// By exit. The first node, which is of no basic block, stands for none.
    next: [u32; 4],
    charge: Charge,
    basic_block: u32,
    /// Where its entry is in `Automaton::slack`: a count, and a byte for each instruction.
    slack: u32,
}

const NODE_BYTES: u32 = size_of::<Node>() as u32;

/// An exit's node for a basic block other than its last, as after a return.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
struct Detour {
    exit: u32,
    basic_block: u32,
    node: u32,
}

/// By node, its cost and its backlog.
#[derive(Default)]
struct Backlogs(Mutex<Vec<(Cost, Backlog)>>);

impl Backlogs {
    fn lock(&self) -> MutexGuard<'_, Vec<(Cost, Backlog)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Where a core is in an automaton.
#[derive(Clone, Default)]
#[repr(C)]
pub struct Course {
    exit: u32,
    backlogs: Option<Arc<Backlogs>>,
}

impl std::fmt::Debug for Course {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "exit {}", self.exit)
    }
}

impl Course {
    #[inline(always)]
    pub fn branch(&mut self, way: Way) {
        let was_expected_taken = way.is_taken != way.is_mispredicted;
        self.exit |= TAKEN * u32::from(way.is_taken) + EXPECTED_TAKEN * u32::from(was_expected_taken);
    }

    /// The core has nothing unfinished.
    pub fn drain(&mut self) {
        self.exit = 0;
    }
}

pub struct Automaton {
    nodes: Vec<Node>,
    slack: Vec<u8>,
    /// Direct-mapped, in front of `transitions`. Empty until a core runs.
    detours: Vec<Detour>,
    /// By exit and basic block, the nodes that exits no longer name.
    transitions: FxHashMap<(u32, u32), u32>,
    /// By a hash of all that a node is.
    known: FxHashMap<u64, u32>,
    backlogs: Arc<Backlogs>,
}

impl Default for Automaton {
    fn default() -> Automaton {
        let mut automaton = Automaton {
            nodes: Vec::new(),
            slack: Vec::new(),
            detours: Vec::new(),
            transitions: FxHashMap::default(),
            known: FxHashMap::default(),
            backlogs: Arc::default(),
        };
        automaton.node_for(NO_BASIC_BLOCK, 0, Cost::default(), Backlog::default());
        automaton
    }
}

impl Automaton {
    #[inline]
    pub fn is_full(&self) -> bool {
        self.nodes.len() >= NODE_LIMIT
    }

    /// For translated code: the nodes and the detours. They stay in place until `begin` or `admit`.
    #[inline(always)]
    pub fn addresses(&self) -> [u64; 2] {
        [self.nodes.as_ptr().expose_provenance() as u64, self.detours.as_ptr().expose_provenance() as u64]
    }

    /// Must come before anything else is done with `course`.
    #[inline(always)]
    pub fn admit(&mut self, course: &mut Course) {
        if !course.backlogs.as_ref().is_some_and(|backlogs| Arc::ptr_eq(backlogs, &self.backlogs)) {
            self.admit_stranger(course);
        }
    }

    #[cold]
    fn admit_stranger(&mut self, course: &mut Course) {
        self.detours.resize(DETOURS, Detour { exit: 0, basic_block: NO_BASIC_BLOCK, node: 0 });
        if let Some(backlogs) = course.backlogs.replace(self.backlogs.clone()) {
            let (cost, backlog) = backlogs.lock()[(course.exit / NODE_BYTES) as usize].clone();
            course.exit = self.node_for(NO_BASIC_BLOCK, 0, cost, backlog) + course.exit % NODE_BYTES;
        }
    }

    /// Of the basic block that the core has begun.
    #[inline(always)]
    pub fn charge(&self, course: &Course) -> Charge {
        self.node(course.exit).charge
    }

    /// In ticks, of the instruction at `index` in that block.
    #[inline(always)]
    pub fn slack(&self, course: &Course, index: usize) -> u32 {
        let entry = self.node(course.exit).slack as usize;
        // The code can have been rewritten, and be longer, since the basic block began.
        let cycles = if index < usize::from(self.slack[entry]) { self.slack[entry + 1 + index] } else { 0 };
        u32::from(cycles) * TICKS_PER_CYCLE as u32
    }

    #[inline(always)]
    pub fn prefetch_slack(&self, course: &Course) {
        prefetch(&self.slack[..], self.node(course.exit).slack as usize);
    }

    /// Moves a core on to a basic block.
    #[inline(always)]
    pub fn begin(
        &mut self,
        course: &mut Course,
        id: BasicBlockId,
        basic_block: &BasicBlock,
        settings: &Settings,
    ) {
        let last = self.node(course.exit).next[exit_index(course.exit)];
        let is_same = self.node(last).basic_block == id as u32;
        course.exit = if is_same { last } else { self.find(course.exit, id as u32, basic_block, settings) };
    }

    #[inline(always)]
    fn node(&self, offset: u32) -> &Node {
        &self.nodes[(offset / NODE_BYTES) as usize]
    }

    #[inline(never)]
    fn find(&mut self, exit: u32, id: u32, basic_block: &BasicBlock, settings: &Settings) -> u32 {
        let (from, index) = ((exit / NODE_BYTES) as usize, exit_index(exit));
        if self.nodes[from].next[index] == 0 {
            let node = self.work_out(exit, id, basic_block, settings);
            self.nodes[from].next[index] = node;
            return node;
        }
        let node = match self.transitions.get(&(exit, id)) {
            Some(&node) => node,
            None => {
                let node = self.work_out(exit, id, basic_block, settings);
                self.transitions.insert((exit, id), node);
                node
            }
        };
        let hash = id.wrapping_mul(SPREAD).wrapping_add(exit).wrapping_mul(SPREAD);
        self.detours[(hash >> (32 - DETOURS.ilog2())) as usize] = Detour { exit, basic_block: id, node };
        node
    }

    fn work_out(&mut self, exit: u32, id: u32, basic_block: &BasicBlock, settings: &Settings) -> u32 {
        let mut backlog = self.backlogs.lock()[(exit / NODE_BYTES) as usize].1.clone();
        let is_taken = exit & TAKEN != 0;
        let way = Way { is_taken, is_mispredicted: is_taken != (exit & EXPECTED_TAKEN != 0) };
        let cost = backlog.add(way, basic_block, settings);
        self.node_for(id, basic_block.accesses, cost, backlog)
    }

    fn node_for(&mut self, basic_block: u32, accesses: u64, cost: Cost, backlog: Backlog) -> u32 {
        let (outcome, mut backlogs) = ((cost, backlog), self.backlogs.lock());
        let hash = FxBuildHasher.hash_one((basic_block, &outcome));
        if let Some(&known) = self.known.get(&hash)
            && self.node(known).basic_block == basic_block
            && backlogs[(known / NODE_BYTES) as usize] == outcome
        {
            return known;
        }
        let offset = self.nodes.len() as u32 * NODE_BYTES;
        let charge = Charge::new(&outcome.0, accesses);
        self.nodes.push(Node { next: [0; 4], charge, basic_block, slack: self.slack.len() as u32 });
        self.slack.push(outcome.0.slack.len() as u8);
        self.slack.extend(&outcome.0.slack);
        backlogs.push(outcome);
        self.known.insert(hash, offset);
        offset
    }
}

#[inline(always)]
fn exit_index(exit: u32) -> usize {
    (exit / TAKEN) as usize % 4
}
