//! Arguments and terminal output. Standard output is the guest's; ours goes to standard error.

mod batch;
mod binfmt;
mod campaign;
mod demo;
mod evaluate;
mod files;
mod hints;
mod input;
mod interrupt;
mod log_items;
mod options;
mod progress;
mod qemu_flags;
mod register_trace;
mod replay;
mod report;
mod run;
mod summary;
mod tools;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use self::qemu_flags::{CommandLine, Request};
use crate::machine::{Error, OWN_FAILURE};
use crate::settings::Settings;

/// Runs MIPS64 (Loongson) Linux programs on a timed Godson-3, protected as RepTFD protects them.
#[derive(Parser)]
#[command(name = "reptfd", version, after_help = EXAMPLES)]
#[command(override_usage = "reptfd [run] [OPTIONS] PROGRAM [ARGS]...\n       reptfd <COMMAND> ...")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLES: &str = "\
Examples:
  reptfd demo                                     see a fault caught and recovered
  reptfd --stats stats.json ./FFT -p8 -m16        run protected on 8 + 8 cores
  reptfd --mode functional ./a.out                just run it, as qemu-mips64el would
  reptfd --inject site=l2,cycle=1000000 ./a.out   flip a bit in the L2
  reptfd --record race.rec ./a.out                record a run, then: reptfd replay race.rec
  reptfd campaign -n 1000 --out dir -- ./a.out    inject a thousand faults, and report
  reptfd run --help                               every option of a run";

#[derive(Subcommand)]
enum Command {
    /// Run a program; the word `run` may be left out
    Run(Box<run::Arguments>),
    /// Replay a recording, and verify it
    Replay(Box<replay::Arguments>),
    /// Inject thousands of faults, one in each run, and report what came of them
    Campaign(Box<campaign::Arguments>),
    /// Merge a campaign's shards, and write its report; or write an evaluation's
    Report(report::Arguments),
    /// Measure what protection costs a suite of programs, beside the paper's figures
    Evaluate(Box<evaluate::Arguments>),
    /// Show a clean run and one fault three ways, on a built-in guest
    Demo,
    /// Print every setting with its default, as commented TOML
    Config(options::SettingsOptions),
    /// Print a script that completes reptfd's options in a shell
    Completions { shell: clap_complete::Shell },
}

/// The whole program.
pub fn main() -> ExitCode {
    env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("warn"))
        .format(|out, record| {
            writeln!(out, "reptfd: {}: {}", record.level().as_str().to_lowercase(), record.args())
        })
        .init();
    let status =
        binfmt::as_typed(std::env::args_os().collect()).and_then(|typed| {
            match qemu_flags::normalise(&typed, &Cli::command())? {
                Request::Print(text) => print(&text).map(|()| ExitCode::SUCCESS),
                Request::Parse(command_line) => Ok(carry_out(command_line, &typed)),
            }
        });
    status.unwrap_or_else(|error| {
        say(&error);
        ExitCode::from(error.exit_status())
    })
}

fn carry_out(CommandLine { arguments, variables }: CommandLine, typed: &[OsString]) -> ExitCode {
    let hint = |status| {
        if let Some(line) = hints::for_failed(typed, &Cli::command()) {
            say(line);
        }
        if status == OWN_FAILURE && !variables.is_empty() {
            say(format!("some options came from the environment: {}", variables.join(", ")));
        }
    };
    if log_items::is_list_wanted(Cli::command(), &arguments) {
        _ = print(&log_items::list());
        return ExitCode::SUCCESS;
    }
    let matched = Cli::command().try_get_matches_from(arguments);
    let (cli, matches) = match matched.and_then(|matches| Ok((Cli::from_arg_matches(&matches)?, matches))) {
        Ok(parsed) => parsed,
        Err(error) => {
            _ = error.print();
            if !error.use_stderr() {
                return ExitCode::SUCCESS;
            }
            hint(OWN_FAILURE);
            return ExitCode::from(OWN_FAILURE);
        }
    };
    let status = match cli.command {
        Command::Run(arguments) => run::main(*arguments),
        Command::Replay(arguments) => replay::main(&arguments),
        Command::Campaign(_) => campaign::main(matches.subcommand().map_or(&matches, |(_, given)| given)),
        Command::Report(arguments) => report::main(&arguments),
        Command::Evaluate(arguments) => {
            evaluate::main(&arguments, matches.subcommand().map_or(&matches, |(_, given)| given))
        }
        Command::Completions { shell } => print_completions(shell),
        Command::Demo => demo::main(),
        Command::Config(options) => print_config(&options),
    };
    ExitCode::from(status.unwrap_or_else(|error| {
        say(&error);
        hint(error.exit_status());
        error.exit_status()
    }))
}

fn print_config(options: &options::SettingsOptions) -> Result<u8, Error> {
    let mut settings = Settings::default();
    options.apply(&mut settings)?;
    settings.check()?;
    print(&settings.to_toml())?;
    Ok(0)
}

fn print_completions(shell: clap_complete::Shell) -> Result<u8, Error> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "reptfd", &mut script);
    write_out(&mut std::io::stdout(), &script).map(|()| 0)
}

/// Writes to standard output. A reader that has gone is no error.
fn print(text: &str) -> Result<(), Error> {
    write_out(&mut std::io::stdout(), text.as_bytes())
}

fn write_out(stream: &mut dyn Write, bytes: &[u8]) -> Result<(), Error> {
    match stream.write_all(bytes).and_then(|()| stream.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}

/// One message of ours. Unlike `eprintln!`, it survives a closed pipe.
fn say(message: impl std::fmt::Display) {
    _ = writeln!(std::io::stderr(), "reptfd: {message}");
}
