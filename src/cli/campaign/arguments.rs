//! The options of `reptfd campaign`, and the plan that they make.

use std::ffi::OsString;
use std::ops::Range;
use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Args, Command, value_parser};

use crate::campaign::{
    Comparison, Enumeration, Guest, Plan, Scope, Weighting, sites_under, trials_for_margin,
};
use crate::cli::batch::{BatchOptions, HEADING as RUNNING};
use crate::cli::options::{FastForwardOptions, MachineOptions};
use crate::fault::{Fault, FaultModel, Site};
use crate::machine::{Error, Mode, Region};
use crate::scheme::Scheme;
use crate::settings::Settings;
use crate::text;
use crate::units::Cycle;

const FAULTS: &str = "Which faults";
const RESULTS: &str = "What counts as the same result";

const EXAMPLES: &str = "\
Examples:
  reptfd campaign -n 1000 --out fft -- ./FFT -p8 -m10
  reptfd campaign --margin 1% --schemes replay,pair,none --out fft --slurm --time 30 -- ./FFT -p8
  reptfd campaign --exhaustive --function crc --mode functional --out crc -- ./a.out
  reptfd campaign fft.toml                        the same options, from a file
  reptfd campaign --out fft                       resume";

#[derive(Args)]
#[command(after_help = EXAMPLES, args_override_self = true)]
#[command(override_usage = "reptfd campaign -n TRIALS --out DIR [OPTIONS] -- PROGRAM [ARGS]...\n       \
                            reptfd campaign FILE.toml [OPTIONS]")]
pub struct Arguments {
    /// Take options from a TOML file; those on the command line win
    #[arg(value_name = "FILE.toml")]
    pub file: Option<PathBuf>,
    /// A MIPS64 program and its arguments; without one, the campaign in --out is resumed
    #[arg(value_name = "PROGRAM", last = true)]
    pub command: Vec<OsString>,

    /// Trials for each scheme
    #[arg(short = 'n', long, value_name = "TRIALS", value_parser = trials, overrides_with = "margin")]
    trials: Option<u64>,
    /// Instead of -n: as many trials as bound any rate at each site to within about this, such as 1%
    #[arg(long, value_name = "PERCENT", value_parser = share, overrides_with = "trials")]
    margin: Option<f64>,
    /// Instead of -n: every bit of every register at every step; limit it with --function or --cycles
    #[arg(long)]
    exhaustive: bool,
    /// Of the margin, and of the report's intervals
    #[arg(long, value_name = "PERCENT", default_value_t = Plan::USUAL_CONFIDENCE, value_parser = share)]
    confidence: f64,
    /// The raw rate of flips that FIT is worked out from, in FIT for each million bits
    #[arg(long, value_name = "X", default_value_t = Plan::USUAL_FIT_PER_MBIT, value_parser = fit_per_mbit)]
    fit_per_mbit: f64,
    /// The folder for the results
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// The guest's standard input [default: ours, read once]
    #[arg(long, value_name = "FILE")]
    pub stdin: Option<PathBuf>,
    /// Where the guest starts, and PROGRAM is looked for
    #[arg(long, value_name = "DIR")]
    directory: Option<PathBuf>,
    /// Print no progress and no summary
    #[arg(short, long)]
    pub quiet: bool,
    /// How much of the machine is simulated; functional mode has registers, results and memory
    #[arg(long, value_enum, default_value_t)]
    mode: Mode,
    #[command(flatten)]
    pub machine: MachineOptions,

    /// The schemes to compare [default: replay; none with --exhaustive or another --mode]
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = FAULTS)]
    schemes: Vec<Scheme>,
    /// Where faults strike, as in --inject, or all [default: the seventeen standard sites]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = sites, help_heading = FAULTS)]
    sites: Vec<Sites>,
    /// How often each site is drawn
    #[arg(long, value_enum, default_value_t, help_heading = FAULTS)]
    weighting: Weighting,
    /// What a fault does to its bits
    #[arg(long, value_enum, default_value_t, help_heading = FAULTS)]
    model: FaultModel,
    /// How long bits stay stuck [default: for good]
    #[arg(long, value_name = "CYCLES", value_parser = duration, help_heading = FAULTS)]
    duration: Option<u64>,
    /// Strike this many adjacent bits
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=Fault::BURST_LIMIT), help_heading = FAULTS)]
    burst: Option<u64>,
    /// Faults in each trial, drawn independently
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(1..=Scope::FAULT_LIMIT))]
    #[arg(help_heading = FAULTS)]
    faults: u64,
    /// Strike only cores that are running this function
    #[arg(long, value_name = "NAME", help_heading = FAULTS)]
    function: Option<String>,
    /// Strike only in these cycles; either end may be left out
    #[arg(long, value_name = "FROM..TO", value_parser = cycles, help_heading = FAULTS)]
    cycles: Option<Range<u64>>,
    /// With --fast-forward: strike only in threads, marker, FUNCTION or START..END [default: threads]
    #[arg(long, value_name = "REGION", help_heading = FAULTS)]
    region: Option<Region>,
    #[command(flatten)]
    forwarding: FastForwardOptions,

    /// Leave out lines that match; repeatable
    #[arg(long, value_name = "REGEX", allow_hyphen_values = true, help_heading = RESULTS)]
    ignore: Vec<String>,
    /// Leave out written files whose path matches; repeatable
    #[arg(long, value_name = "REGEX", help_heading = RESULTS)]
    ignore_file: Vec<String>,
    /// Let lines come in any order
    #[arg(long, help_heading = RESULTS)]
    unordered: bool,
    /// Let numbers differ by this fraction, or by this much if they are below 1
    #[arg(long, value_name = "FRACTION", value_parser = tolerance, help_heading = RESULTS)]
    tolerance: Option<f64>,
    /// Ask this command about each result that differs; it gets the two outputs' files, and exits with 0 to accept
    #[arg(long, value_name = "COMMAND", help_heading = RESULTS)]
    check: Option<String>,
    /// An exit status by which the guest says that it has noticed an error
    #[arg(long, value_name = "N", value_delimiter = ',', help_heading = RESULTS)]
    detected_status: Vec<u8>,
    /// A trial hangs after this many times the golden run's instructions or cycles
    #[arg(long, value_name = "N", default_value_t = Plan::USUAL_HANG_AFTER, value_parser = value_parser!(u64).range(2..=1000))]
    #[arg(help_heading = RESULTS)]
    hang_after: u64,
    /// Also run in full this share of the trials that took a shortcut; one that disagrees turns it off
    #[arg(long, value_name = "PERCENT", default_value_t = Plan::USUAL_AUDIT, value_parser = audit, help_heading = RESULTS)]
    audit: f64,

    /// Run every trial from its start to its end; a new --exhaustive campaign also has no classes
    #[arg(long, help_heading = RUNNING)]
    pub no_shortcuts: bool,
    #[command(flatten)]
    pub batch: BatchOptions,
}

fn trials(text: &str) -> Result<u64, String> {
    let count = text::number(text).filter(|count| (1..=Plan::TRIAL_LIMIT).contains(count));
    count.ok_or_else(|| format!("it must be a whole number from 1 to {}", Plan::TRIAL_LIMIT))
}

/// The shift is made in the text, so that 95% and 0.95 are exactly the same number.
fn fraction(text: &str) -> Option<f64> {
    text.trim()
        .strip_suffix('%')
        .map_or(text.trim().parse(), |percent| format!("{}e-2", percent.trim()).parse())
        .ok()
}

fn share(text: &str) -> Result<f64, &'static str> {
    fraction(text)
        .filter(|&share| share > 0.0 && share < 1.0)
        .ok_or("it must lie between 0% and 100%, and a percentage needs its sign, as in 5% or 0.05")
}

fn audit(text: &str) -> Result<f64, &'static str> {
    fraction(text)
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("it must be from 0% to 100%, as in 5% or 0.05")
}

fn duration(text: &str) -> Result<u64, &'static str> {
    text::number(text)
        .filter(|cycles| (1..=Cycle::NEVER.0).contains(cycles))
        .ok_or("it must be a number of cycles, such as 10000")
}

pub fn fit_per_mbit(text: &str) -> Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|rate| (1e-12..1e12).contains(rate))
        .ok_or("it must be a positive number, such as 1000")
}

/// One word of `--sites`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sites {
    All,
    One(Site),
}

fn sites(text: &str) -> Result<Sites, String> {
    match text {
        "all" => Ok(Sites::All),
        _ => text.parse().map(Sites::One).map_err(|error| format!("{error}; or all, for every site")),
    }
}

fn tolerance(text: &str) -> Result<f64, &'static str> {
    fraction(text)
        .filter(|share| (0.0..1.0).contains(share))
        .ok_or("it must be a fraction below 1, such as 1e-6")
}

fn cycles(text: &str) -> Result<Range<u64>, &'static str> {
    let end = |text: &str, default| if text.is_empty() { Some(default) } else { text::number(text) };
    let range = text.split_once("..").and_then(|(from, to)| Some(end(from, 0)?..end(to, u64::MAX)?));
    range
        .filter(|range| !range.is_empty())
        .ok_or("it must be a range that holds a cycle, such as 1000..50000")
}

pub fn command() -> Command {
    Arguments::augment_args(Command::new("reptfd campaign").no_binary_name(true))
}

pub fn is_given(matches: &ArgMatches, option: &Arg) -> bool {
    matches.value_source(option.get_id().as_str()) == Some(ValueSource::CommandLine)
}

/// A campaign that is resumed from its folder has its plan already.
pub fn require_no_plan(given: &ArgMatches) -> Result<(), Error> {
    let command = command();
    let mut planning = command.get_arguments().filter(|option| {
        option.get_help_heading() != Some(RUNNING)
            && !["out", "quiet", "engine"].contains(&option.get_id().as_str())
    });
    match planning.any(|option| is_given(given, option)) {
        true => Err(Error::new(
            "name the program after --, or in a file as command = [\"./a.out\"]; to resume, give only --out",
        )),
        false => Ok(()),
    }
}

impl Arguments {
    fn schemes(&self) -> Vec<Scheme> {
        match self.schemes[..] {
            [] if self.exhaustive || self.mode != Mode::Protected => vec![Scheme::None],
            [] => vec![Scheme::Replay],
            _ => self.schemes.clone(),
        }
    }

    fn trials(&self, scope: &Scope) -> Result<u64, Error> {
        let strata = match scope.weighting {
            Weighting::Even => {
                self.schemes().into_iter().map(|it| sites_under(it, &scope.sites).count()).max()
            }
            Weighting::Bits => None,
        };
        let for_margin = |margin| {
            trials_for_margin(margin, self.confidence).saturating_mul(strata.unwrap_or(1).max(1) as u64)
        };
        match (self.trials.or(self.margin.map(for_margin)), self.exhaustive) {
            (None, true) => Ok(1),
            (Some(_), true) => {
                Err(Error::new("--exhaustive decides the number of trials; leave out -n and --margin"))
            }
            (None, false) => Err(Error::new("say how many trials to run, with -n 1000 or --margin 1%")),
            (Some(trials @ ..=Plan::TRIAL_LIMIT), false) => Ok(trials),
            (Some(_), false) => {
                Err(Error::new(format!("that margin takes more than {} trials; widen it", Plan::TRIAL_LIMIT)))
            }
        }
    }

    fn scope(&self) -> Result<Scope, Error> {
        let enumeration = if self.no_shortcuts { Enumeration::EachFault } else { Enumeration::EachClass };
        let mut scope = Scope {
            sites: Vec::new(),
            weighting: self.weighting,
            function: self.function.clone(),
            cycles: self.cycles.clone(),
            model: self.model,
            duration: self.duration,
            burst: self.burst,
            faults: self.faults,
            exhaustive: self.exhaustive.then_some(enumeration),
        };
        let (offered, named): (Vec<Site>, Vec<Site>) = match self.sites[..] {
            [] => (Site::standard().collect(), Vec::new()),
            _ => (
                Site::all().filter(|_| self.sites.contains(&Sites::All)).collect(),
                Site::all().filter(|&site| self.sites.contains(&Sites::One(site))).collect(),
            ),
        };
        scope.choose_sites(&named, offered.into_iter(), self.mode)?;
        Ok(scope)
    }

    /// Finds what is wrong with the options before anything waits for input.
    pub fn check(&self) -> Result<(), Error> {
        self.trials(&self.scope()?).map(drop)
    }

    /// Also enters the guest's directory.
    pub fn plan(&self, stdin: &[u8]) -> Result<Plan, Error> {
        let settings = Settings { memory_limit: Plan::MEMORY_LIMIT, ..Settings::default() };
        let mut job = self.machine.job_in(&self.command, settings, Vec::new())?;
        // An unprotected run is the same in either mode, and so is its plan.
        job.mode = if self.mode == Mode::Timed && self.schemes() == [Scheme::None] {
            Mode::Protected
        } else {
            self.mode
        };
        job.fast_forward = self.forwarding.request(self.region.as_ref())?;
        if self.region.is_some() && job.fast_forward.is_none() {
            return Err(Error::new(
                "--region needs --fast-forward; to narrow a whole run, use --function or --cycles",
            ));
        }
        job.launch.sysroot =
            job.launch.sysroot.map(|sysroot| std::path::absolute(&sysroot).unwrap_or(sysroot));
        if let Some(directory) = &self.directory {
            std::env::set_current_dir(directory).map_err(|error| {
                Error::new(format!("cannot enter --directory {}: {error}", directory.display()))
            })?;
        }
        let scope = self.scope()?;
        let plan = Plan {
            comparison: Comparison {
                ignore: self.ignore.clone(),
                ignore_files: self.ignore_file.clone(),
                unordered: self.unordered,
                tolerance: self.tolerance,
                detected_status: self.detected_status.clone(),
                check: self.check.clone(),
                ..Comparison::default()
            },
            hang_after: self.hang_after,
            confidence: self.confidence,
            audit: self.audit,
            fit_per_mbit: self.fit_per_mbit,
            ..Plan::new(Guest::new(&job, stdin)?, self.trials(&scope)?, self.schemes(), scope)
        };
        plan.settled()
    }
}
