//! The options that attach something to a run or a replay, and what they attach.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use clap::Args;

use super::files::FilesInUse;
use super::log_items::{self, LogItem};
use super::options::QEMU;
use super::register_trace::RegisterTrace;
use super::say;
use crate::debug::{
    Category, Filter, Format, Groups, Log, Profile, Timeline, Tracer, address_range, cycle_range,
};
use crate::machine::{Error, Statistics};
use crate::plugin::{PluginSpec, Plugins, Subject, Tool};
use crate::settings::Settings;
use crate::units::Group;

pub const DEBUGGING: &str = "Debugging";

/// What a shell reports for a writer whose reader has gone.
pub const READER_GONE: u8 = 128 + 13;

#[derive(Args, Clone, Debug)]
pub struct ToolOptions {
    /// Wait for gdb on this port of the loopback interface; 0 takes any
    #[arg(short = 'g', value_name = "PORT", value_parser = port, help_heading = QEMU)]
    pub gdb: Option<u16>,
    /// Trace these; `-d help` describes them
    #[arg(short = 'd', value_name = "ITEM,...", value_delimiter = ',', value_parser = log_items::parse, help_heading = QEMU)]
    log_items: Vec<LogItem>,
    /// Write the trace, and what plugins print, to FILE [default: standard error]
    #[arg(short = 'D', value_name = "FILE", help_heading = QEMU)]
    log: Option<PathBuf>,
    /// Trace only instructions and accesses in these ranges: FIRST..LAST, FIRST+SIZE or LAST-SIZE
    #[arg(long, value_name = "RANGE,...", value_delimiter = ',', value_parser = address_range, help_heading = QEMU)]
    dfilter: Vec<RangeInclusive<u64>>,
    /// Trace system calls, as `-d syscall` does
    #[arg(long, help_heading = QEMU)]
    strace: bool,
    /// Make each instruction a basic block of its own, for `-d cpu` and plugins
    #[arg(long, help_heading = QEMU)]
    singlestep: bool,
    /// Load a QEMU TCG plugin; repeatable
    #[arg(long, value_name = "FILE[,NAME=VALUE...]", help_heading = QEMU)]
    plugin: Vec<PluginSpec>,

    /// Trace only in these functions
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', help_heading = DEBUGGING)]
    trace_function: Vec<String>,
    /// Trace only these cores
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = clap::value_parser!(u8).range(0..32), help_heading = DEBUGGING)]
    trace_core: Vec<u8>,
    /// Trace only these processes; the first is 1000
    #[arg(long, value_name = "PID,...", value_delimiter = ',', help_heading = DEBUGGING)]
    trace_process: Vec<u32>,
    /// Trace this group [default: checked; a recording has only the redundant]
    #[arg(long, value_enum, value_name = "GROUP", help_heading = DEBUGGING)]
    trace_group: Option<Groups>,
    /// Trace only these cycles, and run at full speed up to them: FIRST..LAST, FIRST+COUNT or FIRST..
    #[arg(long, value_name = "RANGE", value_parser = cycle_range, help_heading = DEBUGGING)]
    trace_cycles: Option<RangeInclusive<u64>>,
    /// How the trace is written
    #[arg(long, value_enum, value_name = "FORMAT", default_value_t, help_heading = DEBUGGING)]
    trace_format: Format,
    /// Write segments, threads, stalls, orders, faults and rollbacks to FILE, for Perfetto
    #[arg(long, value_name = "FILE", help_heading = DEBUGGING)]
    timeline: Option<PathBuf>,
    /// List functions by cycles, with their misses and recorded orders
    #[arg(long, help_heading = DEBUGGING)]
    profile: bool,
}

pub struct Tools {
    log: Log,
    tracer: Option<Tracer>,
    registers: Option<RegisterTrace>,
    timeline: Option<Timeline>,
    profile: Option<Profile>,
    plugins: Option<Plugins>,
}

fn port(text: &str) -> Result<u16, &'static str> {
    text.parse().or(Err("it must be a TCP port, from 0 to 65535; there is no socket path or suspend=n"))
}

/// As in qemu-user, `%d` stands for our process's id, so that each run has a log of its own.
fn with_process_id(path: &Path) -> PathBuf {
    path.to_str().map_or(path.into(), |text| text.replacen("%d", &std::process::id().to_string(), 1).into())
}

impl ToolOptions {
    /// The subject's group is the one that is followed unless the user names another.
    pub fn open(
        &self,
        subject: &Subject<'_>,
        settings: &Settings,
        files: &mut FilesInUse,
    ) -> Result<Tools, Error> {
        let mut create = |path: &PathBuf| files.create(path, Log::create);
        let group = subject.group;
        let category =
            |item: &LogItem| if let LogItem::Trace(category) = *item { Some(category) } else { None };
        let mut categories: Vec<_> = self.log_items.iter().filter_map(category).collect();
        if self.strace {
            categories.push(Category::Syscall);
        }
        let shows_registers = self.log_items.contains(&LogItem::Registers);
        let is_traced = shows_registers || !categories.is_empty();
        let cycles = self.trace_cycles.clone().unwrap_or(0..=u64::MAX);
        let filter = Filter {
            groups: self.trace_group.unwrap_or(if group == Group::Checked {
                Groups::Checked
            } else {
                Groups::Both
            }),
            cores: self.trace_core.clone(),
            processes: self.trace_process.clone(),
            cycles: cycles.clone(),
            addresses: self.dfilter.clone(),
            functions: self.trace_function.clone(),
        };
        if !is_traced
            && (filter.selects_code()
                || !filter.cores.is_empty()
                || !filter.processes.is_empty()
                || self.trace_group.is_some())
        {
            return Err(Error::new(
                "there is no trace to filter; say what to trace with -d, such as -d exec",
            ));
        }
        if !is_traced && self.timeline.is_none() && self.trace_cycles.is_some() {
            log::warn!("--trace-cycles limits only -d, -strace and --timeline, so here it does nothing");
        }
        let log = match &self.log {
            Some(path) => create(&with_process_id(path))?,
            None => Log::stderr(),
        };
        let mut plugins = None;
        if !self.plugin.is_empty() {
            match Plugins::load(&self.plugin, subject, self.singlestep, Box::new(log.clone())) {
                Ok(loaded) => plugins = Some(loaded),
                Err(problem) => {
                    log.send();
                    return Err(Error::new(problem));
                }
            }
        }
        Ok(Tools {
            plugins,
            registers: shows_registers.then(|| RegisterTrace {
                shows_fpu: self.log_items.contains(&LogItem::FloatRegisters),
                single_steps: self.singlestep,
                filter: filter.clone(),
                longest_turn: Filter::longest_turn(settings),
                format: self.trace_format,
                log: log.clone(),
            }),
            tracer: (!categories.is_empty())
                .then(|| Tracer::new(categories, filter, self.trace_format, log.clone(), settings)),
            timeline: self.timeline.as_ref().map(create).transpose()?.map(|log| Timeline::new(log, cycles)),
            profile: self.profile.then(|| Profile::new(group)),
            log,
        })
    }
}

impl Tools {
    pub fn observers(&mut self) -> Vec<&mut dyn Tool> {
        fn any(tool: &mut Option<impl Tool>) -> Option<&mut dyn Tool> {
            tool.as_mut().map(|tool| tool as _)
        }
        [
            any(&mut self.tracer),
            any(&mut self.registers),
            any(&mut self.timeline),
            any(&mut self.profile),
            any(&mut self.plugins),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    pub fn log(&self) -> Log {
        self.log.clone()
    }

    /// Completes every report. Returns false if a reader has gone, as `head` does.
    pub fn finish(self, statistics: &Statistics) -> Result<bool, Error> {
        if let Some(tracer) = self.tracer {
            tracer.finish();
        }
        let plugins = self.plugins.map_or(Ok(()), Plugins::finish);
        let timeline = self.timeline.map_or(Ok(true), |timeline| timeline.finish(statistics).close());
        let is_read = self.log.close()? & timeline?;
        plugins.map_err(Error::new)?;
        if is_read && let Some(profile) = self.profile {
            say(profile.report());
        }
        Ok(is_read)
    }
}
