//! Rewrites a command line into the form that clap parses.
//!
//! qemu-user writes long options with one dash, has no subcommand, and has a variable for each
//! option. Rewriting stops at the program, since everything after it belongs to the guest.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use super::options::CPU_MODELS;
use crate::machine::Error;

/// What becomes of one of qemu-user's options.
#[derive(Clone, Copy)]
enum Fate {
    /// Ours, which takes no value.
    Flag(&'static str),
    /// Ours, to be followed by the value. The last to be given counts.
    Value(&'static str),
    /// The same, and all that are given count.
    Values(&'static str),
    /// It has a value, and concerns only how QEMU uses the host.
    Ignored,
    Refused(&'static str),
}

struct QemuOption {
    name: &'static str,
    variable: &'static str,
    fate: Fate,
}

const fn option(name: &'static str, variable: &'static str, fate: Fate) -> QemuOption {
    QemuOption { name, variable, fate }
}

const NO_PERF_FILES: Fate = Fate::Refused(
    "it describes QEMU's translated code to perf; --profile lists the guest's functions by cycles",
);

/// Those of QEMU 7.2 and 10.0. `QEMU_VERSION` is left out, since build scripts set it for other ends.
#[rustfmt::skip]
const QEMU_OPTIONS: [QemuOption; 24] = [
    option("g",               "QEMU_GDB",             Fate::Value("-g=")),
    option("L",               "QEMU_LD_PREFIX",       Fate::Value("-L=")),
    option("s",               "QEMU_STACK_SIZE",      Fate::Value("-s=")),
    option("cpu",             "QEMU_CPU",             Fate::Value("--cpu=")),
    option("E",               "QEMU_SET_ENV",         Fate::Values("-E=")),
    option("U",               "QEMU_UNSET_ENV",       Fate::Values("-U=")),
    option("0",               "QEMU_ARGV0",           Fate::Value("-0=")),
    option("r",               "QEMU_UNAME",           Fate::Value("-r=")),
    option("B",               "QEMU_GUEST_BASE",      Fate::Ignored),
    option("R",               "QEMU_RESERVED_VA",     Fate::Ignored),
    option("t",               "QEMU_RTSIG_MAP",       Fate::Ignored),
    option("d",               "QEMU_LOG",             Fate::Values("-d=")),
    option("dfilter",         "QEMU_DFILTER",         Fate::Values("--dfilter=")),
    option("D",               "QEMU_LOG_FILENAME",    Fate::Value("-D=")),
    option("p",               "QEMU_PAGESIZE",        Fate::Value("--set=page_size=")),
    option("singlestep",      "QEMU_SINGLESTEP",      Fate::Flag("--singlestep")),
    option("one-insn-per-tb", "QEMU_ONE_INSN_PER_TB", Fate::Flag("--singlestep")),
    option("tb-size",         "QEMU_TB_SIZE",         Fate::Ignored),
    option("strace",          "QEMU_STRACE",          Fate::Flag("--strace")),
    option("seed",            "QEMU_RAND_SEED",       Fate::Value("--seed=")),
    option("trace",           "QEMU_TRACE",           Fate::Refused("trace events are QEMU's own; `-d help` lists what can be traced")),
    option("plugin",          "QEMU_PLUGIN",          Fate::Values("--plugin=")),
    option("perfmap",         "QEMU_PERFMAP",         NO_PERF_FILES),
    option("jitdump",         "QEMU_JITDUMP",         NO_PERF_FILES),
];

pub enum Request {
    Parse(CommandLine),
    /// All that was asked for is this text.
    Print(String),
}

#[derive(Default)]
pub struct CommandLine {
    pub arguments: Vec<OsString>,
    /// Those of qemu-user's that have added options.
    pub variables: Vec<&'static str>,
}

/// A command's options so far.
#[derive(Default)]
struct Options(Vec<Given>);

enum Given {
    /// The start of one of our options, and its value.
    Rewritten(&'static str, OsString),
    Verbatim(OsString),
}

impl Options {
    /// `spelling` is how the user named the option.
    fn add(&mut self, option: &QemuOption, spelling: &str, value: OsString) -> Result<(), Error> {
        match option.fate {
            Fate::Flag(ours) | Fate::Value(ours) => {
                self.0.retain(|earlier| !matches!(earlier, Given::Rewritten(start, _) if *start == ours));
                self.0.push(Given::Rewritten(ours, value));
            }
            Fate::Values(ours) => {
                if option.name == "U" {
                    self.undo_assignments(&value);
                }
                self.0.push(Given::Rewritten(ours, value));
            }
            Fate::Ignored => {}
            Fate::Refused(reason) => {
                return Err(Error::new(format!("reptfd lacks qemu-user's {spelling}: {reason}")));
            }
        }
        Ok(())
    }

    /// The last change to a variable counts, and every `-U` will be applied before any `-E`.
    fn undo_assignments(&mut self, names: &OsStr) {
        let is_comma = |&byte: &u8| byte == b',';
        let is_kept = |assignment: &&[u8]| {
            let sets = |name| assignment.strip_prefix(name).is_some_and(|rest| rest.starts_with(b"="));
            !names.as_bytes().split(is_comma).any(sets)
        };
        self.0.retain_mut(|given| {
            let Given::Rewritten("-E=", list) = given else { return true };
            let kept: Vec<_> = list.as_bytes().split(is_comma).filter(is_kept).collect();
            let is_needed = !kept.is_empty();
            *list = OsString::from_vec(kept.join(&b','));
            is_needed
        });
    }

    fn has(&self, start: &str) -> bool {
        self.0.iter().any(|given| match given {
            Given::Rewritten(ours, _) => *ours == start,
            Given::Verbatim(word) => word == start,
        })
    }

    /// Returns the names of the variables that are set. `typed` are the options of the command line alone.
    fn add_variables(&mut self, typed: &Options) -> Result<Vec<&'static str>, Error> {
        let is_asked = |name| {
            let option = QEMU_OPTIONS.iter().find(|option| option.name == name);
            option.is_some_and(|option| match option.fate {
                Fate::Flag(ours) | Fate::Values(ours) => {
                    typed.has(ours) || std::env::var_os(option.variable).is_some()
                }
                _ => false,
            })
        };
        // A log's name alone empties no file.
        let has_log = ["d", "strace", "plugin"].into_iter().any(is_asked);
        let mut names = Vec::new();
        for option in QEMU_OPTIONS.iter().filter(|option| option.name != "D" || has_log) {
            let value = match (std::env::var_os(option.variable), option.fate) {
                (Some(_), Fate::Flag(_)) => OsString::new(),
                (Some(value), _) if !value.is_empty() => value,
                _ => continue,
            };
            self.add(option, option.variable, value)?;
            names.push(option.variable);
        }
        Ok(names)
    }

    fn words(self) -> impl Iterator<Item = OsString> {
        self.0.into_iter().map(|given| match given {
            Given::Rewritten(start, value) => OsString::from_iter([OsStr::new(start), &value]),
            Given::Verbatim(word) => word,
        })
    }
}

/// Our option that is called `name`, if there is one.
fn find_option<'a>(command: &'a clap::Command, name: &str) -> Option<&'a clap::Arg> {
    command.get_arguments().find(|option| {
        option.get_long() == Some(name) || option.get_short().is_some_and(|short| name == short.to_string())
    })
}

pub fn normalise(typed: &[OsString], cli: &clap::Command) -> Result<Request, Error> {
    let as_it_is = || Ok(Request::Parse(CommandLine { arguments: typed.to_vec(), variables: Vec::new() }));
    let [ours, first, ..] = typed else { return as_it_is() };
    let (command, rest) = match (first.to_str(), cli.find_subcommand(first), cli.find_subcommand("run")) {
        (Some("help" | "-h" | "--help" | "-V" | "--version"), ..) | (_, None, None) => return as_it_is(),
        (Some("-help"), ..) => return normalise(&[ours.clone(), "--help".into()], cli),
        (_, Some(command), _) => (command, &typed[2..]),
        (_, None, Some(run)) => (run, &typed[1..]),
    };
    let is_run = command.get_name() == "run";
    let mut alone = Options::default();
    if let Parsed::Print(text) = parse_options(&mut alone, rest, command, cli)? {
        return Ok(Request::Print(text));
    }
    // An isolated run repeats a campaign's trial, which these variables do not reach.
    let reads_variables = is_run && !alone.has("--isolated");
    let mut options = Options::default();
    let variables = if reads_variables { options.add_variables(&alone)? } else { Vec::new() };
    Ok(match parse_options(&mut options, rest, command, cli)? {
        Parsed::Print(text) => Request::Print(text),
        Parsed::Rest(rest) => {
            let start = [ours.clone(), command.get_name().into()];
            let arguments = start.into_iter().chain(options.words()).chain(rest).collect();
            Request::Parse(CommandLine { arguments, variables })
        }
    })
}

enum Parsed {
    /// The words after the options.
    Rest(Vec<OsString>),
    Print(String),
}

/// Adds the options that `words` begin with.
fn parse_options(
    options: &mut Options,
    words: &[OsString],
    command: &clap::Command,
    cli: &clap::Command,
) -> Result<Parsed, Error> {
    let is_run = command.get_name() == "run";
    let mut rest = words.iter().cloned().peekable();
    while let Some(word) = rest.next_if(|word| word != "--" && (!is_run || word.as_bytes().starts_with(b"-")))
    {
        let Some(dashed) = word.to_str().and_then(|word| word.strip_prefix('-')) else {
            options.0.push(Given::Verbatim(word));
            continue;
        };
        let bare = dashed.strip_prefix('-').unwrap_or(dashed);
        let (name, attached) = bare.split_once('=').map_or((bare, None), |(name, value)| (name, Some(value)));
        let own = find_option(command, name);
        match QEMU_OPTIONS.iter().find(|option| option.name == name).filter(|_| is_run) {
            Some(option) => {
                let spelling = format!("-{name}");
                let value = match (option.fate, attached) {
                    (Fate::Flag(_), Some(_)) => {
                        Err(Error::new(format!("{spelling} takes no value; leave it out")))?
                    }
                    (Fate::Flag(_) | Fate::Refused(_), _) => OsString::new(),
                    (_, Some(value)) => value.into(),
                    (_, None) => rest.next().ok_or_else(|| {
                        Error::new(format!("{spelling} needs a value; `reptfd run --help` describes it"))
                    })?,
                };
                if name == "cpu" && (value == "help" || value == "?") {
                    return Ok(Parsed::Print(CPU_MODELS.map(|model| format!("{model}\n")).concat()));
                }
                options.add(option, &spelling, value)?;
            }
            None if is_run && name == "version" => return Ok(Parsed::Print(cli.render_version())),
            None => {
                let is_long = name == "help" || own.is_some_and(|option| option.get_long() == Some(name));
                let takes_next = attached.is_none() && own.is_some_and(|own| own.get_action().takes_values());
                options.0.push(Given::Verbatim(if is_long { format!("--{bare}").into() } else { word }));
                options.0.extend(rest.next_if(|_| takes_next).map(Given::Verbatim));
            }
        }
    }
    Ok(Parsed::Rest(rest.collect()))
}
