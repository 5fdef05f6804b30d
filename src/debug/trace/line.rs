//! One line of a trace, for a person or for a script.

use std::fmt::Write;
use std::sync::Arc;

use serde::Serialize;

use crate::plugin::{Context, Place};
use crate::symbols::demangle;
use crate::units::FIRST_PROCESS;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Text,
    /// JSON Lines
    Json,
}

/// A 64-bit value. It is a string in JSON, whose readers often keep only 53 bits of a number.
#[derive(Clone, Copy)]
pub struct Hex(pub u64);

impl Serialize for Hex {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{:#x}", self.0))
    }
}

/// What a line says, after where and when.
#[derive(Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Body {
    Exec {
        word: Hex,
        text: String,
        #[serde(serialize_with = "as_map")]
        writes: Vec<(&'static str, Hex)>,
    },
    InAsm {
        instructions: Vec<String>,
    },
    Mem {
        access: &'static str,
        address: Hex,
        variable: Option<String>,
        size: usize,
        value: Hex,
    },
    Coherence {
        message: &'static str,
        line: Hex,
        variable: Option<String>,
        peer: usize,
    },
    /// A call that waits has two lines: one with no result, then one that is `resumed`.
    Syscall {
        number: u64,
        call: String,
        result: Option<String>,
        resumed: bool,
    },
    Order {
        position: u64,
        source: usize,
        source_position: u64,
    },
    Stall {
        gate: &'static str,
        cycles: f64,
    },
    Sched {
        change: &'static str,
    },
    Segment {
        number: u64,
        started: u64,
    },
    Detection {
        cause: String,
        segment: u64,
        resumed: Option<u64>,
    },
}

fn as_map<S: serde::Serializer>(pairs: &[(&'static str, Hex)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().copied())
}

pub struct Line {
    pub place: Place,
    function: Option<(Arc<str>, u64)>,
    pub body: Body,
}

#[derive(Serialize)]
struct Json<'a> {
    cycle: u64,
    group: String,
    core: Option<u8>,
    thread: Option<u32>,
    process: Option<u32>,
    pc: Option<Hex>,
    symbol: Option<&'a str>,
    offset: Option<u64>,
    #[serde(flatten)]
    body: &'a Body,
}

/// As in `main+0x10`.
pub fn with_offset((name, offset): &(Arc<str>, u64)) -> String {
    if *offset == 0 { demangle(name).into_owned() } else { format!("{}+{offset:#x}", demangle(name)) }
}

impl Line {
    pub fn new(context: &Context<'_>, body: Body) -> Line {
        Line { place: context.place, function: context.function(), body }
    }

    pub fn render(&self, format: Format) -> String {
        let mut text = if format == Format::Json { self.json() } else { self.text() };
        text.push('\n');
        text
    }

    fn json(&self) -> String {
        let Place { cycle, group, core, thread, process, pc } = self.place;
        let json = Json {
            cycle: cycle.0,
            group: group.to_string(),
            core: core.map(|core| core.0),
            thread,
            process,
            pc: pc.map(|pc| Hex(pc.0)),
            symbol: self.function.as_ref().map(|(name, _)| &**name),
            offset: self.function.as_ref().map(|&(_, offset)| offset),
            body: &self.body,
        };
        serde_json::to_string(&json).unwrap_or_default()
    }

    fn text(&self) -> String {
        let Place { cycle, group, core, thread, process, pc } = self.place;
        let core = core.map_or("-".into(), |core| format!("c{core}"));
        let thread = match thread.zip(process) {
            Some((thread, FIRST_PROCESS)) => format!("t{thread}"),
            Some((thread, process)) => format!("t{thread}/p{process}"),
            None => "-".into(),
        };
        let pc = pc.map_or("-".into(), |pc| pc.to_string());
        let function = self.function.as_ref().map_or("-".into(), with_offset);
        let mut text = format!("{cycle:>9} {group} {core} {thread} {pc} {function:<24} ");
        _ = self.body.write(&mut text);
        text
    }
}

impl Body {
    fn write(&self, out: &mut String) -> std::fmt::Result {
        let named =
            |variable: &Option<String>| variable.as_ref().map_or(String::new(), |name| format!(" <{name}>"));
        match self {
            Body::Exec { text, writes, .. } if writes.is_empty() => out.write_str(text),
            Body::Exec { text, writes, .. } => {
                write!(out, "{text:<31}")?;
                for (name, Hex(value)) in writes {
                    write!(out, " {name}={value:#x}")?;
                }
                Ok(())
            }
            Body::InAsm { instructions } => write!(out, "IN:\n    {}", instructions.join("\n    ")),
            Body::Mem { access, address, variable, size, value } => {
                write!(out, "  {access} {size} at {:#x}{} = {:#x}", address.0, named(variable), value.0)
            }
            Body::Coherence { message, line, variable, peer } => {
                write!(out, "  {message} c{peer} line {:#x}{}", line.0, named(variable))
            }
            Body::Syscall { call, result: None, .. } => write!(out, "{call} ..."),
            Body::Syscall { call, result: Some(result), resumed, .. } => {
                write!(out, "{}{call} = {result}", if *resumed { "... " } else { "" })
            }
            Body::Order { position, source, source_position } => {
                write!(out, "order: step {position} after step {source_position} of c{source}")
            }
            Body::Stall { gate, cycles } => write!(out, "stall: {cycles:.0} cycles at the {gate} gate"),
            Body::Sched { change } => write!(out, "thread {change}"),
            Body::Segment { number, started } => {
                write!(out, "segment {number} ends; it began at cycle {started}")
            }
            Body::Detection { cause, segment, resumed } => {
                write!(out, "mismatch in segment {segment} ({cause})")?;
                match resumed {
                    Some(cycle) => write!(out, "; rolled back, to go on at cycle {cycle}"),
                    None => Ok(()),
                }
            }
        }
    }
}
