//! `--check`: a command of the user's as the judge.
//!
//! No shell is involved. The command gets two more arguments, the files that hold the standard output of
//! the golden run and of the trial. All else that each left lies beside that file.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Component, Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use super::{Judgement, Output};
use crate::batch::Monitor;
use crate::machine::Error;
use crate::text::quote;

const TIME_LIMIT: Duration = Duration::from_secs(60);

/// Only this much of the end is searched for a figure.
const OUTPUT_LIMIT: u64 = 1 << 20;

/// A shell's statuses for a command that it cannot execute or find. They are no judgement.
const COULD_NOT_RUN: [i32; 2] = [126, 127];

fn last_line(path: &Path) -> io::Result<Option<String>> {
    let (mut file, mut bytes) = (File::open(path)?, Vec::new());
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(OUTPUT_LIMIT)))?;
    file.take(OUTPUT_LIMIT).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).trim_end().lines().last().map(|line| line.trim().to_owned()))
}

pub struct Checker {
    words: Vec<String>,
    /// The guest's, where the command starts too.
    directory: PathBuf,
}

impl Checker {
    pub fn new(line: &str, directory: PathBuf) -> Result<Checker, Error> {
        let words = shlex::split(line).filter(|words| !words.is_empty()).ok_or_else(|| {
            Error::new(format!(
                "--check {} is not a command; close its quotes, or name a script",
                quote(line)
            ))
        })?;
        Ok(Checker { words, directory })
    }

    /// Also returns a remark in brackets, with the command's status and its last complaint.
    pub fn run(
        &self,
        golden: &Output,
        other: &Output,
        monitor: &dyn Monitor,
    ) -> Result<(Judgement, String), Error> {
        let name = &self.words[0];
        let no_room = |error| Error::new(format!("cannot write files for --check: {error}; set TMPDIR"));
        let folder = tempfile::tempdir().map_err(no_room)?;
        let mut command = Command::new(name);
        command.args(&self.words[1..]).current_dir(&self.directory).stdin(Stdio::null());
        for (side, output) in [("golden", golden), ("faulty", other)] {
            command.arg(self.lay_out(&folder.path().join(side), output).map_err(no_room)?);
        }
        let [said, complained] = ["said", "complained"].map(|name| folder.path().join(name));
        command.stdout(File::create(&said).map_err(no_room)?);
        command.stderr(File::create(&complained).map_err(no_room)?);
        let child = command.spawn().map_err(|error| self.cannot_run(&error))?;
        let status = self.wait(child, monitor)?;
        monitor.check()?;
        let Some(code) = status.code() else {
            return Err(Error::new(format!(
                "--check {name} ended by {status}; it must exit, with 0 to accept"
            )));
        };
        let remark = match last_line(&complained).map_err(no_room)? {
            Some(complaint) => format!(" (status {code}, after saying {complaint:?})"),
            None => format!(" (status {code})"),
        };
        log::debug!("--check {name} ended{remark}");
        if COULD_NOT_RUN.contains(&code) {
            return Err(Error::new(format!(
                "--check {name} could not run one of its commands{remark}; mend it, and the same command resumes"
            )));
        }
        let quality = last_line(&said).map_err(no_room)?.and_then(|line| line.parse().ok());
        Ok((Judgement { is_acceptable: status.success(), quality }, remark))
    }

    fn cannot_run(&self, error: &io::Error) -> Error {
        let name = &self.words[0];
        let exists = name.contains('/') && self.directory.join(name).is_file();
        let remedy = match exists && error.kind() != ErrorKind::PermissionDenied {
            true => "its first line must be #! and an interpreter that exists, with no Windows line end",
            false => "a script needs ./ and chmod +x",
        };
        Error::new(format!("cannot run --check {name}: {error}; {remedy}"))
    }

    fn wait(&self, mut child: Child, monitor: &dyn Monitor) -> Result<ExitStatus, Error> {
        let (started, name) = (Instant::now(), &self.words[0]);
        while started.elapsed() < TIME_LIMIT && !monitor.is_interrupted() {
            match child.try_wait() {
                Ok(Some(status)) => return Ok(status),
                Ok(None) => std::thread::sleep((started.elapsed() / 8).min(Duration::from_millis(50))),
                Err(error) => return Err(Error::new(format!("cannot wait for --check {name}: {error}"))),
            }
        }
        _ = (child.kill(), child.wait());
        monitor.check()?;
        Err(Error::new(format!(
            "--check {name} took more than a minute; make it quicker, and the same command resumes"
        )))
    }

    /// Returns the path of the standard output.
    fn lay_out(&self, folder: &Path, output: &Output) -> io::Result<PathBuf> {
        fs::create_dir_all(folder.join("files"))?;
        fs::write(folder.join("status"), format!("{}\n", output.status))?;
        fs::write(folder.join("stderr"), &output.captured.stderr)?;
        fs::write(folder.join("stdout"), output.stdout())?;
        for (path, bytes) in output.files() {
            let (mut copy, rest) = match path.strip_prefix(&self.directory) {
                Ok(inside) => (folder.join("files"), inside),
                Err(_) => (folder.join("root"), path),
            };
            copy.extend(rest.components().filter(|part| matches!(part, Component::Normal(_))));
            let written =
                fs::create_dir_all(copy.parent().unwrap_or(folder)).and_then(|()| fs::write(&copy, bytes));
            // A wild guest can make a name that is too long here. To the judge that file is missing.
            written.or_else(
                |error| if error.kind() == ErrorKind::InvalidFilename { Ok(()) } else { Err(error) },
            )?;
        }
        Ok(folder.join("stdout"))
    }
}
