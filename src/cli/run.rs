//! `reptfd run`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::options::{MachineOptions, OutputOptions, number};
use super::{say, summary};
use crate::debug::describe_ending;
use crate::fault::Fault;
use crate::linux::Host;
use crate::machine::{Error, Job, Machine, Mode};
use crate::protect::Scheme;

#[derive(Args)]
#[command(override_usage = "reptfd [run] [OPTIONS] PROGRAM [ARGS]...")]
pub struct Arguments {
    /// How much of the machine is simulated
    #[arg(long, value_enum, default_value_t)]
    mode: Mode,
    /// What protects a protected run
    #[arg(long, value_enum, default_value_t)]
    scheme: Scheme,
    /// Inject a fault: site=S,cycle=N[,group=,core=,reg=,addr=,function=,bit=,burst=,message=,log=,draw=]
    #[arg(long, value_name = "FAULT")]
    inject: Vec<Fault>,
    /// Save a recording for `reptfd replay`; it holds the guest's inputs and environment
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Stop after about this many instructions
    #[arg(long, value_name = "N", value_parser = number)]
    max_instructions: Option<u64>,
    /// Stop after this much host time
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    machine: MachineOptions,
    /// A MIPS64 little-endian Linux program, and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration =
        text.trim_end_matches('s').parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("it must be a number of seconds, such as 30 or 0.5")
}

pub fn main(arguments: Arguments) -> Result<u8, Error> {
    let Arguments { mode, scheme, inject: faults, record: recording, max_instructions, timeout, .. } =
        arguments;
    let job = Job {
        mode,
        scheme,
        faults,
        recording,
        max_instructions,
        timeout,
        ..arguments.machine.job(&arguments.command)?
    };
    let mut machine = Machine::new(job, Host::new())?;
    let statistics_file = arguments.output.open_statistics()?;
    for signal in [SIGINT, SIGTERM] {
        // The first asks for an orderly end; a second, if that takes too long, kills.
        _ = signal_hook::flag::register_conditional_default(signal, machine.interrupt_flag());
        _ = signal_hook::flag::register(signal, machine.interrupt_flag());
    }

    let ending = machine.run();
    let statistics = machine.statistics();
    if !arguments.output.quiet || ending.as_ref().is_ok_and(|ending| !ending.is_the_guests()) {
        summary::events(&statistics).into_iter().for_each(say);
    }
    ending.iter().filter_map(|ending| describe_ending(ending, &mut machine)).for_each(say);
    if !arguments.output.quiet {
        say(summary::figures(&statistics));
    }
    let written = statistics_file.write(&statistics);
    let ending = ending?;
    written.map(|()| ending.exit_status())
}
