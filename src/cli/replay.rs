//! `reptfd replay`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::files::FilesInUse;
use super::options::{OutputOptions, SettingsOptions, number};
use super::tools::{READER_GONE, ToolOptions, Tools};
use super::{say, summary, write_out};
use crate::cpu::{EngineKind, Hooks, NoHooks};
use crate::debug::Debugger;
use crate::linux::Stream;
use crate::machine::{Detection, Ending, Error, Limit, Playback, Replayed};
use crate::plugin::{Relay, Subject};
use crate::scheme::Ignore;
use crate::units::{Cycle, Group};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    /// The recorded execution orders
    Orders,
    /// The pending periods, and so every order that they imply
    Periods,
}

const EXAMPLES: &str = "\
Examples:
  reptfd replay race.rec                               print the guest's output again, and verify it
  reptfd replay --seed 7 --set l1d.size=4KB race.rec   the same result on another chip
  reptfd replay --ignore orders race.rec               see it diverge
  reptfd replay -g 1234 race.rec                       debug it with gdb, backwards too";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Perturbs timing [default: the recording's]
    #[arg(long, value_name = "N", value_parser = number)]
    seed: Option<u64>,
    #[command(flatten)]
    settings: SettingsOptions,
    /// How guest code is executed; results are the same
    #[arg(long, value_enum, default_value_t)]
    engine: EngineKind,
    /// Leave out part of the determinism-log, to show what it is for
    #[arg(long, value_enum, value_name = "PART", value_delimiter = ',')]
    ignore: Vec<Part>,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    tools: ToolOptions,
    /// A file made by --record
    recording: PathBuf,
}

const DIVERGED: u8 = 1;

pub fn main(arguments: &Arguments) -> Result<u8, Error> {
    let ignores = |part| arguments.ignore.contains(&part);
    let ignore = Ignore { orders: ignores(Part::Orders), periods: ignores(Part::Periods) };
    let adjust = |settings: &mut _| arguments.settings.apply(settings);
    let mut playback =
        Playback::open(&arguments.recording, adjust, arguments.seed, arguments.engine, ignore)?;
    let mut files = FilesInUse::new(arguments.settings.files().chain([&*arguments.recording]));
    let statistics_file = arguments.output.open_statistics(&mut files)?;
    let subject = Subject { program: playback.symbols().path(), group: Group::Redundant, is_writable: false };
    let mut tools = arguments.tools.open(&subject, playback.settings(), &mut files)?;

    let status = match arguments.tools.gdb {
        Some(_) if !tools.observers().is_empty() => Err(Error::new(
            "under gdb, parts of a recording run many times; trace or profile it in a replay without -g",
        ))?,
        Some(port) => debug(&mut playback, port),
        None => play(&mut playback, &mut tools),
    };
    let statistics = playback.statistics();
    if !tools.finish(&statistics)? {
        return statistics_file.write(&statistics).map(|()| READER_GONE);
    }
    for line in summary::events(&statistics) {
        say(line);
    }
    if !arguments.output.quiet {
        say(summary::figures(&statistics));
    }
    let written = statistics_file.write(&statistics);
    let status = status?;
    written.map(|()| status)
}

fn print_output(output: &[(Stream, Vec<u8>)]) -> Result<(), Error> {
    for (stream, bytes) in output {
        match stream {
            Stream::Stdout => write_out(&mut std::io::stdout(), bytes)?,
            Stream::Stderr => write_out(&mut std::io::stderr(), bytes)?,
        }
    }
    Ok(())
}

fn play(playback: &mut Playback, tools: &mut Tools) -> Result<u8, Error> {
    let (log, observers) = (tools.log(), tools.observers());
    let mut relay = (!observers.is_empty()).then(|| Relay::new(observers, playback.symbols().clone()));
    while !log.has_failed() && !relay.as_ref().is_some_and(Relay::wants_to_stop) {
        let hooks: &mut dyn Hooks = if let Some(relay) = &mut relay { relay } else { &mut NoHooks };
        let replayed = playback.next(hooks)?;
        if let Some(relay) = &mut relay {
            relay.finish();
        }
        if let Some((relay, &Detection { cause, cycle, segment, .. })) =
            relay.as_mut().zip(playback.divergence())
        {
            relay.detected(cause, Cycle(cycle), segment, None);
        }
        match replayed {
            Replayed::Segment(output) => print_output(&output)?,
            Replayed::Diverged => return Ok(DIVERGED),
            Replayed::Finished => return Ok(0),
        }
    }
    Ok(READER_GONE)
}

fn debug(playback: &mut Playback, port: u16) -> Result<u8, Error> {
    let mut debugger = Debugger::for_recording(port, say, playback.symbols().clone())?;
    Ok(match debugger.replay(playback, print_output)? {
        false => Ending::Stopped(Limit::Interrupt).exit_status(),
        true if playback.divergence().is_some() => DIVERGED,
        true => 0,
    })
}
