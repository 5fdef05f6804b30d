//! What to run, and how.

use std::ffi::{OsStr, OsString};
use std::path::PathBuf;
use std::time::Duration;

use super::{Error, FastForward, Machine, Statistics};
use crate::cpu::EngineKind;
use crate::fault::Fault;
use crate::linux::{Host, Launch};
use crate::scheme::Scheme;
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
#[must_use]
pub struct Job {
    pub(crate) launch: Launch,
    pub(crate) mode: Mode,
    pub(crate) scheme: Scheme,
    pub(crate) engine: EngineKind,
    pub(crate) cores: usize,
    pub(crate) seed: u64,
    pub(crate) settings: Settings,
    pub(crate) faults: Vec<Fault>,
    pub(crate) max_instructions: Option<u64>,
    pub(crate) max_cycles: Cycle,
    pub(crate) timeout: Option<Duration>,
    pub(crate) fast_forward: Option<FastForward>,
    pub(crate) stats_every: Option<u64>,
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
            max_instructions: None,
            // Leaves the clock room to count in ticks.
            max_cycles: Cycle(Cycle::NEVER.0 / 2),
            timeout: None,
            fast_forward: None,
            stats_every: None,
        }
    }

    /// Adds arguments for the guest.
    pub fn arguments(mut self, arguments: impl IntoIterator<Item = impl Into<OsString>>) -> Job {
        self.launch.arguments.extend(arguments.into_iter().map(Into::into));
        self
    }

    /// Adds a variable to the guest's environment.
    pub fn variable(mut self, name: impl Into<OsString>, value: impl AsRef<OsStr>) -> Job {
        let mut variable = name.into();
        variable.extend(["=".as_ref(), value.as_ref()]);
        self.launch.environment.push(variable);
        self
    }

    /// Where to look first for the dynamic loader and libraries, as `-L` says.
    pub fn sysroot(mut self, folder: impl Into<PathBuf>) -> Job {
        self.launch.sysroot = Some(folder.into());
        self
    }

    /// As `--mode`.
    pub fn mode(self, mode: Mode) -> Job {
        Job { mode, ..self }
    }

    /// As `--scheme`.
    pub fn scheme(self, scheme: Scheme) -> Job {
        Job { scheme, ..self }
    }

    /// As `--cores`: the cores in a group, 1 to 32.
    pub fn cores(self, cores: usize) -> Job {
        Job { cores, ..self }
    }

    /// As `--seed`.
    pub fn seed(self, seed: u64) -> Job {
        Job { seed, ..self }
    }

    /// Replaces every setting.
    pub fn settings(self, settings: Settings) -> Job {
        Job { settings, ..self }
    }

    /// Adds a fault, as `--inject` does.
    pub fn inject(mut self, fault: Fault) -> Job {
        self.faults.push(fault);
        self
    }

    /// As `--max-instructions`.
    pub fn max_instructions(self, most: u64) -> Job {
        Job { max_instructions: Some(most), ..self }
    }

    /// Runs the guest to its end, with this process's standard streams and files.
    ///
    /// A guest that crashes is no error: see [`Statistics::ending`].
    pub fn run(self) -> Result<Statistics, Error> {
        let mut machine = Machine::new(self, Host::new())?;
        machine.run()?;
        Ok(machine.statistics())
    }

    /// Runs the guest on `stdin`, and returns its standard output too. The guest can read the
    /// host's files, but its changes to them stay in memory.
    pub fn run_isolated(self, stdin: &[u8]) -> Result<(Statistics, Vec<u8>), Error> {
        let mut machine = Machine::new(self, Host::isolated(stdin.into(), None))?;
        machine.run()?;
        Ok((machine.statistics(), machine.host().captured().stdout))
    }

    /// The scheme in force: none, unless the mode is protected.
    pub(crate) fn effective_scheme(&self) -> Scheme {
        if self.mode == Mode::Protected { self.scheme } else { Scheme::None }
    }
}
