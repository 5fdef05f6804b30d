//! `reptfd run`.

use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::Duration;

use clap::Args;

use super::files::FilesInUse;
use super::interrupt::Interrupt;
use super::options::{FastForwardOptions, MachineOptions, OutputOptions, QEMU, interval_length, number};
use super::tools::{DEBUGGING, READER_GONE, ToolOptions, Tools};
use super::{input, say, summary, write_out};
use crate::cpu::{Hooks, NoHooks};
use crate::debug::{Debugger, Explainer, describe_ending, explain_unprotected};
use crate::fault::{Fault, Faults};
use crate::linux::{Captured, Host};
use crate::machine::{Ending, Error, Job, Limit, Machine, Meter, Mode, Region};
use crate::plugin::{Relay, Subject};
use crate::scheme::Scheme;
use crate::settings::Settings;
use crate::units::{Cycle, Group};

#[derive(Args)]
#[command(override_usage = "reptfd [run] [OPTIONS] PROGRAM [ARGS]...", after_help = super::EXAMPLES)]
pub struct Arguments {
    /// How much of the machine is simulated
    #[arg(long, value_enum, default_value_t)]
    mode: Mode,
    /// What protects a protected run [default: replay]
    #[arg(long, value_enum)]
    scheme: Option<Scheme>,
    /// Inject a fault: site=S,cycle=N[,group=,core=,process=,reg=,addr=,function=,hit=,step=,bit=,burst=,
    /// model=,duration=,value=,message=,log=,draw=]; repeatable
    #[arg(long, value_name = "FAULT")]
    inject: Vec<Faults>,
    /// Save a recording for `reptfd replay`; it holds the guest's inputs and environment
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Stop after about this many instructions
    #[arg(long, value_name = "N", value_parser = number)]
    max_instructions: Option<u64>,
    /// Stop after about this many cycles
    #[arg(long, value_name = "N", value_parser = number)]
    max_cycles: Option<u64>,
    /// Run as a campaign's trial does: only -E in the environment, and no change to the host's files
    #[arg(long)]
    isolated: bool,
    /// Add a region's figures to --stats: threads, marker, FUNCTION or START..END
    #[arg(long, value_name = "REGION", conflicts_with = "gdb")]
    region: Option<Region>,
    #[command(flatten)]
    forwarding: FastForwardOptions,
    /// Add to --stats the figures of each stretch of so many cycles
    #[arg(long, value_name = "CYCLES", value_parser = interval_length, requires = "stats")]
    stats_every: Option<u64>,
    /// Stop after this much host time
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    machine: MachineOptions,
    /// The kernel's release, as `uname -r` shows it
    #[arg(short = 'r', value_name = "RELEASE", value_parser = release, help_heading = QEMU)]
    release: Option<String>,
    #[command(flatten)]
    tools: ToolOptions,
    /// Name the first instruction that a fault made wrong; with no protection, follow the damage to the output too
    #[arg(long, help_heading = DEBUGGING)]
    explain: bool,
    /// A MIPS64 little-endian Linux program, and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration =
        text.trim_end_matches('s').parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("it must be a number of seconds, such as 30 or 0.5")
}

fn release(text: &str) -> Result<String, &'static str> {
    (1..=64).contains(&text.len()).then(|| text.to_owned()).ok_or("it must have 1 to 64 bytes, as 5.10.0 has")
}

pub fn main(arguments: Arguments) -> Result<u8, Error> {
    let Arguments { mode, scheme, max_instructions, timeout, .. } = arguments;
    if let Some(scheme) = scheme.filter(|scheme| scheme.protects() && mode != Mode::Protected) {
        log::warn!("--scheme {scheme} needs --mode protected, so this run is unprotected");
    }
    let scheme = scheme.unwrap_or_default();
    let faults: Vec<Fault> = arguments.inject.into_iter().flat_map(|Faults(faults)| faults).collect();
    let job = match arguments.isolated {
        true => arguments.machine.job_in(&arguments.command, Settings::default(), Vec::new())?,
        false => arguments.machine.job(&arguments.command)?,
    };
    let max_cycles = arguments.max_cycles.map_or(job.max_cycles, |most| Cycle(most).min(job.max_cycles));
    let (fast_forward, stats_every) =
        (arguments.forwarding.request(arguments.region.as_ref())?, arguments.stats_every);
    let region = fast_forward.as_ref().map(|request| request.region.clone()).or(arguments.region);
    if fast_forward.is_some()
        && (arguments.record.is_some() || arguments.explain || arguments.tools.gdb.is_some())
    {
        return Err(Error::new(
            "--record, --explain and -g need the whole run in detail; leave out --fast-forward",
        ));
    } else if region.is_some() && fast_forward.is_none() && !faults.is_empty() {
        return Err(Error::new(
            "--region measures only a fault-free run; leave out --inject, or add --fast-forward",
        ));
    }
    // A rollback would take the guest across the region's edges again.
    let measured = region.clone().filter(|_| faults.is_empty());
    let job =
        Job { mode, scheme, faults, max_instructions, max_cycles, timeout, fast_forward, stats_every, ..job };
    // With no second group to compare with, the run is repeated, and must not change the host meanwhile.
    let is_unprotected = !job.effective_scheme().protects();
    let repeated = (arguments.explain && is_unprotected).then(|| job.clone());
    if repeated.as_ref().is_some_and(|job| job.faults.is_empty()) {
        return Err(Error::new(
            "--explain compares two groups, or a faulty run with a fault-free one; use --mode protected and a scheme \
             other than none, or add --inject",
        ));
    }
    let is_isolated = arguments.isolated || repeated.is_some();
    let mut host = if is_isolated { Host::isolated(input::capture(None)?, None) } else { Host::new() };
    host.kernel_release = arguments.release;
    let repeated = repeated.and_then(|job| Some((job, host.try_clone()?)));
    let (program, settings) = (job.launch.program.clone(), job.settings.clone());
    // A run that cannot start overwrites nothing.
    let mut machine = Machine::new(job, host)?;
    let mut meter = measured.as_ref().map(|region| Meter::new(region, &mut machine)).transpose()?;
    let mut files = FilesInUse::new(arguments.machine.settings.files().chain([machine.symbols().path()]));
    if let Some(path) = &arguments.record {
        files.create(path, |path| machine.record(path))?;
    }
    let subject = Subject { program: &program, group: Group::Checked, is_writable: is_unprotected };
    let mut tools = arguments.tools.open(&subject, &settings, &mut files)?;
    let statistics_file = arguments.output.open_statistics(&mut files)?;
    let debugger = arguments.tools.gdb.map(|port| Debugger::for_run(port, say, &machine)).transpose()?;
    // A machine that gdb has stopped would never see the flag.
    let interrupt =
        if debugger.is_none() { Interrupt::setting(&machine.interrupt_flag()) } else { Interrupt::default() };

    let shows_progress = !arguments.output.quiet && std::io::stderr().is_terminal();
    let ending = run(
        &mut machine,
        &mut tools,
        debugger,
        (arguments.explain && repeated.is_none()).then(Explainer::default),
        &mut meter,
        shows_progress,
    );
    show_captured(machine.host().captured(), arguments.output.quiet)?;
    let mut statistics = machine.statistics();
    statistics.region = meter.and_then(|meter| meter.finish(&mut machine).1);
    let is_missed =
        if measured.is_some() { statistics.region.is_none() } else { statistics.fast_forward.is_none() };
    if let Some(region) = region.filter(|_| is_missed) {
        log::warn!("the guest never entered the region \"{region}\", or it is too short to measure");
    }
    if let (Ok(Ending::Stopped(Limit::Interrupt)), Some(status)) = (&ending, interrupt.exit_status()) {
        statistics.exit_code = status;
    }
    if !tools.finish(&statistics)? {
        return statistics_file.write(&statistics).map(|()| READER_GONE);
    }
    if !arguments.output.quiet || ending.as_ref().is_ok_and(|ending| !ending.is_the_guests()) {
        for line in summary::events(&statistics) {
            say(line);
        }
    }
    if let Ok(ending) = &ending
        && let Some(line) = describe_ending(ending, &mut machine)
    {
        say(line);
    }
    if let (Some((job, host)), Some(landing)) = (repeated, machine.landings().first()) {
        say(explain_unprotected(&job, &host, landing.cycle, &machine.interrupt_flag())?);
    } else if arguments.explain && !machine.landings().is_empty() && machine.detections().is_empty() {
        say(
            "there was no mismatch to explain; under --scheme none, --explain follows a fault that nothing detects",
        );
    }
    if !arguments.output.quiet {
        say(summary::figures(&statistics));
    }
    let written = statistics_file.write(&statistics);
    ending.and(written).map(|()| statistics.exit_code)
}

fn run(
    machine: &mut Machine,
    tools: &mut Tools,
    mut debugger: Option<Debugger>,
    mut explainer: Option<Explainer>,
    meter: &mut Option<Meter>,
    shows_progress: bool,
) -> Result<Ending, Error> {
    machine.fast_forward()?;
    let (log, observers) = (tools.log(), tools.observers());
    if observers.is_empty() && debugger.is_none() && explainer.is_none() && meter.is_none() {
        return machine.run_showing(summary::progress(shows_progress));
    }
    if let Some(debugger) = &mut debugger {
        debugger.log = Some(log.clone());
    }
    let relay = &mut Relay::new(observers, machine.symbols().clone());
    let mut ending = None;
    loop {
        if let Some(explainer) = &mut explainer
            && let Some(line) = explainer.keep_up(machine)?
        {
            say(line);
        }
        if let Some(ending) = ending {
            return Ok(match &mut debugger {
                Some(debugger) => debugger.run_ended(ending, machine),
                None => ending,
            });
        }
        let hooks: &mut dyn Hooks = match (&mut debugger, &mut *meter) {
            (Some(debugger), _) => debugger,
            (None, Some(meter)) => meter,
            (None, None) => &mut NoHooks,
        };
        ending = machine.observed_round(relay, hooks)?;
        if let Some(meter) = meter {
            meter.keep_up(machine);
        }
        // A plugin can print to the log too, and has no way to end the run.
        if log.has_failed() {
            machine.interrupt_flag().store(true, Ordering::Relaxed);
        }
    }
}

/// What an isolated guest has put out. Its files are gone, so a digest stands for each.
fn show_captured(Captured { stdout, stderr, files, overflowed }: Captured, quiet: bool) -> Result<(), Error> {
    write_out(&mut std::io::stdout(), &stdout)?;
    write_out(&mut std::io::stderr(), &stderr)?;
    if overflowed {
        log::warn!(
            "the guest wrote more than an isolated run keeps, and the rest was dropped; run it without --isolated"
        );
    }
    for (path, contents) in files.iter().filter(|_| !quiet) {
        say(match contents {
            Some(bytes) => {
                format!("wrote {path:?} in memory, with digest {:016x}", xxhash_rust::xxh3::xxh3_64(bytes))
            }
            None => format!("removed {path:?} in memory"),
        });
    }
    Ok(())
}
