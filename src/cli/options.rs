//! Options that several commands share.

use std::ffi::OsString;
use std::fs::File;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;

use std::path::{Path, PathBuf};

use clap::Args;

use super::files::FilesInUse;
use crate::cpu::EngineKind;
use crate::linux::Launch;
use crate::machine::{Error, FastForward, Job, Region, Statistics};
use crate::settings::{Settings, SettingsError, parse_size};
use crate::text;

#[derive(Args, Clone, Debug)]
pub struct SettingsOptions {
    /// Read settings from a TOML file; `reptfd config` prints one
    #[arg(long, value_name = "FILE")]
    config: Vec<PathBuf>,
    /// Change one setting, after any file
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl SettingsOptions {
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.config.iter().map(PathBuf::as_path)
    }

    pub fn apply(&self, settings: &mut Settings) -> Result<(), SettingsError> {
        for path in &self.config {
            settings.load(path)?;
        }
        for assignment in &self.set {
            settings.assign(assignment)?;
        }
        Ok(())
    }
}

#[derive(Args, Clone, Debug)]
pub struct FastForwardOptions {
    /// Simulate only the region in detail, and the rest of the run functionally
    #[arg(long)]
    fast_forward: bool,
    /// With --fast-forward: how long before the region the caches and predictors start [default: 2000000]
    #[arg(long, value_name = "CYCLES", value_parser = number)]
    warm_up: Option<u64>,
}

impl FastForwardOptions {
    /// With no `region` it is that of the guest's threads.
    pub fn request(&self, region: Option<&Region>) -> Result<Option<FastForward>, Error> {
        if self.warm_up.is_some() && !self.fast_forward {
            return Err(Error::new(
                "--warm-up does nothing in a run that is all in detail; add --fast-forward",
            ));
        }
        let (region, warm_up) =
            (region.cloned().unwrap_or_default(), self.warm_up.unwrap_or(FastForward::USUAL_WARM_UP));
        Ok(self.fast_forward.then_some(FastForward { region, warm_up }))
    }
}

pub fn interval_length(text: &str) -> Result<u64, &'static str> {
    text::number(text)
        .filter(|&cycles| cycles != 0)
        .ok_or("it must be a number of cycles above 0, such as 100000")
}

/// The machine, and the guest's surroundings.
#[derive(Args, Clone, Debug)]
pub struct MachineOptions {
    /// Cores in a group
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u8).range(1..=32))]
    cores: u8,
    /// Perturbs timing, and draws the guest's randomness and what faults leave open
    #[arg(long, value_name = "N", default_value = "0", value_parser = number)]
    seed: u64,
    #[command(flatten)]
    pub settings: SettingsOptions,
    /// How guest code is executed; results are the same
    #[arg(long, value_enum, default_value_t)]
    pub engine: EngineKind,

    /// Look for the dynamic loader and libraries here first [default: $QEMU_LD_PREFIX, else Debian's]
    #[arg(short = 'L', value_name = "SYSROOT", help_heading = QEMU)]
    sysroot: Option<PathBuf>,
    /// Set variables in the guest's environment
    #[arg(short = 'E', value_name = "VAR=VALUE[,...]", help_heading = QEMU)]
    set_variables: Vec<OsString>,
    /// Remove variables from the guest's environment
    #[arg(short = 'U', value_name = "VAR[,...]", help_heading = QEMU)]
    unset_variables: Vec<OsString>,
    /// The guest's argv[0]
    #[arg(short = '0', value_name = "NAME", allow_hyphen_values = true, help_heading = QEMU)]
    argv0: Option<OsString>,
    /// The size of the first thread's stack [default: 8MB if the guest is isolated, else the host's `ulimit -s`]
    #[arg(short = 's', value_name = "SIZE", value_parser = size, help_heading = QEMU)]
    stack_size: Option<u64>,
    /// Accepted for qemu-user's sake: the processor is always a Loongson-3 with every extension
    #[arg(long, value_name = "MODEL", value_parser = cpu_model, help_heading = QEMU)]
    cpu: Option<String>,
}

pub const QEMU: &str = "As in qemu-user (long ones also with one dash)";

pub fn number(text: &str) -> Result<u64, &'static str> {
    text::number(text).ok_or("it must be a whole number")
}

fn size(text: &str) -> Result<u64, &'static str> {
    parse_size(text).ok_or("it must be a size, such as 65536, 64k or 16MB")
}

/// QEMU's 64-bit models up to release 2, whose programs all run on a Loongson-3.
pub const CPU_MODELS: [&str; 11] = [
    "Loongson-3A1000",
    "Loongson-3A4000",
    "MIPS64R2-generic",
    "5KEf",
    "5KEc",
    "5Kf",
    "5Kc",
    "20Kc",
    "R4000",
    "VR5432",
    "any",
];

fn cpu_model(name: &str) -> Result<String, String> {
    match CPU_MODELS.iter().any(|model| model.eq_ignore_ascii_case(name)) {
        true => Ok(name.to_owned()),
        false => Err(format!("the processor is a Loongson-3, which stands in for {}", CPU_MODELS.join(", "))),
    }
}

impl MachineOptions {
    /// `command` is the program and its arguments.
    pub fn job(&self, command: &[OsString]) -> Result<Job, Error> {
        let mut job = self.job_in(command, Settings::default(), std::env::vars_os().collect())?;
        job.launch.stack_size = self.stack_size.unwrap_or_else(Launch::inherited_stack_size);
        Ok(job)
    }

    /// Like `job`, with the options applied to these settings and this environment. The host's limits are left
    /// out, so that the run repeats on another.
    pub fn job_in(
        &self,
        command: &[OsString],
        settings: Settings,
        environment: Vec<(OsString, OsString)>,
    ) -> Result<Job, Error> {
        let mut job = Job { settings, ..Job::new(command.first().cloned().unwrap_or_default()) };
        (job.cores, job.seed, job.engine) = (self.cores.into(), self.seed, self.engine);
        self.settings.apply(&mut job.settings)?;
        let launch = &mut job.launch;
        launch.arguments =
            self.argv0.iter().chain(command.iter().skip(self.argv0.iter().len())).cloned().collect();
        launch.environment = self.environment(environment)?;
        let prefix = std::env::var_os("QEMU_LD_PREFIX").filter(|prefix| !prefix.is_empty());
        launch.sysroot = self.sysroot.clone().or(prefix.map(PathBuf::from));
        launch.stack_size = self.stack_size.unwrap_or(launch.stack_size);
        Ok(job)
    }

    fn environment(&self, inherited: Vec<(OsString, OsString)>) -> Result<Vec<OsString>, Error> {
        let items = |lists: &[OsString]| -> Vec<Vec<u8>> {
            lists.iter().flat_map(|list| list.as_bytes().split(|&byte| byte == b',')).map(Vec::from).collect()
        };
        let name = |variable: &[u8]| variable.split(|&byte| byte == b'=').next().unwrap_or_default().to_vec();
        let inherited =
            inherited.iter().map(|(name, value)| [name.as_bytes(), b"=", value.as_bytes()].concat());
        let mut environment: Vec<Vec<u8>> = inherited.collect();
        let unset = items(&self.unset_variables);
        environment.retain(|variable| !unset.contains(&name(variable)));
        for variable in items(&self.set_variables) {
            if !variable.contains(&b'=') {
                let given = String::from_utf8_lossy(&variable);
                return Err(Error::new(format!(
                    "-E {given} has no value; write VAR=VALUE, with commas only between variables"
                )));
            }
            environment.retain(|earlier| name(earlier) != name(&variable));
            environment.push(variable);
        }
        Ok(environment.into_iter().map(std::os::unix::ffi::OsStringExt::from_vec).collect())
    }
}

/// What a run or a replay says about itself.
#[derive(Args, Clone, Debug)]
pub struct OutputOptions {
    /// Write statistics to FILE, as JSON
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// Print no summary
    #[arg(short, long)]
    pub quiet: bool,
}

/// Opened before a run, so that a bad path does not waste it.
pub struct StatisticsFile(Option<(PathBuf, File)>);

impl OutputOptions {
    pub fn open_statistics(&self, files: &mut FilesInUse) -> Result<StatisticsFile, Error> {
        let create = |path: &Path| File::create(path).map_err(|error| cannot_write(path, error));
        let open = |path: &PathBuf| files.create(path, create).map(|file| (path.clone(), file));
        Ok(StatisticsFile(self.stats.as_ref().map(open).transpose()?))
    }
}

impl StatisticsFile {
    pub fn write(self, statistics: &Statistics) -> Result<(), Error> {
        let Some((path, mut file)) = self.0 else { return Ok(()) };
        file.write_all(statistics.to_json().as_bytes()).map_err(|error| cannot_write(&path, error))
    }
}

fn cannot_write(path: &Path, error: std::io::Error) -> Error {
    Error::new(format!("cannot write statistics to {}: {error}; give --stats another file", path.display()))
}
