//! What to run, and how.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use crate::cpu::EngineKind;
use crate::fault::Fault;
use crate::linux::Launch;
use crate::protect::Scheme;
use crate::settings::Settings;
use crate::units::Cycle;

/// How much of the machine is simulated.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Serialize, serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Mode {
    /// Both groups, with timing, logs, comparison and rollback.
    #[default]
    Protected,
    /// The checked group alone, on the same chip.
    Timed,
    /// No caches and no timing.
    Functional,
}

/// A guest program and the machine to run it on.
#[derive(Clone, Debug)]
pub struct Job {
    pub(crate) launch: Launch,
    pub(crate) mode: Mode,
    pub(crate) scheme: Scheme,
    pub(crate) engine: EngineKind,
    pub(crate) cores: usize,
    pub(crate) seed: u64,
    pub(crate) settings: Settings,
    pub(crate) faults: Vec<Fault>,
    pub(crate) recording: Option<PathBuf>,
    pub(crate) max_instructions: Option<u64>,
    pub(crate) max_cycles: Cycle,
    pub(crate) timeout: Option<Duration>,
}

impl Job {
    /// A protected run on 8 + 8 cores, with no arguments and an empty environment.
    pub fn new(program: impl Into<PathBuf>) -> Job {
        let program = program.into();
        let arguments = vec![OsString::from(&program)];
        Job {
            launch: Launch {
                program,
                arguments,
                environment: Vec::new(),
                sysroot: None,
                stack_size: 8 << 20,
            },
            mode: Mode::default(),
            scheme: Scheme::default(),
            engine: EngineKind::default(),
            cores: 8,
            seed: 0,
            settings: Settings::default(),
            faults: Vec::new(),
            recording: None,
            max_instructions: None,
            // Leaves the clock room to count in ticks.
            max_cycles: Cycle(Cycle::NEVER.0 / 2),
            timeout: None,
        }
    }

    /// The scheme in force: none, unless the mode is protected.
    pub(crate) fn effective_scheme(&self) -> Scheme {
        if self.mode == Mode::Protected { self.scheme } else { Scheme::None }
    }
}
