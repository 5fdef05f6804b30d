//! An evaluation's results: averaged over seeds and programs, and set beside the paper's.

mod charts;
mod html;
mod models;
mod over_time;
mod schemes;
mod sheets;
mod tables;

use crate::evaluate::{Comparison, Measure, Plan, Point, Results, SCHEME_KEY, Scope, Spread};

pub struct Report<'a> {
    pub plan: &'a Plan,
    pub results: &'a Results,
}

/// A key, and the machines at its values.
struct Sweep<'a> {
    key: &'a str,
    points: &'a [Point],
}

impl Report<'_> {
    /// For a terminal.
    pub fn summary(&self) -> String {
        let mut summary = format!("{}\n\n{}", self.setting(), self.headline());
        if let Some(schemes) = self.schemes() {
            summary += &format!("\n{}\n{}\n{}", schemes.table(), schemes.by_program(), schemes.counters());
        }
        for sweep in self.sweeps() {
            summary += &format!("\n{}", self.sweep_table(&sweep, Scope::Region));
        }
        if let Some(errors) = self.model_errors() {
            summary += &format!("\n{}", errors.table());
        }
        summary
    }

    /// What is said of runs that have not been made, if there are any.
    pub fn missing(&self) -> Option<String> {
        let trials = || self.plan.points.iter().flat_map(|point| &point.trials);
        let missing = trials().filter(|trial| self.results.compare(trial, Scope::Whole).is_none()).count();
        (missing != 0).then(|| {
            format!(
                "{missing} of {} pairs of runs are missing; {}",
                trials().count(),
                self.plan.why_closed().unwrap_or_else(|| "repeat `reptfd evaluate` to make them".to_owned())
            )
        })
    }

    /// What is said of programs that never entered their regions, if there are any.
    pub fn regionless(&self) -> Option<String> {
        let lacks = |name: &&str| {
            let mut trials = self.plan.points.iter().flat_map(|point| &point.trials);
            trials.any(|trial| trial.program == *name && self.results.lacks_region(trial))
        };
        let names: Vec<&str> = self.names().filter(lacks).collect();
        (!names.is_empty()).then(|| {
            format!(
                "some runs of {} never entered their region, so the whole run stands for it",
                names.join(", ")
            )
        })
    }

    fn setting(&self) -> String {
        let Point { cores, quantum, settings, .. } = self.base();
        let others = settings.iter().filter(|(key, _)| *key != "quantum");
        let mut others: String = others.map(|(key, value)| format!(", {key}={value}")).collect();
        if let Some(warm_up) = self.plan.warm_up {
            others += &format!(
                ", fast-forwarded with a warm-up of {warm_up} cycles, so the region stands for the whole run"
            );
        }
        let count = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        format!(
            "{} on {cores} + {cores} cores, {}, quantum={quantum}{others}",
            count(self.plan.programs.len(), "program"),
            count(self.plan.seeds.len(), "seed"),
        )
    }

    fn base(&self) -> &Point {
        &self.plan.points[0]
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.plan.programs.iter().map(|program| &*program.name)
    }

    fn sweeps(&self) -> impl Iterator<Item = Sweep<'_>> {
        let sweeps = self.plan.points[1..].chunk_by(|one, next| one.sweep == next.sweep);
        sweeps.map(|points| Sweep { key: &points[0].sweep, points }).filter(|sweep| sweep.key != SCHEME_KEY)
    }

    /// One for each seed that is done.
    fn comparisons(&self, point: &Point, program: &str, scope: Scope) -> Vec<Comparison<'_>> {
        let trials = point.trials.iter().filter(|trial| trial.program == program);
        trials.filter_map(|trial| self.results.compare(trial, scope)).collect()
    }

    /// Of one program, or with none of the mean of all.
    fn spread(&self, point: &Point, program: Option<&str>, scope: Scope, measure: Measure) -> Option<Spread> {
        let under = |seed_trials: &[crate::evaluate::Trial]| {
            let trials = seed_trials.iter().filter(|trial| program.is_none_or(|name| name == trial.program));
            // A seed that only some programs have finished would bias the mean.
            let done: Vec<_> =
                trials.map(|trial| self.results.compare(trial, scope)).collect::<Option<_>>()?;
            Some(Spread::of(done.iter().filter_map(measure.of))?.mean)
        };
        Spread::of(point.trials.chunk_by(|one, next| one.seed == next.seed).filter_map(under))
    }

    /// Each program and then their mean, with a label.
    fn rows(&self) -> impl Iterator<Item = (String, Option<&str>)> {
        self.names().map(|name| (name.to_owned(), Some(name))).chain([("mean".to_owned(), None)])
    }
}
