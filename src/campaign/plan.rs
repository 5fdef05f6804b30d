//! Everything that decides a campaign's results.

use std::collections::BTreeMap;
use std::ffi::OsString;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Comparison, Estimate, Outcome, Scope};
use crate::batch::as_text;
use crate::fault::require_functional;
use crate::linux::Launch;
use crate::machine::{Error, FastForward, Job, Mode};
use crate::scheme::Scheme;
use crate::settings::Settings;
use crate::text::quote;

/// Those that have since changed. A plan lists only the settings that differ from its own reptfd's defaults.
const DEFAULTS_OF_TIMING_MODEL_1: [(&str, &str); 5] = [
    ("core.multiply_latency", "4"),
    ("core.divide_latency", "20"),
    ("fpu.latency", "4"),
    ("fpu.divide_latency", "18"),
    ("fpu.sqrt_latency", "30"),
];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    #[serde(flatten)]
    pub guest: Guest,
    /// For each scheme. If the campaign is exhaustive, the golden run decides it.
    pub trials: u64,
    pub schemes: Vec<Scheme>,
    #[serde(flatten)]
    pub scope: Scope,
    #[serde(flatten)]
    pub comparison: Comparison,
    /// A trial hangs once it has taken this many times as long as the golden run.
    pub hang_after: u64,
    pub confidence: f64,
    /// The share of the trials that took a shortcut which are also run in full.
    #[serde(default = "default_audit")]
    pub audit: f64,
    #[serde(default = "default_fit_per_mbit")]
    pub fit_per_mbit: f64,
}

fn default_fit_per_mbit() -> f64 {
    Plan::USUAL_FIT_PER_MBIT
}

/// Format 1 has no audit. With this, the command that made such a folder still describes its plan.
fn default_audit() -> f64 {
    Plan::USUAL_AUDIT
}

/// A fault-free run, with nothing left to the surroundings: even the environment moves the stack,
/// and so changes timing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Guest {
    pub directory: String,
    pub program: String,
    pub program_digest: String,
    /// With `argv[0]`.
    pub arguments: Vec<String>,
    pub environment: Vec<String>,
    pub stdin_digest: String,
    pub sysroot: Option<String>,
    pub stack_size: u64,
    pub cores: usize,
    pub seed: u64,
    /// Those that are not the default.
    pub settings: BTreeMap<String, String>,
    pub fast_forward: Option<FastForward>,
    #[serde(default)]
    pub mode: Mode,
}

pub(super) fn digest(bytes: &[u8]) -> String {
    format!("{:016x}", xxhash_rust::xxh3::xxh3_64(bytes))
}

impl Guest {
    /// `job`, started in the current directory.
    pub fn new(job: &Job, stdin: &[u8]) -> Result<Guest, Error> {
        let directory = std::env::current_dir()
            .map_err(|error| Error::new(format!("cannot find the current directory: {error}")))?;
        let Launch { program, arguments, environment, sysroot, stack_size } = &job.launch;
        Ok(Guest {
            directory: as_text(directory)?,
            program: as_text(program)?,
            program_digest: String::new(),
            arguments: arguments.iter().map(as_text).collect::<Result<_, _>>()?,
            environment: environment.iter().map(as_text).collect::<Result<_, _>>()?,
            stdin_digest: digest(stdin),
            sysroot: sysroot.as_ref().map(as_text).transpose()?,
            stack_size: *stack_size,
            cores: job.cores,
            seed: job.seed,
            settings: job.settings.changed(),
            fast_forward: job.fast_forward.clone(),
            mode: job.mode,
        })
    }

    pub(super) fn job(&self, scheme: Scheme) -> Result<Job, Error> {
        let words = |words: &[String]| words.iter().map(OsString::from).collect();
        let mut job =
            Job { scheme, mode: self.mode, cores: self.cores, seed: self.seed, ..Job::new(&self.program) };
        job.launch.arguments = words(&self.arguments);
        job.launch.environment = words(&self.environment);
        job.launch.sysroot = self.sysroot.as_ref().map(Into::into);
        job.launch.stack_size = self.stack_size;
        job.fast_forward.clone_from(&self.fast_forward);
        self.settings.iter().try_for_each(|(key, value)| job.settings.set(key, value))?;
        Ok(job)
    }

    /// Words its settings as `stored` does, which is from timing model 1, wherever the two may mean the same.
    pub(super) fn allow_for_old_defaults(&mut self, stored: &Guest) {
        for (key, old_default) in DEFAULTS_OF_TIMING_MODEL_1 {
            let new_default = Settings::default().get(key).ok();
            match (self.settings.get(key), stored.settings.get(key)) {
                (Some(given), None) if given == old_default => _ = self.settings.remove(key),
                (None, Some(kept)) if Some(kept) == new_default.as_ref() => {
                    self.settings.insert(key.to_owned(), kept.clone());
                }
                _ => {}
            }
        }
    }

    /// The program and its arguments, for a shell.
    pub fn command_line(&self) -> String {
        let words = [&self.program].into_iter().chain(self.arguments.iter().skip(1));
        words.map(|word| quote(word)).collect::<Vec<_>>().join(" ")
    }

    /// The options of `reptfd run` that give this machine and these surroundings.
    pub fn options(&self) -> String {
        let mut options = format!("--cores {} --seed {}", self.cores, self.seed);
        let mut add = |option: &str, value: &str| options += &format!(" {option} {}", quote(value));
        for (key, value) in &self.settings {
            add("--set", &format!("{key}={value}"));
        }
        for variable in &self.environment {
            add("-E", variable);
        }
        if let Some(sysroot) = &self.sysroot {
            add("-L", sysroot);
        }
        if let Some(name) = self.arguments.first().filter(|name| **name != self.program) {
            add("-0", name);
        }
        if self.stack_size != Job::new("").launch.stack_size {
            add("-s", &self.stack_size.to_string());
        }
        if self.mode == Mode::Functional {
            options += " --mode functional";
        }
        if let Some(FastForward { region, warm_up }) = &self.fast_forward {
            options +=
                &format!(" --fast-forward --region {} --warm-up {warm_up}", quote(&region.to_string()));
        }
        options
    }
}

impl Plan {
    /// Far more than any confidence interval needs.
    pub const TRIAL_LIMIT: u64 = 10_000_000;
    pub const USUAL_HANG_AFTER: u64 = 3;
    pub const USUAL_CONFIDENCE: f64 = 0.95;
    pub const USUAL_AUDIT: f64 = 0.05;
    pub const USUAL_FIT_PER_MBIT: f64 = 1000.0;
    /// Unless it is set. There may be as many wild guests as the host has cores.
    pub const MEMORY_LIMIT: u64 = 1 << 30;

    /// With the options' defaults for the rest.
    pub fn new(guest: Guest, trials: u64, schemes: Vec<Scheme>, scope: Scope) -> Plan {
        Plan {
            guest,
            trials,
            schemes,
            scope,
            comparison: Comparison::default(),
            hang_after: Plan::USUAL_HANG_AFTER,
            confidence: Plan::USUAL_CONFIDENCE,
            audit: Plan::USUAL_AUDIT,
            fit_per_mbit: Plan::USUAL_FIT_PER_MBIT,
        }
    }

    /// Refuses what cannot go together, and puts the schemes in the order of reports.
    pub fn settled(mut self) -> Result<Plan, Error> {
        self.schemes.sort_by_key(|&scheme| (!scheme.protects(), scheme));
        self.schemes.dedup();
        let protected = self.schemes.iter().find(|scheme| scheme.protects());
        if let Some(scheme) = protected.filter(|_| self.guest.mode != Mode::Protected) {
            return Err(Error::new(format!(
                "{scheme} needs --mode protected; in other modes use --schemes none"
            )));
        } else if let Some(scheme) = protected.filter(|_| self.scope.exhaustive.is_some()) {
            return Err(Error::new(format!(
                "--exhaustive studies a program alone, not under {scheme}; use --schemes none"
            )));
        } else if self.schemes.is_empty() || self.scope.sites.is_empty() || !self.is_sound() {
            return Err(Error::new("a campaign needs a scheme, a site, and 1 to 10,000,000 trials"));
        } else if self.guest.mode == Mode::Functional {
            let settings = self.guest.job(Scheme::None)?.settings;
            for &site in &self.scope.sites {
                require_functional(site, &settings)?;
            }
        }
        Ok(self)
    }

    /// With no interval if every fault was tried. Part of an exhaustive campaign is no sample, and bounds nothing.
    pub fn share(&self, count: u64, total: u64, is_complete: bool) -> Option<Estimate> {
        let value = count as f64 / total as f64;
        match self.scope.exhaustive {
            Some(_) if total != 0 && is_complete => Some(Estimate { value, low: value, high: value }),
            Some(_) if total != 0 => Some(Estimate { value, ..Estimate::UNKNOWN }),
            _ => Estimate::of(count, total, self.confidence),
        }
    }

    /// Those that its trials can have, in the order in which reports list them.
    pub fn outcomes(&self) -> Vec<Outcome> {
        let has_codes = self.guest.job(Scheme::None).is_ok_and(|job| job.settings.has_codes());
        let is_possible = |outcome: &Outcome| match outcome {
            Outcome::Corrected => has_codes,
            Outcome::Detected => !self.comparison.detected_status.is_empty(),
            _ => true,
        };
        Outcome::ALL.into_iter().filter(is_possible).collect()
    }

    /// Whether a plan that was read from a file is one that the options could have given.
    pub(super) fn is_sound(&self) -> bool {
        (1..=Plan::TRIAL_LIMIT).contains(&self.trials)
            && (self.confidence > 0.0 && self.confidence < 1.0)
            && (0.0..=1.0).contains(&self.audit)
            && self.fit_per_mbit > 0.0
            && self.scope.check().is_ok()
    }

    /// A line for each thing that is otherwise in the `stored` plan.
    pub(super) fn differences(&self, stored: &Plan) -> Vec<String> {
        let as_json = |plan| serde_json::to_value(plan).unwrap_or_default();
        let mut lines = Vec::new();
        list_differences("", &as_json(stored), &as_json(self), &mut lines);
        lines
    }
}

fn list_differences(name: &str, stored: &Value, given: &Value, lines: &mut Vec<String>) {
    let shown = |value: &Value| if value.is_null() { "the default".to_owned() } else { value.to_string() };
    match (stored, given) {
        (Value::Object(old), Value::Object(new)) => {
            for key in old.keys().chain(new.keys().filter(|key| !old.contains_key(*key))) {
                list_differences(key, &stored[key], &given[key], lines);
            }
        }
        _ if stored == given => {}
        _ if name == "program_digest" => lines.push("the program's contents have changed".to_owned()),
        _ if name == "stdin_digest" => lines.push("the standard input has changed".to_owned()),
        _ => lines.push(format!("{name} was {}, and is now {}", shown(stored), shown(given))),
    }
}
