//! A suite file: the programs to evaluate, and how each is started.

use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::machine::{Error, Region};
use crate::text;

const VERSION: u64 = 1;

const SUITE_KEYS: [&str; 2] = ["version", "program"];
const PROGRAM_KEYS: [&str; 6] = ["name", "command", "folder", "stdin", "input", "region"];

/// Stands for the cores in a group, in a command, an input or its name.
const CORES: &str = "{cores}";

pub struct Suite {
    pub programs: Vec<Program>,
}

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub name: String,
    command: Vec<String>,
    /// Under the suite's root. The guest starts here, and the other paths count from here.
    pub folder: String,
    stdin: Option<String>,
    /// The standard input itself, in place of a file.
    input: String,
    pub region: Region,
}

/// What is wrong, and at which byte of the file.
type Problem = (usize, String);

impl Suite {
    pub fn read(path: &Path) -> Result<Suite, Error> {
        let text = text::read(path)
            .map_err(|error| Error::new(format!("cannot read the suite {}: {error}", path.display())))?;
        Suite::parse(&text).map_err(|(offset, problem)| {
            Error::new(format!("{}, line {}: {problem}", path.display(), text::line_of(&text, offset)))
        })
    }

    fn parse(text: &str) -> Result<Suite, Problem> {
        let table = DeTable::parse(text).map_err(|error| {
            let hint = "write key = \"value\", under a [[program]] line for each program";
            (error.span().map_or(0, |span| span.start), format!("{}; {hint}", error.message().trim()))
        })?;
        let table = table.get_ref();
        // A newer file may have keys that this reptfd lacks, so its version is what to speak of.
        if let Some(version) = table.get("version") {
            let written = text[version.span()].trim_matches(['"', '\'']);
            text::require_version("this suite is", written, VERSION)
                .map_err(|problem| (version.span().start, problem))?;
        }
        require_known(table, &SUITE_KEYS)?;

        let no_list = |at| (at, "a suite needs a [[program]] line before each program's keys".to_owned());
        let list = table.get("program").ok_or_else(|| no_list(0))?;
        let entries = list.get_ref().as_array().filter(|entries| !entries.is_empty());
        let mut programs: Vec<Program> = Vec::new();
        for entry in entries.ok_or_else(|| no_list(list.span().start))? {
            let start = entry.span().start;
            let program = Program::parse(entry.get_ref().as_table().ok_or_else(|| no_list(start))?, start)?;
            if programs.iter().any(|earlier| earlier.name.eq_ignore_ascii_case(&program.name)) {
                return Err((
                    start,
                    format!("two programs are called {}; give one another name", program.name),
                ));
            }
            programs.push(program);
        }
        Ok(Suite { programs })
    }

    /// Keeps only the programs in `names`, unless there are none.
    pub fn select(&mut self, names: &[String]) -> Result<(), Error> {
        let is_called = |program: &Program, name: &String| program.name.eq_ignore_ascii_case(name.trim());
        if let Some(name) = names.iter().find(|name| !self.programs.iter().any(|it| is_called(it, name))) {
            let nearest = text::nearest(name, self.programs.iter().map(|program| &*program.name));
            return Err(Error::new(format!("the suite has no program \"{name}\"; did you mean {nearest}?")));
        }
        self.programs.retain(|program| names.is_empty() || names.iter().any(|name| is_called(program, name)));
        Ok(())
    }
}

fn require_known(table: &DeTable<'_>, known: &[&str]) -> Result<(), Problem> {
    let Some(key) = table.keys().find(|key| !known.contains(&&**key.get_ref())) else { return Ok(()) };
    let name = &**key.get_ref();
    let remedy = if PROGRAM_KEYS.contains(&name) {
        "put it under a [[program]] line".to_owned()
    } else {
        format!(
            "did you mean {}? The keys are {}",
            text::nearest(name, known.iter().copied()),
            known.join(", ")
        )
    };
    Err((key.span().start, format!("there is no key \"{name}\" here; {remedy}")))
}

fn string(key: &str, value: &Spanned<DeValue<'_>>) -> Result<String, Problem> {
    let text = value.get_ref().as_str().filter(|text| !text.contains('\0'));
    text.map(str::to_owned).ok_or_else(|| (value.span().start, format!("{key} must be text, in quotes")))
}

impl Program {
    fn parse(table: &DeTable<'_>, start: usize) -> Result<Program, Problem> {
        require_known(table, &PROGRAM_KEYS)?;
        let optional = |key: &str| table.get(key).map(|value| string(key, value)).transpose();
        let command = match table.get("command").map(|value| (value, value.get_ref().as_array())) {
            None => Vec::new(),
            Some((_, Some(words))) => {
                words.iter().map(|word| string("each word of a command", word)).collect::<Result<_, _>>()?
            }
            Some((line, None)) => split(&string("command", line)?).map_err(|why| (line.span().start, why))?,
        };
        let Some(file) = command.first().and_then(|program| Path::new(program).file_name()) else {
            return Err((start, "this program has no command; add one, as in command = \"./fft 8\"".into()));
        };
        let region = match table.get("region") {
            Some(value) => {
                string("region", value)?.parse().map_err(|why| (value.span().start, String::from(why)))?
            }
            None => Region::default(),
        };
        if table.contains_key("stdin") && table.contains_key("input") {
            return Err((start, "this program has both stdin, a file, and input, its text; keep one".into()));
        }
        let name = optional("name")?.filter(|name| !name.is_empty());
        Ok(Program {
            name: name.unwrap_or_else(|| file.to_string_lossy().into_owned()),
            folder: optional("folder")?.unwrap_or_default(),
            stdin: optional("stdin")?,
            input: optional("input")?.unwrap_or_default(),
            region,
            command,
        })
    }

    pub fn command(&self, cores: usize) -> Vec<String> {
        self.command.iter().map(|word| word.replace(CORES, &cores.to_string())).collect()
    }

    pub fn input(&self, cores: usize) -> String {
        self.input.replace(CORES, &cores.to_string())
    }

    pub fn stdin(&self, cores: usize) -> Option<String> {
        self.stdin.as_ref().map(|path| path.replace(CORES, &cores.to_string()))
    }
}

fn split(line: &str) -> Result<Vec<String>, String> {
    let words = shlex::split(line).ok_or("this command has a quote that is not closed")?;
    match words.iter().find(|word| word.starts_with(['<', '>', '|'])) {
        Some(word) => Err(format!(
            "no shell runs a command, so \"{word}\" would be an argument; name an input with stdin = \"FILE\", \
             or write the command as a list"
        )),
        None => Ok(words),
    }
}
