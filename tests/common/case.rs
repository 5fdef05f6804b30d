//! Runs one program in every mode, and as a recording, and compares each run with a reference.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{MODES, exit_status, finish_with_input, qemu, reptfd, scratch, succeed, text};

/// A program with its arguments and input. Every run of it starts in a new folder.
#[derive(Clone)]
pub struct Case {
    program: PathBuf,
    args: Vec<OsString>,
    options: Vec<OsString>,
    qemu_options: Vec<OsString>,
    input: Vec<u8>,
    prepare: fn(&Path),
}

/// What a run left behind.
pub struct Outcome {
    pub status: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
    /// The regular files at the top of its folder. `None` where they are not to be compared.
    files: Option<BTreeMap<OsString, Vec<u8>>>,
}

impl Case {
    pub fn new(program: PathBuf) -> Self {
        let (args, options, qemu_options, input) = Default::default();
        Self { program, args, options, qemu_options, input, prepare: |_| {} }
    }

    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.args.extend(args.into_iter().map(|arg| arg.as_ref().into()));
        self
    }

    /// Options for reptfd alone.
    pub fn options(mut self, options: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.options.extend(options.into_iter().map(|option| option.as_ref().into()));
        self
    }

    /// Options that QEMU and reptfd both take.
    pub fn shared_options(mut self, options: &[&str]) -> Self {
        self.qemu_options.extend(options.iter().map(OsString::from));
        self.options(options)
    }

    pub fn input(self, input: &[u8]) -> Self {
        Self { input: input.into(), ..self }
    }

    /// Has `prepare` fill the folder before each run.
    pub fn prepare(self, prepare: fn(&Path)) -> Self {
        Self { prepare, ..self }
    }

    /// Expects QEMU to end with `status`, and reptfd to do all that QEMU does.
    pub fn matches_qemu(&self, status: i32) -> Vec<Outcome> {
        let reference = self.run_with(qemu().args(&self.qemu_options).arg(&self.program));
        assert_eq!(reference.status, status, "under QEMU:\n{}{}", text(&reference.stdout), reference.stderr);
        assert!(!reference.stdout.is_empty(), "the guest printed nothing under QEMU");
        self.matches(&reference)
    }

    /// For behaviour where QEMU is no reference.
    pub fn prints(&self, stdout: &str) -> Vec<Outcome> {
        self.matches(&Outcome { status: 0, stdout: stdout.into(), stderr: String::new(), files: None })
    }

    /// Expects `reference` in every mode, with no alarm, and its output again from a replay.
    pub fn matches(&self, reference: &Outcome) -> Vec<Outcome> {
        let run = |mode| {
            let outcome = self.run_checked(mode);
            outcome.assert_matches(reference, mode);
            outcome
        };
        MODES.into_iter().map(run).collect()
    }

    /// Runs in one mode. A protected run must raise no alarm, and its recording must replay.
    pub fn run_checked(&self, mode: &str) -> Outcome {
        let case = self.clone().options(["--mode", mode]);
        if mode != "protected" {
            return case.run();
        }
        let folder = scratch();
        let recording = folder.path().join("recording");
        let (outcome, stats) = case.options([Path::new("--record"), &recording]).run_with_stats();
        assert_eq!(stats["detections"], 0, "a false alarm:\n{}", outcome.stderr);
        assert_replays(&recording, &outcome);
        outcome
    }

    pub fn run(&self) -> Outcome {
        self.run_with(reptfd().arg("run").args(&self.options).arg(&self.program))
    }

    pub fn run_with_stats(&self) -> (Outcome, serde_json::Value) {
        let folder = scratch();
        let path = folder.path().join("stats.json");
        let outcome = self.clone().options([Path::new("--stats"), &path]).run();
        let json = fs::read(path).unwrap_or_else(|_| panic!("no statistics:\n{}", outcome.stderr));
        (outcome, serde_json::from_slice(&json).expect("the statistics are JSON"))
    }

    /// Gives the arguments, input and folder to some other command, such as the host's own build.
    pub fn run_with(&self, command: &mut Command) -> Outcome {
        let folder = scratch();
        (self.prepare)(folder.path());
        let output = finish_with_input(command.args(&self.args).current_dir(&folder), &self.input);
        Outcome {
            status: exit_status(&output),
            stderr: text(&output.stderr),
            stdout: output.stdout,
            // QEMU may leave a core file after a crash.
            files: output.status.success().then(|| files_in(folder.path())),
        }
    }
}

impl Outcome {
    #[track_caller]
    pub fn assert_matches(&self, reference: &Outcome, run: &str) {
        let Self { status, stdout, stderr, files } = self;
        let context = format!("{run}: stdout begins {:?}, and stderr is:\n{stderr}", excerpt(stdout));
        assert_eq!(*status, reference.status, "the exit status differs in {context}");
        assert!(*stdout == reference.stdout, "expected {:?} in {context}", excerpt(&reference.stdout));
        assert!(reference.files.is_none() || *files == reference.files, "the files differ in {context}");
    }
}

/// Replays under another seed, so that the result is owed to the recording alone.
fn assert_replays(recording: &Path, original: &Outcome) {
    let folder = scratch();
    let replay = succeed(reptfd().args(["replay", "--seed", "987"]).arg(recording).current_dir(&folder));
    assert!(replay.stdout == original.stdout, "the replay printed {:?}", excerpt(&replay.stdout));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0, "the replay created files");
}

fn files_in(folder: &Path) -> BTreeMap<OsString, Vec<u8>> {
    fs::read_dir(folder)
        .unwrap()
        .map(Result::unwrap)
        .filter(|entry| entry.file_type().unwrap().is_file())
        .map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap()))
        .collect()
}

fn excerpt(bytes: &[u8]) -> String {
    text(&bytes[..bytes.len().min(400)])
}
