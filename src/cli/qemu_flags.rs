//! Rewrites a command line into the form that clap parses.
//!
//! qemu-user writes long options with one dash, and has no subcommand. Rewriting stops at the
//! program, since everything after it belongs to the guest.

use std::ffi::OsString;

pub fn normalise(typed: &[OsString], cli: &clap::Command) -> Vec<OsString> {
    let mut arguments = typed.to_vec();
    let Some(first) = arguments.get(1).map(|first| first.to_string_lossy().into_owned()) else {
        return arguments;
    };
    match first.as_str() {
        "help" | "-h" | "--help" | "-V" | "--version" => return arguments,
        "-help" | "-version" => return vec![arguments.swap_remove(0), format!("-{first}").into()],
        name if cli.find_subcommand(name).is_none() => arguments.insert(1, "run".into()),
        _ => {}
    }
    let Some(command) = cli.find_subcommand(&arguments[1]) else { return arguments };

    let mut index = 2;
    while let Some(word) = arguments.get(index).and_then(|word| word.to_str()).filter(|&word| word != "--") {
        let Some(dashed) = word.strip_prefix('-') else {
            if command.get_positionals().any(clap::Arg::is_trailing_var_arg_set) {
                break;
            }
            index += 1;
            continue;
        };
        let (name, value) =
            dashed.split_once('=').map_or((dashed, None), |(name, value)| (name, Some(value)));
        let long =
            command.get_arguments().find(|option| option.get_long() == Some(name.trim_start_matches('-')));
        let short = command
            .get_arguments()
            .find(|option| option.get_short().is_some_and(|short| name == short.to_string()));
        let takes_next =
            value.is_none() && long.or(short).is_some_and(|option| option.get_action().takes_values());
        if long.is_some() && !name.starts_with('-') {
            arguments[index] = format!("-{word}").into();
        }
        index += 1 + usize::from(takes_next);
    }
    arguments
}
