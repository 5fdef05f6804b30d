//! From a suite and its sweeps to the runs that they need.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::Suite;
use super::suite::Program;
use crate::machine::{Error, Job, Mode, Region};
use crate::scheme::Scheme;
use crate::settings::TIMING_MODEL;
use crate::text;
use crate::text::quote;
use crate::units::CoreId;

/// A run holds a copy of its input.
const INPUT_LIMIT: u64 = 256 << 20;

/// Far more than could be simulated, and few enough to list in memory.
const TRIAL_LIMIT: u64 = 100_000;

/// How the keys begin of settings that an unprotected run never reads.
const PROTECTION_KEYS: [&str; 14] = [
    "segment",
    "lead",
    "retries",
    "watchdog",
    "checksum",
    "orders.",
    "checkpoint.",
    "rollback.",
    "pair.",
    "reunion.",
    "dcc.",
    "tdb.",
    "ecc.",
    "noc.protection",
];

/// Part of what a run is named by. It never changes, since the timing model says which runs belong together.
const NAMING_VERSION: &str = "0.1.0";

/// The sweep that `--schemes` makes.
pub const SCHEME_KEY: &str = "scheme";

/// `KEY=A,B,C`.
#[derive(Clone, Debug)]
pub struct SweepRequest {
    key: String,
    values: Vec<String>,
}

impl FromStr for SweepRequest {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<SweepRequest, Self::Err> {
        let (key, values) = text.split_once('=').unwrap_or_default();
        let values = values.split(',').map(str::trim).filter(|value| !value.is_empty());
        let sweep = SweepRequest { key: key.trim().to_owned(), values: values.map(str::to_owned).collect() };
        let is_whole = !sweep.key.is_empty() && !sweep.values.is_empty();
        is_whole.then_some(sweep).ok_or("write a setting or cores, and its values, as in span=128,512,2048")
    }
}

/// What the user asks for.
pub struct Experiment<'a> {
    pub title: String,
    pub suite: &'a Suite,
    pub root: &'a Path,
    /// The machine, the first seed and the guests' surroundings.
    pub base: Job,
    pub seeds: u64,
    pub sweeps: &'a [SweepRequest],
    /// To set side by side. The base is always RepTFD.
    pub schemes: &'a [Scheme],
}

/// What a report needs to know of an evaluation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    #[serde(default = "first_timing_model")]
    pub timing_model: u64,
    pub title: String,
    pub programs: Vec<Listed>,
    pub seeds: Vec<u64>,
    /// If the runs were fast-forwarded.
    pub warm_up: Option<u64>,
    /// The first is the base, from which each of the others differs in one setting.
    pub points: Vec<Point>,
}

/// Format 1 did not name its own.
pub fn first_timing_model() -> u64 {
    1
}

/// Why this reptfd's runs do not belong with those of `timing_model`, and how to go on.
pub fn why_apart(timing_model: u64) -> Option<String> {
    (timing_model != TIMING_MODEL).then(|| {
        format!(
            "the evaluation is of timing model {timing_model}, and this reptfd has timing model \
             {TIMING_MODEL}, whose cycles differ. Give --out a new folder, or go on with the reptfd that \
             began it; `reptfd report` still reads it"
        )
    })
}

impl Plan {
    pub fn why_closed(&self) -> Option<String> {
        why_apart(self.timing_model)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listed {
    pub name: String,
    pub command: String,
    pub region: String,
}

/// One machine.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point {
    /// The key that is swept and its value here; empty for the base.
    pub sweep: String,
    pub value: String,
    pub cores: usize,
    pub quantum: u64,
    /// Those that are not the default.
    pub settings: BTreeMap<String, String>,
    /// For each checked core.
    pub storage_bits: u64,
    pub trials: Vec<Trial>,
}

/// One program under one seed, with the names of its two runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trial {
    pub program: String,
    pub seed: u64,
    pub baseline: String,
    pub protected: String,
}

/// All that it takes to make a run.
pub struct Task {
    pub id: String,
    pub program: String,
    pub job: Job,
    pub folder: PathBuf,
    pub stdin: Arc<[u8]>,
    pub region: Region,
}

/// A program as it is started on some number of cores.
struct Guest<'a> {
    program: &'a Program,
    command: Vec<String>,
    folder: PathBuf,
    stdin: Arc<[u8]>,
    /// Of the program's file and of its input.
    digests: [u64; 2],
}

impl Experiment<'_> {
    /// The plan, and each run that it needs, once.
    pub fn plan(&self) -> Result<(Plan, Vec<Task>), Error> {
        self.base.settings.check()?;
        let mut machines = vec![("", String::new(), self.base.clone())];
        for (index, &scheme) in self.schemes.iter().enumerate() {
            if !scheme.protects() {
                return Err(Error::new(format!(
                    "every scheme is measured against {scheme}; leave it out of --schemes"
                )));
            } else if !self.schemes[..index].contains(&scheme) {
                machines.push((SCHEME_KEY, scheme.to_string(), Job { scheme, ..self.base.clone() }));
            }
        }
        for (index, SweepRequest { key, values }) in self.sweeps.iter().enumerate() {
            if self.sweeps[..index].iter().any(|earlier| earlier.key == *key) {
                return Err(Error::new(format!("{key} is swept twice; list all its values in one --sweep")));
            }
            for value in values {
                let job =
                    self.varied(key, value).map_err(|why| Error::new(format!("--sweep {key}: {why}")))?;
                machines.push((key, value.clone(), job));
            }
        }
        if self.seeds.saturating_mul((machines.len() * self.suite.programs.len()) as u64) > TRIAL_LIMIT {
            let limit = text::grouped(TRIAL_LIMIT);
            return Err(Error::new(format!("that is over {limit} pairs of runs; use fewer seeds or values")));
        }

        let seeds: Vec<u64> = (0..self.seeds).map(|index| self.base.seed.wrapping_add(index)).collect();
        let (mut points, mut tasks) = (Vec::new(), Vec::new());
        // Inputs can be large, so machines with as many cores share theirs.
        let mut guests_by_cores: BTreeMap<usize, Vec<Guest<'_>>> = BTreeMap::new();
        for (sweep, value, machine) in machines {
            let find = |program| Guest::find(program, self.root, machine.cores);
            let guests: &[Guest<'_>] = match guests_by_cores.entry(machine.cores) {
                Entry::Occupied(found) => found.into_mut(),
                Entry::Vacant(new) => {
                    new.insert(self.suite.programs.iter().map(find).collect::<Result<_, _>>()?)
                }
            };
            let mut trials = Vec::new();
            for (&seed, guest) in seeds.iter().flat_map(|seed| guests.iter().map(move |guest| (seed, guest)))
            {
                let [baseline, protected] = [Mode::Timed, Mode::Protected].map(|mode| {
                    let task = guest.task(Job { mode, seed, ..machine.clone() });
                    let id = task.id.clone();
                    tasks.push(task);
                    id
                });
                trials.push(Trial { program: guest.program.name.clone(), seed, baseline, protected });
            }
            points.push(Point {
                sweep: sweep.to_owned(),
                value,
                cores: machine.cores,
                quantum: machine.settings.quantum,
                settings: machine.settings.changed(),
                storage_bits: machine.scheme.added_bits(&machine.settings, machine.cores),
                trials,
            });
        }
        let mut seen = HashSet::new();
        tasks.retain(|task| seen.insert(task.id.clone()));
        let programs =
            self.suite.programs.iter().map(|program| Listed::of(program, self.base.cores)).collect();
        let warm_up = self.base.fast_forward.as_ref().map(|request| request.warm_up);
        Ok((
            Plan { timing_model: TIMING_MODEL, title: self.title.clone(), programs, seeds, warm_up, points },
            tasks,
        ))
    }

    fn varied(&self, key: &str, value: &str) -> Result<Job, String> {
        let mut job = self.base.clone();
        if key == "cores" {
            let cores = text::number(value).filter(|cores| (1..=CoreId::LIMIT as u64).contains(cores));
            job.cores = cores.ok_or(format!("a group cannot have {value} cores; give it 1 to 32"))? as usize;
            return Ok(job);
        } else if key == SCHEME_KEY {
            return Err("that is no setting; use --schemes".to_owned());
        } else if text::nearest(key, job.settings.pairs().map(|(key, _)| key).chain(["cores"])) == "cores" {
            return Err(format!("there is no setting \"{key}\"; did you mean cores?"));
        }
        let settings = &mut job.settings;
        settings.set(key, value).map_err(|error| error.to_string())?;
        if key == "span" && settings.span < settings.quantum {
            log::warn!(
                "at span={value} the quantum is lowered to match, since no turn may cross a sampling time"
            );
            settings.quantum = settings.span;
        }
        settings.check().map_err(|error| error.to_string())?;
        Ok(job)
    }
}

impl Listed {
    fn of(program: &Program, cores: usize) -> Listed {
        let mut words: Vec<String> = program.command(cores).iter().map(|word| quote(word)).collect();
        words.extend(program.stdin(cores).map(|path| format!("< {}", quote(&path))));
        Listed { name: program.name.clone(), command: words.join(" "), region: program.region.to_string() }
    }
}

impl Guest<'_> {
    fn find<'a>(program: &'a Program, root: &Path, cores: usize) -> Result<Guest<'a>, Error> {
        let folder = root.join(&program.folder);
        let read = |name: &str, remedy: &str| {
            let path = folder.join(name);
            let problem = match std::fs::File::open(&path).and_then(|it| text::read_at_most(it, INPUT_LIMIT))
            {
                Ok(Some(bytes)) => return Ok(bytes),
                Ok(None) => "it is longer than 256 MiB".to_owned(),
                Err(error) => format!("{error}; {remedy}"),
            };
            Err(Error::new(format!("{}: cannot read {}: {problem}", program.name, path.display())))
        };
        let command = program.command(cores);
        let file = read(
            &command[0],
            "build it, give --dir the folder that has it, or choose others with --programs",
        )?;
        let stdin = program.stdin(cores).map(|path| read(&path, "create it, or correct the suite's stdin"));
        let stdin = stdin.transpose()?.unwrap_or_else(|| program.input(cores).into_bytes());
        Ok(Guest {
            program,
            command,
            folder,
            digests: [xxh3_64(&file), xxh3_64(&stdin)],
            stdin: stdin.into(),
        })
    }

    fn task(&self, mut job: Job) -> Task {
        let mut settings = job.settings.changed();
        if job.mode == Mode::Timed {
            settings.retain(|key, _| !PROTECTION_KEYS.iter().any(|start| key.starts_with(start)));
        } else if job.scheme != Scheme::default() {
            settings.insert(SCHEME_KEY.to_owned(), job.scheme.to_string());
        }
        if let Some(request) = &mut job.fast_forward {
            request.region = self.program.region.clone();
        }
        let launch = &mut job.launch;
        launch.program = (&self.command[0]).into();
        launch.arguments.extend(self.command.iter().skip(launch.arguments.len()).map(OsString::from));
        let lossy =
            |words: &[OsString]| words.iter().map(|word| word.display().to_string()).collect::<Vec<_>>();
        let mut decided_by = serde_json::json!([
            NAMING_VERSION,
            [self.program.folder, self.program.region.to_string()],
            [lossy(&launch.arguments), lossy(&launch.environment)],
            launch.sysroot.as_ref().map(|path| path.to_string_lossy()),
            [self.digests[0], self.digests[1], launch.stack_size, job.cores as u64, job.seed],
            job.mode,
            settings,
        ]);
        // A run that format 1 could have made keeps its name, so that a finished folder is known to be finished.
        let newer = [job.fast_forward.as_ref().map(|request| request.warm_up), job.stats_every];
        if newer != [None; 2] {
            decided_by = serde_json::json!([decided_by, newer]);
        }
        job.settings.count_all_orders = job.mode == Mode::Protected;
        Task {
            id: format!("{:016x}", xxh3_64(decided_by.to_string().as_bytes())),
            program: self.program.name.clone(),
            job,
            folder: self.folder.clone(),
            stdin: self.stdin.clone(),
            region: self.program.region.clone(),
        }
    }
}
