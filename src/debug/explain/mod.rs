//! `--explain`: which instruction a mismatch began with.
//!
//! The machine is copied as each segment opens. When one fails, its copy runs again, fault and all,
//! twice: once to compare every step of the two groups, and once to take the checked group's side of
//! the first that differ. "First" is in the replay-run's order, which puts causes before effects.
//! Like the detector, this knows nothing of the injector.

mod output;
mod report;
mod spread;
mod steps;
mod unprotected;

use std::collections::VecDeque;

use reptfd_isa::RegisterSet;
use steps::{Digest, Examiner, Executed, Steps, Transfer};
pub use unprotected::explain as explain_unprotected;

use crate::cpu::{Cpu, NoHooks};
use crate::machine::{Error, Machine};
use crate::protect::CHECKSUM_INTERVAL;
use crate::symbols::Names;
use crate::units::{CoreId, Group};

#[derive(Default)]
pub struct Explainer {
    /// The machine as each unverified segment opened, by number.
    starts: VecDeque<(u64, Machine)>,
    explained: usize,
}

impl Explainer {
    /// Call before the first round and after each. Returns the explanation of a new detection.
    pub fn keep_up(&mut self, machine: &Machine) -> Result<Option<String>, Error> {
        let mut explanation = None;
        if let Some(detection) = machine.detections().get(self.explained) {
            self.explained += 1;
            let start = self.starts.drain(..).find(|&(segment, _)| segment == detection.segment);
            let text = start.map(|(_, start)| explain(&start)).transpose()?.flatten();
            let text = text.unwrap_or_else(|| report::without_difference(detection.cause));
            explanation = Some(format!("segment {} failed ({}): {text}", detection.segment, detection.cause));
        }
        self.starts.retain(|&(segment, _)| segment >= machine.verified_segments());
        if let Some(open) = machine.open_segment()
            && self.starts.back().is_none_or(|&(last, _)| last != open)
        {
            self.starts.push_back((open, machine.for_repeating()));
        }
        Ok(explanation)
    }
}

/// `None` if every step agrees.
fn explain(start: &Machine) -> Result<Option<String>, Error> {
    let (Comparison { first_read, first_result, .. }, _) =
        repeat(start, Comparison::default(), |comparison| comparison.first_result.is_some())?;
    let Some(first) = first_read.or(first_result.clone()) else { return Ok(None) };
    let later = first_result.filter(|later| (later.core, later.position) != (first.core, first.position));

    let space = first.space;
    let capture =
        Capture { redundant: [Some(first), later].into_iter().flatten().collect(), ..Capture::default() };
    let (capture, mut machine) = repeat(start, capture, Capture::is_complete)?;
    let names = &Names::new(machine.symbols().clone());
    Ok(machine.look_in(space, |memory| report::describe(&capture, &report::GROUPS, memory, names)))
}

/// Runs a copy of `start` until the examiner is done or the segment has its verdict.
fn repeat<E: Examiner>(start: &Machine, examiner: E, is_done: fn(&E) -> bool) -> Result<(E, Machine), Error> {
    let (mut machine, mut steps, mut rounds) = (start.for_repeating(), Steps::new(examiner), 0);
    let has_rolled_back = |machine: &Machine| machine.detections().len() != start.detections().len();
    while !is_done(&steps.examiner)
        && !has_rolled_back(&machine)
        && Some(machine.verified_segments()) <= start.open_segment()
        && machine.round(&mut steps)?.is_none()
    {
        rounds += 1;
    }
    if has_rolled_back(&machine) {
        // That has undone the mappings by which addresses get their names.
        machine = start.for_repeating();
        for _ in 1..rounds {
            machine.round(&mut NoHooks)?;
        }
    }
    Ok((steps.examiner, machine))
}

/// Finds the redundant group's first steps that differ from the checked group's.
#[derive(Default)]
struct Comparison {
    /// By core, the checked group's steps in the segment, and the position of the first.
    checked: [(u64, Vec<Digest>); CoreId::LIMIT],
    is_closed: bool,
    first_read: Option<Executed>,
    first_result: Option<Executed>,
}

impl Examiner for Comparison {
    fn wants(&self, cpu: &Cpu) -> bool {
        let (start, steps) = &self.checked[cpu.id.index()];
        match cpu.group {
            Group::Checked => !self.is_closed,
            Group::Redundant => !steps.is_empty() && cpu.position + CHECKSUM_INTERVAL >= *start,
        }
    }

    fn examine(&mut self, group: Group, step: &Executed) {
        let (start, steps) = &mut self.checked[step.core.index()];
        if group == Group::Checked {
            *start = step.position - steps.len() as u64;
            return steps.push(step.digest());
        }
        let checked = step.position.checked_sub(*start).and_then(|index| steps.get(index as usize));
        let Some(checked) = checked.filter(|_| self.first_result.is_none()) else { return };
        let redundant = step.digest();
        if checked.inputs != redundant.inputs {
            self.first_read.get_or_insert_with(|| step.clone());
        }
        if checked.outputs != redundant.outputs {
            self.first_result = Some(step.clone());
        }
    }

    fn first_run_closed_segment(&mut self) {
        self.is_closed = true;
    }
}

/// Takes the checked group's side of some steps, and what last wrote the inputs of the first.
#[derive(Default)]
struct Capture {
    redundant: Vec<Executed>,
    checked: [Option<Executed>; 2],
    /// By register of the first step's core.
    writers: Vec<Option<Executed>>,
    last_store: Option<Executed>,
}

impl Capture {
    fn is_complete(&self) -> bool {
        self.checked.iter().flatten().count() == self.redundant.len()
    }
}

impl Examiner for Capture {
    fn wants(&self, cpu: &Cpu) -> bool {
        cpu.group == Group::Checked
    }

    fn examine(&mut self, _: Group, step: &Executed) {
        let is_same = |other: &Executed| (other.core, other.position) == (step.core, step.position);
        if let Some(index) = self.redundant.iter().position(is_same) {
            self.checked[index] = Some(step.clone());
        }
        let (None, Some(first)) = (&self.checked[0], self.redundant.first()) else { return };
        let overlap = |one: &Transfer, other: &Transfer| {
            one.address < other.address + other.size as u64 && other.address < one.address + one.size as u64
        };
        if step.stores.iter().any(|store| first.loads.iter().any(|load| overlap(store, load))) {
            self.last_store = Some(step.clone());
        }
        if step.core != first.core {
            return;
        } else if step.destination.is_none() {
            // The kernel may write any register.
            self.writers.clear();
        }
        for &(register, _) in &step.results {
            if first.operands.iter().any(|&(operand, _)| operand == register) {
                self.writers.resize(RegisterSet::CONDITION_CODES + 1, None);
                self.writers[register] = Some(step.clone());
            }
        }
    }
}
