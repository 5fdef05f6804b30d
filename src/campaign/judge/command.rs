//! `--check`: a command of the user's as the judge.
//!
//! No shell is involved. The command gets two more arguments, the files that hold the standard output of
//! the golden run and of the trial. All else that each left lies beside that file.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use super::{Judgement, Output};
use crate::batch::Monitor;
use crate::machine::Error;
use crate::text::{quote, read_at_most};

const TIME_LIMIT: Duration = Duration::from_secs(60);

/// More than this is not searched for a figure.
const OUTPUT_LIMIT: u64 = 1 << 20;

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

    pub fn run(&self, golden: &Output, other: &Output, monitor: &dyn Monitor) -> Result<Judgement, Error> {
        let name = &self.words[0];
        let no_room = |error| Error::new(format!("cannot write files for --check: {error}; set TMPDIR"));
        let folder = tempfile::tempdir().map_err(no_room)?;
        let mut command = Command::new(name);
        command.args(&self.words[1..]).current_dir(&self.directory).stdin(Stdio::null());
        for (side, output) in [("golden", golden), ("faulty", other)] {
            command.arg(self.lay_out(&folder.path().join(side), output).map_err(no_room)?);
        }
        let said = folder.path().join("said");
        command.stdout(File::create(&said).map_err(no_room)?).stderr(Stdio::null());
        let child = command.spawn().map_err(|error| {
            Error::new(format!("cannot run --check {name}: {error}; a script needs ./ and chmod +x"))
        })?;
        let status = self.wait(child, monitor)?;
        monitor.check()?;
        if status.code().is_none() {
            return Err(Error::new(format!(
                "--check {name} ended by {status}; it must exit, with 0 to accept"
            )));
        }
        let said = File::open(said).and_then(|file| read_at_most(file, OUTPUT_LIMIT)).map_err(no_room)?;
        let said = String::from_utf8_lossy(said.as_deref().unwrap_or_default());
        let quality = said.trim_end().lines().last().and_then(|line| line.trim().parse().ok());
        Ok(Judgement { is_acceptable: status.success(), quality })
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
