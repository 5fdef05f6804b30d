//! `reptfd replay`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::options::{OutputOptions, SettingsOptions, number};
use super::{say, summary, write_out};
use crate::cpu::{EngineKind, NoHooks};
use crate::linux::Stream;
use crate::machine::{Error, Playback, Replayed};
use crate::protect::Ignore;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    /// The recorded execution orders
    Orders,
    /// The pending periods, and so every order that they imply
    Periods,
}

#[derive(Args)]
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
    let statistics_file = arguments.output.open_statistics()?;

    let status = play(&mut playback);
    let statistics = playback.statistics();
    summary::events(&statistics).into_iter().for_each(say);
    if !arguments.output.quiet {
        say(summary::figures(&statistics));
    }
    let written = statistics_file.write(&statistics);
    let status = status?;
    written.map(|()| status)
}

fn play(playback: &mut Playback) -> Result<u8, Error> {
    loop {
        match playback.next(&mut NoHooks)? {
            Replayed::Segment(output) => output.iter().try_for_each(|(stream, bytes)| match stream {
                Stream::Stdout => write_out(&mut std::io::stdout(), bytes),
                Stream::Stderr => write_out(&mut std::io::stderr(), bytes),
            })?,
            Replayed::Diverged => return Ok(DIVERGED),
            Replayed::Finished => return Ok(0),
        }
    }
}
