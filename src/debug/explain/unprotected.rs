//! `--explain` with no second group: a faulty run against a fault-free one.
//!
//! The two are the same, timing and all, until the fault acts. So they are run a round at a time and their
//! steps compared, up to the first that differs. From there they drift apart, and `Spread` follows the damage
//! in the faulty run alone. Their outputs are compared at the end.

use std::fmt::Write;
use std::sync::atomic::{AtomicBool, Ordering};

use super::report::{self, Sides};
use super::spread::Spread;
use super::steps::{Examiner, Executed, Steps};
use super::{Capture, output};
use crate::cpu::{Cpu, NoHooks};
use crate::linux::Host;
use crate::machine::{Ending, Error, Job, Machine, Mode};
use crate::symbols::Names;
use crate::text::grouped;
use crate::units::{Cycle, Group};

const SIDES: Sides = Sides {
    heading: "the first wrong instruction is",
    names: ["faulty", "fault-free"],
    wholes: ["the faulty run", "the fault-free run"],
    both: "both runs",
};

/// Cycles between looks for an interruption.
const STRIDE: u64 = 1 << 20;

/// The steps of one round.
#[derive(Default)]
struct Round(Vec<Executed>);

impl Examiner for Round {
    fn wants(&self, _: &Cpu) -> bool {
        true
    }

    fn examine(&mut self, _: Group, step: &Executed) {
        self.0.push(step.clone());
    }
}

struct Run<'a> {
    machine: Machine,
    ending: Option<Ending>,
    interrupt: &'a AtomicBool,
}

impl Run<'_> {
    fn is_over(&self) -> bool {
        self.ending.is_some() || self.interrupt.load(Ordering::Relaxed)
    }

    fn run_until(&mut self, cycle: Cycle) -> Result<(), Error> {
        while !self.is_over() && self.machine.now() < cycle {
            self.ending = self.machine.run_until(cycle.min(self.machine.now() + STRIDE), &mut NoHooks)?;
        }
        Ok(())
    }

    fn examine_round<E: Examiner>(&mut self, examiner: E) -> Result<E, Error> {
        let mut steps = Steps::new(examiner);
        self.ending = self.machine.round(&mut steps)?;
        Ok(steps.examiner)
    }
}

/// Runs `job` again, with its faults and without, on copies of an isolated `host`.
/// `landed` is the cycle at which the first of them landed.
pub fn explain(job: &Job, host: &Host, landed: Cycle, interrupt: &AtomicBool) -> Result<String, Error> {
    let start = |job: Job| -> Result<Run<'_>, Error> {
        let round =
            if job.mode == Mode::Functional { job.settings.functional_quantum } else { job.settings.quantum };
        let machine = Machine::new(job, host.try_clone().expect("the host is isolated"))?;
        let mut run = Run { machine, ending: None, interrupt };
        // A landing's cycle may be a little past the round that it was in.
        run.run_until(Cycle(landed.0.saturating_sub(2 * round + 4096)))?;
        Ok(run)
    };
    let (mut faulty, mut clean) = (start(job.clone())?, start(Job { faults: Vec::new(), ..job.clone() })?);
    let names = &Names::new(clean.machine.symbols().clone());

    let mut found = None;
    while !faulty.is_over() && !clean.is_over() {
        let Round(steps) = faulty.examine_round(Round::default())?;
        let Round(right) = clean.examine_round(Round::default())?;
        let is_same =
            |one: &Executed, other: &Executed| (one.core, one.digest()) == (other.core, other.digest());
        let Some(index) = steps.iter().zip(&right).position(|(one, other)| !is_same(one, other)) else {
            if steps.len() == right.len() {
                continue;
            }
            found = Some(drifted(faulty.machine.now()));
            break;
        };
        if steps[index].core != right[index].core {
            found = Some(drifted(steps[index].cycle));
            break;
        }
        let mut capture = Capture { redundant: vec![right[index].clone()], ..Capture::default() };
        for step in &steps[..=index] {
            capture.examine(Group::Checked, step);
        }
        let described = clean
            .machine
            .look_in(steps[index].space, |memory| report::describe(&capture, &SIDES, memory, names));

        let mut spread = Spread::from(&steps[index], &right[index]);
        for step in &steps[index + 1..] {
            spread.examine(Group::Checked, step);
        }
        while !faulty.is_over() && spread.is_alive() {
            spread = faulty.examine_round(spread)?;
        }
        found = Some(described.unwrap_or_default() + &spread.describe(&mut clean.machine, names));
        break;
    }
    let mut text = match found {
        Some(text) => text,
        None if interrupt.load(Ordering::Relaxed) => "the explanation was interrupted".to_owned(),
        None => "no instruction read or made a wrong value".to_owned(),
    };

    faulty.run_until(Cycle::NEVER)?;
    clean.run_until(Cycle::NEVER)?;
    if let Some((ending, right_ending)) = faulty.ending.zip(clean.ending) {
        let (wrote, right) = (faulty.machine.host().captured(), clean.machine.host().captured());
        _ = write!(text, "\n{}", output::first_difference(&wrote, &right));
        if (ending.name(), ending.exit_status()) != (right_ending.name(), right_ending.exit_status()) {
            let show = |ending: &Ending| format!("{} with status {}", ending.name(), ending.exit_status());
            _ = write!(text, "\nthe run ends as {}, and not as {}", show(&ending), show(&right_ending));
        }
    }
    Ok(text)
}

fn drifted(cycle: Cycle) -> String {
    format!(
        "the fault changed the timing by cycle {}, before any value; from there the runs' instructions cannot be compared",
        grouped(cycle.0)
    )
}
