//! A campaign as a TOML file.
//!
//! Its keys are the command's long options, and clap parses their values, so the two cannot drift
//! apart. Paths count from the file's folder, which is also where the guest starts.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use clap::{Arg, ArgAction, ArgMatches, Command, FromArgMatches};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::arguments::{self, Arguments, is_given};
use crate::machine::Error;
use crate::settings::Settings;
use crate::text;

const VERSION: u64 = 1;

const PATHS: [&str; 5] = ["out", "stdin", "directory", "config", "sysroot"];

fn key_of(option: &Arg) -> String {
    match option.get_id().as_str() {
        "set_variables" => "environment".to_owned(),
        id => id.replace('_', "-"),
    }
}

/// The words that give `option` a value, or turn it on.
fn words(option: &Arg, value: &OsStr) -> Option<OsString> {
    let mut word = OsString::from(match (option.get_long(), option.get_short()) {
        (Some(long), _) => format!("--{long}"),
        (None, Some(short)) => format!("-{short}"),
        (None, None) => return Some(value.into()),
    });
    if option.get_action().takes_values() {
        word.extend([OsStr::new("="), value]);
    } else if value != "true" {
        return None;
    }
    Some(word)
}

/// Clap's message without its advice on usage.
fn complaint(error: &clap::Error) -> String {
    let message = error.to_string();
    let first = message.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
    first.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The command line's options, over those of the file that it names, if it names one.
pub fn merge(given: &ArgMatches) -> Result<Arguments, Error> {
    let parse = |matches: &ArgMatches| {
        Arguments::from_arg_matches(matches).map_err(|error| Error::new(complaint(&error)))
    };
    let arguments = parse(given)?;
    let Some(path) = &arguments.file else { return Ok(arguments) };
    let text = text::read(path).map_err(|error| {
        let is_meant = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"));
        let hint = if is_meant { "" } else { "; a program goes after --" };
        Error::new(format!("cannot read the campaign file {}: {error}{hint}", path.display()))
    })?;
    let mut command = arguments::command();
    command.build();
    let folder = path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
    let mut file =
        File { command: &command, given, text: &text, folder, options: Vec::new(), program: Vec::new() };
    file.read().map_err(|problem| Error::new(format!("{}, {problem}", path.display())))?;

    let File { mut options, mut program, .. } = file;
    if arguments.command.is_empty() {
        options.insert(0, OsString::from_iter([OsStr::new("--directory="), folder.as_os_str()]));
    }
    for option in arguments::command().get_arguments().filter(|option| is_given(given, option)) {
        let values = given.get_raw(option.get_id().as_str()).into_iter().flatten();
        let list = if option.is_last_set() { &mut program } else { &mut options };
        let built = command.get_arguments().find(|built| built.get_id() == option.get_id()).unwrap_or(option);
        list.extend(values.filter_map(|value| words(built, value)));
    }
    let all = options.into_iter().chain(["--".into()]).chain(program);
    parse(
        &arguments::command()
            .try_get_matches_from(all)
            .map_err(|error| Error::new(format!("{}: {}", path.display(), complaint(&error))))?,
    )
}

struct File<'a> {
    command: &'a Command,
    given: &'a ArgMatches,
    text: &'a str,
    folder: &'a Path,
    options: Vec<OsString>,
    program: Vec<OsString>,
}

impl<'a> File<'a> {
    fn read(&mut self) -> Result<(), String> {
        let table = DeTable::parse(self.text).map_err(|error| {
            let hint = "write key = value, with quotes around words, as in margin = \"1%\"";
            self.at(error.span().map_or(0, |span| span.start), format!("{}; {hint}", error.message().trim()))
        })?;
        // A newer file may have keys that this reptfd lacks, so its version is what to speak of.
        let mut entries: Vec<_> = table.get_ref().iter().collect();
        entries.sort_by_key(|(key, _)| (key.get_ref() != "version", key.span().start));
        for (key, value) in entries {
            match value.get_ref() {
                DeValue::Table(settings) if key.get_ref() == "settings" => {
                    self.read_settings(settings, "")?
                }
                _ => self
                    .read_option(key.get_ref(), value)
                    .map_err(|problem| self.at(key.span().start, problem))?,
            }
        }
        Ok(())
    }

    fn at(&self, offset: usize, problem: impl std::fmt::Display) -> String {
        format!("line {}: {problem}", text::line_of(self.text, offset))
    }

    fn written(&self, value: &Spanned<DeValue<'_>>) -> Option<String> {
        match value.get_ref() {
            DeValue::String(string) => Some(string.to_string()),
            DeValue::Array(_) | DeValue::Table(_) => None,
            DeValue::Integer(_) | DeValue::Float(_) => Some(self.text[value.span()].replace('_', "")),
            _ => Some(self.text[value.span()].to_owned()),
        }
    }

    fn read_settings(&mut self, table: &DeTable<'_>, prefix: &str) -> Result<(), String> {
        for (name, value) in table {
            let key = format!("{prefix}{}", name.get_ref());
            if let DeValue::Table(inner) = value.get_ref() {
                self.read_settings(inner, &format!("{key}."))?;
                continue;
            }
            let written = self.written(value).unwrap_or_else(|| self.text[value.span()].to_owned());
            Settings::default().set(&key, &written).map_err(|error| {
                let problem = match self.option(&key).is_some() {
                    true => format!("{key} is not a setting; put it above the [settings] line"),
                    false => error.to_string(),
                };
                self.at(name.span().start, problem)
            })?;
            self.options.push(format!("--set={key}={written}").into());
        }
        Ok(())
    }

    /// Those that a file can give, by key.
    fn known(&self) -> impl Iterator<Item = (String, &'a Arg)> + use<'a> {
        let is_key = |option: &&Arg| !["file", "help", "unset_variables"].contains(&option.get_id().as_str());
        self.command.get_arguments().filter(is_key).map(|option| (key_of(option), option))
    }

    fn option(&self, key: &str) -> Option<&'a Arg> {
        self.known().find(|(name, _)| *name == key.replace('_', "-")).map(|(_, option)| option)
    }

    /// What to say of a key that names no option.
    fn unknown(&self, key: &str) -> String {
        if key == "settings"
            || Settings::default().pairs().any(|(name, _)| name.split('.').next() == Some(key))
        {
            return "settings go under a [settings] line, after the other keys".to_owned();
        }
        if key == "program" {
            return "a campaign has no key \"program\"; write command = [\"./a.out\"], or give a suite to `reptfd evaluate`".to_owned();
        }
        let is_short = |option: &Arg| option.get_short().is_some_and(|short| key.chars().eq([short]));
        let names: Vec<String> = self.known().map(|(name, _)| name).collect();
        let meant = self.known().find(|(_, option)| is_short(option)).map_or_else(
            || text::nearest(key, names.iter().map(String::as_str).chain(["settings", "version"])).to_owned(),
            |(name, _)| name,
        );
        format!("a campaign has no key \"{key}\"; did you mean {meant}?")
    }

    /// Patterns and settings add up. But a list of sites, of schemes or of arguments is one choice, and so is the
    /// number of trials.
    fn is_overridden(&self, option: &Arg) -> bool {
        let decides_trials =
            |option: &Arg| ["trials", "margin", "exhaustive"].contains(&option.get_id().as_str());
        if decides_trials(option) {
            return self.known().any(|(_, other)| decides_trials(other) && is_given(self.given, other));
        }
        (option.is_last_set() || option.get_value_delimiter().is_some()) && is_given(self.given, option)
    }

    fn read_option(&mut self, key: &str, value: &Spanned<DeValue<'_>>) -> Result<(), String> {
        if key == "version" {
            let written = self.written(value).unwrap_or_default();
            return text::require_version("this campaign is", &written, VERSION);
        }
        let option = self.option(key).ok_or_else(|| self.unknown(key))?;
        let is_list = matches!(option.get_action(), ArgAction::Append);
        let values: Option<Vec<String>> = match value.get_ref() {
            DeValue::Array(items) if is_list => items.iter().map(|item| self.written(item)).collect(),
            _ if option.is_last_set() => {
                return Err("command must be a list, as in [\"./FFT\", \"-p8\"]".to_owned());
            }
            DeValue::Boolean(_) => self.written(value).map(|value| vec![value]),
            _ if !option.get_action().takes_values() => {
                return Err(format!("{key} must be true or false, without quotes"));
            }
            _ => self.written(value).map(|value| vec![value]),
        };
        for value in values.ok_or_else(|| {
            format!("{key} must be {}", if is_list { "a list of values" } else { "one value" })
        })? {
            let value =
                if PATHS.contains(&key) { self.folder.join(value).into_os_string() } else { value.into() };
            let Some(word) = words(option, &value) else { continue };
            if !option.is_last_set() {
                arguments::command().try_get_matches_from([&word]).map_err(|error| complaint(&error))?;
            }
            if !self.is_overridden(option) {
                if option.is_last_set() { &mut self.program } else { &mut self.options }.push(word);
            }
        }
        Ok(())
    }
}
