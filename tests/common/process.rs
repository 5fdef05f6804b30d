//! Runs commands so that a missing tool, a failure and a hang each end in a clear message.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, thread};

use rustix::process::{Pid, Signal, kill_process};

/// Far beyond any test on a loaded machine: only a hang reaches it.
const TIME_LIMIT: Duration = Duration::from_secs(300);

/// Where `tool` is on the `PATH`. Fails the test, naming its Debian package, if it is not.
pub fn require(tool: &str, package: &str) -> PathBuf {
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .map(|folder| folder.join(tool))
        .find(|path| path.is_file())
        .unwrap_or_else(|| panic!("{tool} is missing: run scripts/test, or `apt-get install {package}`"))
}

/// Runs a command to its end, with empty input, however it exits.
pub fn finish(command: &mut Command) -> Output {
    finish_with_input(command, &[])
}

/// Runs a command to its end, piping `input` to it.
pub fn finish_with_input(command: &mut Command, input: &[u8]) -> Output {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
    let pid = Pid::from_child(&child);
    let mut stdin = child.stdin.take().expect("stdin is piped");
    let (sender, receiver) = mpsc::channel();
    thread::scope(|scope| {
        // A program may exit without reading all its input, so a broken pipe is no error.
        scope.spawn(move || stdin.write_all(input).ok());
        scope.spawn(move || sender.send(child.wait_with_output()));
        let Ok(output) = receiver.recv_timeout(TIME_LIMIT) else {
            kill_process(pid, Signal::KILL).ok();
            panic!("{command:?} was still running after {TIME_LIMIT:?}")
        };
        output.expect("the child's output is readable")
    })
}

/// Runs a command to its end, and fails the test with its messages unless it exits with 0.
#[track_caller]
pub fn succeed(command: &mut Command) -> Output {
    let output = finish(command);
    assert!(output.status.success(), "{command:?} ended with {}:\n{}", output.status, text(&output.stderr));
    output
}

/// Asserts the exit status, and that standard error has each of `words`.
#[track_caller]
pub fn assert_ends(output: &Output, status: i32, words: &[&str]) {
    let stderr = text(&output.stderr);
    assert_eq!(exit_status(output), status, "{stderr}");
    words.iter().for_each(|word| assert!(stderr.contains(word), "no \"{word}\" in: {stderr}"));
}

/// The status as a shell gives it: 128 plus the signal's number for a process that one killed.
pub fn exit_status(output: &Output) -> i32 {
    output.status.code().or(output.status.signal().map(|signal| 128 + signal)).expect("the process ended")
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
