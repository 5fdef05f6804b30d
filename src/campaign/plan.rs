//! Everything that decides a campaign's results.

use std::collections::BTreeMap;
use std::ffi::OsString;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Comparison, Outcome, Scope};
use crate::batch::as_text;
use crate::linux::Launch;
use crate::machine::{Error, FastForward, Job};
use crate::scheme::Scheme;
use crate::text::quote;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    #[serde(flatten)]
    pub guest: Guest,
    /// For each scheme.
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
}

/// Format 1 has no audit. With this, the command that made such a folder still describes its plan.
fn default_audit() -> f64 {
    0.05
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
        })
    }

    pub(super) fn job(&self, scheme: Scheme) -> Result<Job, Error> {
        let words = |words: &[String]| words.iter().map(OsString::from).collect();
        let mut job = Job { scheme, cores: self.cores, seed: self.seed, ..Job::new(&self.program) };
        job.launch.arguments = words(&self.arguments);
        job.launch.environment = words(&self.environment);
        job.launch.sysroot = self.sysroot.as_ref().map(Into::into);
        job.launch.stack_size = self.stack_size;
        job.fast_forward.clone_from(&self.fast_forward);
        self.settings.iter().try_for_each(|(key, value)| job.settings.set(key, value))?;
        Ok(job)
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
        self.settings.iter().for_each(|(key, value)| add("--set", &format!("{key}={value}")));
        self.environment.iter().for_each(|variable| add("-E", variable));
        self.sysroot.iter().for_each(|sysroot| add("-L", sysroot));
        self.arguments.first().filter(|name| **name != self.program).inspect(|name| add("-0", name));
        if self.stack_size != Job::new("").launch.stack_size {
            add("-s", &self.stack_size.to_string());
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

    /// Those that its trials can have, in the order in which reports list them.
    pub fn outcomes(&self) -> Vec<Outcome> {
        let has_codes = self.guest.job(Scheme::None).is_ok_and(|job| job.settings.has_codes());
        Outcome::ALL.into_iter().filter(|&outcome| has_codes || outcome != Outcome::Corrected).collect()
    }

    /// Whether a plan that was read from a file is one that the options could have given.
    pub(super) fn is_sound(&self) -> bool {
        (1..=Plan::TRIAL_LIMIT).contains(&self.trials)
            && (self.confidence > 0.0 && self.confidence < 1.0)
            && (0.0..=1.0).contains(&self.audit)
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
