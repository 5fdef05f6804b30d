//! reptfd waiting on a port of its choice, and gdb-multiarch connected to it.

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStderr, Command, Stdio};

use tempfile::TempDir;

use crate::common::{finish, finish_with_input, reptfd, require, scratch, text};
use crate::words;

pub struct Server {
    child: Child,
    stderr: BufReader<ChildStderr>,
    pub address: String,
}

pub struct Transcript {
    /// gdb's output, with its errors in their places.
    pub gdb: String,
    pub stdout: String,
    pub stderr: String,
    pub status: Option<i32>,
}

/// In batch mode, with its errors among its output.
pub fn gdb() -> Command {
    let mut gdb = Command::new("sh");
    gdb.args(["-c", r#"exec "$@" 2>&1"#, "sh"]).arg(require("gdb-multiarch", "gdb-multiarch"));
    gdb.args(["-nx", "-batch", "-iex", "set debuginfod enabled off"]);
    gdb
}

impl Server {
    /// `command` has `-g 0`.
    pub fn start(command: &mut Command) -> Server {
        let mut child =
            command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (mut stderr, mut line) = (BufReader::new(child.stderr.take().unwrap()), String::new());
        stderr.read_line(&mut line).unwrap();
        let address = line.trim().rsplit(' ').next().unwrap().to_owned();
        let server = Server { child, stderr, address };
        assert!(server.address.starts_with("127.0.0.1:"), "{line}");
        server
    }

    pub fn debug(mut self, commands: &[&str]) -> Transcript {
        let mut gdb = gdb();
        gdb.args(["-ex", &format!("target remote {}", self.address)]);
        let gdb = text(&finish(gdb.args(commands.iter().flat_map(|command| ["-ex", command]))).stdout);
        assert!(gdb.contains("Reading symbols"), "{gdb}");
        let (mut stdout, mut stderr) = (String::new(), String::new());
        self.child.stdout.take().unwrap().read_to_string(&mut stdout).unwrap();
        self.stderr.read_to_string(&mut stderr).unwrap();
        Transcript { gdb, stdout, stderr, status: self.child.wait().unwrap().code() }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// `options` may start with `replay`.
pub fn debug(options: &str, file: &Path, commands: &[&str]) -> Transcript {
    debug_with(options, file, &[], commands)
}

pub fn debug_with(options: &str, file: &Path, arguments: &[&str], commands: &[&str]) -> Transcript {
    Server::start(reptfd().args(words(options)).args(["-q", "-g", "0"]).arg(file).args(arguments))
        .debug(commands)
}

/// A recording, and the folder that keeps it.
pub fn record(options: &str, program: &Path, arguments: &[&str], input: &[u8]) -> (PathBuf, TempDir) {
    let folder = scratch();
    let path = folder.path().join("run.rec");
    let mut command = reptfd();
    command.args(words(options)).arg("--record").arg(&path).arg(program).args(arguments);
    finish_with_input(&mut command, input);
    (path, folder)
}
