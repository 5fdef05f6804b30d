//! Running as an interpreter of the host's `binfmt_misc`.
//!
//! With the flag `P`, the kernel passes the program's path, then its `argv[0]`, then its arguments.

use std::ffi::{OsString, c_ulong};

use crate::machine::Error;

const AT_FLAGS: c_ulong = 8;
const AT_FLAGS_PRESERVE_ARGV0: c_ulong = 1;

/// Linux reports `P` from 5.12 on. Before that an interpreter knows by its name, as Debian's QEMU does.
const NAME_SUFFIX: &[u8] = b"-binfmt-P";

/// The kernel leaves no room for options, so they come from here.
const OPTIONS_VARIABLE: &str = "REPTFD_OPTIONS";
const USUAL_OPTIONS: &str = "-q --mode functional";

unsafe extern "C" {
    safe fn getauxval(key: c_ulong) -> c_ulong;
}

/// The command line that a user would have typed.
pub fn as_typed(arguments: Vec<OsString>) -> Result<Vec<OsString>, Error> {
    let is_named_so = arguments.first().is_some_and(|name| name.as_encoded_bytes().ends_with(NAME_SUFFIX));
    if !is_named_so && getauxval(AT_FLAGS) & AT_FLAGS_PRESERVE_ARGV0 == 0 {
        return Ok(arguments);
    }
    let [ours, program, argv0, rest @ ..] = &arguments[..] else {
        return Err(Error::new(
            "under this name it takes a program's path and then its argv[0], as binfmt_misc passes them \
             with the flag P; on a command line, call it reptfd",
        ));
    };
    let options = std::env::var_os(OPTIONS_VARIABLE).unwrap_or(USUAL_OPTIONS.into());
    let options = options.to_str().and_then(shlex::split).ok_or_else(|| {
        Error::new(format!(
            "cannot split {OPTIONS_VARIABLE} into words; write it in UTF-8, and close its quotes"
        ))
    })?;
    let mut typed = vec![ours.clone(), "run".into()];
    typed.extend(options.into_iter().map(OsString::from));
    typed.extend(["-0".into(), argv0.clone(), "--".into(), program.clone()]);
    typed.extend_from_slice(rest);
    Ok(typed)
}
