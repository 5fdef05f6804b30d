//! What a user probably meant, by a command line that cannot work.

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::protect::RECORDING_SIGNATURE;
use crate::text::{nearest, quote};

/// `arguments` are as they were typed, with our own name first.
pub fn for_failed(arguments: &[OsString], cli: &clap::Command) -> Option<String> {
    let first = arguments.get(1)?.to_str()?;
    let command = nearest(first, cli.get_subcommands().map(clap::Command::get_name));
    if first == "campaign" {
        let options = &arguments[2..];
        let program =
            options.iter().find(|word| begins_with(Path::new(word), goblin::elf::header::ELFMAG))?;
        (!options.contains(&"--".into()))
            .then(|| format!("put -- before the program, as in: -- {}", quote(&program.to_string_lossy())))
    } else if begins_with(Path::new(first), RECORDING_SIGNATURE) {
        Some(format!("that is a recording; try: reptfd replay {}", quote(first)))
    } else {
        let is_option = first.starts_with('-') && arguments.len() > 2;
        let is_close = (1..=command.len().div_ceil(4)).contains(&strsim::damerau_levenshtein(first, command));
        (is_close && !is_option && !Path::new(first).exists())
            .then(|| format!("did you mean `reptfd {command}`?"))
    }
}

/// Only of a regular file, since opening a pipe could wait for ever.
fn begins_with<const N: usize>(path: &Path, signature: &[u8; N]) -> bool {
    let mut start = [0; N];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *signature
}
