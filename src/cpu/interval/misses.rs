//! What a core can do while an access misses. It is worked out when the access first misses.
//!
//! Older work that is still unfinished covers a part, and the automaton knows how much. So does the
//! work that follows, but that is not known yet. The basic block is taken to follow itself, which is exact
//! for a loop of one basic block, and elsewhere takes the code ahead to be of the same kind.

use std::cell::{Cell, OnceCell};

use reptfd_isa::{Class, RegisterSet};

use super::Course;
use super::backlog::{Backlog, all_places, places_taken, take_places};
use super::rehearsal::{AROUND, Rehearsal};
use crate::cpu::basic_block::BasicBlock;
use crate::cpu::code_cache::CodeCache;
use crate::cpu::parameters::{Order, Queue};
use crate::settings::Settings;
use crate::units::TICKS_PER_CYCLE;

/// Where an instruction is, with a copy of its shadow, which spares a miss the way through its basic block.
pub struct TranslatedAccess {
    pub basic_block: u32,
    pub index: u8,
    pub shadow: OnceCell<Shadow>,
}

/// How an access stands to the instructions around it. Only a miss asks.
#[derive(Clone, Copy)]
pub enum Dependences<'a> {
    /// Everything waits for it.
    Alone,
    /// Under the interval model.
    InBasicBlock { code: &'a CodeCache, course: &'a Course, basic_block: &'a BasicBlock, index: usize },
    /// The same, in translated code.
    Translated { code: &'a CodeCache, course: &'a Course, access: &'a TranslatedAccess },
    /// The pipeline model has chosen when it is issued, and wants to know when it is answered. The
    /// core loses nothing by the first `hidden` ticks. The chip notes in `missed` when a miss begins.
    Scheduled { hidden: u64, missed: &'a Cell<Option<u64>> },
}

impl Dependences<'_> {
    pub const NONE: Dependences<'static> = Dependences::Alone;

    /// For an instruction that is interpreted: the ticks on the clock that its basic block has yet to spend.
    #[inline]
    pub fn prepaid(&self) -> u64 {
        let Dependences::InBasicBlock { code, course, basic_block, index } = *self else { return 0 };
        code.automaton.charge(course).ticks() * (basic_block.len() - index) as u64 / basic_block.len() as u64
    }

    #[inline(always)]
    pub fn shadow(&self) -> Shadow {
        match *self {
            Dependences::Alone => Shadow::default(),
            Dependences::Scheduled { hidden, .. } => {
                Shadow { hidden: hidden.try_into().unwrap_or(u32::MAX), ..Shadow::default() }
            }
            Dependences::InBasicBlock { code, course, basic_block, index } => {
                Shadow::in_basic_block(code, basic_block, index).with_slack(code, course)
            }
            Dependences::Translated { code, course, access } => {
                let find = || {
                    Shadow::in_basic_block(
                        code,
                        code.basic_block(access.basic_block as usize),
                        access.index.into(),
                    )
                };
                access.shadow.get_or_init(find).with_slack(code, course)
            }
        }
    }
}

/// Which earlier loads an access has to wait for, which later ones wait for it, and what does not.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shadow {
    /// The places of the loads in this basic block that it needs.
    needed_loads: u64,
    /// The integer registers that it needs, as they were before the basic block.
    needed_inputs: u32,
    /// The integer registers that depend on this load when the basic block ends.
    pub feeds: u32,
    /// The ticks of a miss that other work covers.
    pub hidden: u32,
    /// An instruction this far on, or further, is not dispatched until a miss is over.
    pub reach: u16,
    /// The instruction's place in its basic block.
    index: u8,
}

impl Shadow {
    /// What follows from the basic block alone.
    fn in_basic_block(code: &CodeCache, basic_block: &BasicBlock, index: usize) -> Shadow {
        match basic_block.shadows.get(index).zip(code.timing()) {
            Some((known, settings)) => *known.get_or_init(|| Shadow::of(basic_block, index, settings)),
            None => Shadow::default(),
        }
    }

    /// With what the core's unfinished work hides.
    #[inline(always)]
    fn with_slack(self, code: &CodeCache, course: &Course) -> Shadow {
        Shadow { hidden: self.hidden.max(code.automaton.slack(course, self.index.into())), ..self }
    }

    /// Whether the access needs the load made `distance` instructions ago, which `feeds` those
    /// registers. Basic blocks in between are taken to leave the value in the same registers.
    #[inline(always)]
    pub fn needs(&self, distance: u64, feeds: u32) -> bool {
        match u64::from(self.index).checked_sub(distance) {
            Some(place) => self.needed_loads >> place & 1 != 0,
            None => self.needed_inputs & feeds != 0,
        }
    }

    #[cold]
    fn of(basic_block: &BasicBlock, index: usize, settings: &Settings) -> Shadow {
        let (mut needed, mut needed_loads) = (basic_block.demands[index].reads.0, 0);
        for (place, demand) in basic_block.demands[..index].iter().enumerate().rev() {
            if demand.writes.0 & needed != 0 {
                needed = needed & !demand.writes.0 | demand.reads.0;
                needed_loads |= u64::from(basic_block.instructions[place].class() == Class::Load) << place;
            }
        }
        let mut fed = basic_block.demands[index].writes;
        for demand in &basic_block.demands[index + 1..] {
            pass_on(&mut fed, demand.reads, demand.writes);
        }

        // A rehearsal is slow. It pays where the basic block does follow itself, and where chains are long.
        let (reach, hidden) = if basic_block.demands[index].order != Order::Free {
            (0, 0)
        } else if basic_block.is_loop()
            || basic_block.demands.iter().any(|demand| demand.queue == Queue::Float)
        {
            Rehearsal::new(basic_block, settings).with_miss(index)
        } else {
            estimate(basic_block, index, settings)
        };
        Shadow {
            needed_loads,
            needed_inputs: needed as u32,
            feeds: fed.0 as u32,
            hidden: (hidden * TICKS_PER_CYCLE).try_into().unwrap_or(u32::MAX),
            reach,
            index: index as u8,
        }
    }
}

/// Follows the registers that wait for a miss past one instruction, and returns whether that waits too.
fn pass_on(late: &mut RegisterSet, reads: RegisterSet, writes: RegisterSet) -> bool {
    let waits = late.0 & reads.0 != 0;
    late.0 = if waits { late.0 | writes.0 } else { late.0 & !writes.0 };
    waits
}

/// The reach of a miss, and the cycles that are hidden: those of the instructions that need not wait.
fn estimate(basic_block: &BasicBlock, index: usize, settings: &Settings) -> (u16, u64) {
    let mut places = all_places(settings);
    if basic_block.instructions[index].class() == Class::Store {
        places[..3].fill(u16::MAX);
    }
    take_places(&mut places, places_taken(&basic_block.demands[index]));
    let (mut late, mut waiting, mut independent) = (basic_block.demands[index].writes, 0, 0);
    for demand in basic_block.demands.iter().cycle().skip(index + 1) {
        let has_room = waiting < settings.integer_queue && take_places(&mut places, places_taken(demand));
        if !has_room || demand.order != Order::Free {
            break;
        } else if pass_on(&mut late, demand.reads, demand.writes) {
            waiting += 1;
        } else {
            independent += 1;
        }
    }
    let mut backlog = Backlog::default();
    backlog.add(AROUND, basic_block, settings);
    let turn = backlog.add(AROUND, basic_block, settings).cycles;
    ((1 + waiting + independent) as u16, independent * turn / basic_block.len() as u64)
}
