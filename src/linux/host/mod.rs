//! The one door to the host.
//!
//! Only [`Host::commit`] changes anything, and it is given only verified effects, so a `Host` is
//! never rolled back. It keeps the answers to the last requests for as long as a checkpoint from
//! before they were taken may come back for them.

mod effects;
mod files;
mod overlay;
mod page_memo;
mod real;
mod status_line;
mod streams;
mod terminal;
mod times;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustix::process::{Resource, Rlimit};

pub use self::effects::{Answer, Effect, Effects, Request};
pub use self::files::*;
use self::overlay::Overlay;
use self::page_memo::PageMemo;
use self::real::RealFiles;
use self::status_line::StatusLine;
pub use self::streams::{Arrival, StreamHandle};
pub use self::terminal::TerminalSettings;
use self::times::GuestTimes;
use super::Stream;
use super::abi::errno::Errno;

/// A write that the guest was told had succeeded, and that then failed.
#[derive(Debug, thiserror::Error)]
#[error("cannot write the guest's output to {destination}: {cause}")]
pub struct HostError {
    destination: String,
    cause: io::Error,
}

/// Who the guest runs as.
#[derive(Clone, Copy, Debug)]
pub struct Identity {
    pub uid: u32,
    pub gid: u32,
    pub umask: u32,
}

impl Identity {
    fn ours() -> Identity {
        // The `umask` call can only read the mask by changing it, under other threads' feet.
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let umask =
            status.lines().find_map(|line| u32::from_str_radix(line.strip_prefix("Umask:")?.trim(), 8).ok());
        Identity {
            uid: rustix::process::geteuid().as_raw(),
            gid: rustix::process::getegid().as_raw(),
            umask: umask.unwrap_or(0o022),
        }
    }
}

/// What a guest on an isolated host has put out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Captured {
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
    /// Each file that changed, by absolute path; `None` if it was deleted.
    pub files: BTreeMap<PathBuf, Option<Vec<u8>>>,
    /// There was more than could be kept.
    pub overflowed: bool,
}

/// The most that is kept of each of an isolated guest's two output streams.
const CAPTURE_LIMIT: usize = 256 << 20;

#[derive(Clone, Debug)]
enum World {
    Real(RealFiles),
    /// Snapshots share the captured streams until one of them writes.
    Isolated {
        files: Overlay,
        stdout: Arc<Vec<u8>>,
        stderr: Arc<Vec<u8>>,
    },
}

#[derive(Debug)]
pub struct Host {
    world: World,
    identity: Identity,
    directory: PathBuf,
    /// Standard input and its offset at the start, if it can be read by position.
    seekable_stdin: Option<(FileHandle, u64)>,
    /// Streams whose reader has gone.
    broken: Vec<StreamHandle>,
    times: GuestTimes,
    committed_segment: u64,
    answers: Vec<Answer>,
    pages: Mutex<PageMemo>,
    /// The effects it is given have been carried out already.
    repeats: bool,
    pub status_line: StatusLine,
    /// What the user has asked `uname` to say, in place of the usual release.
    pub kernel_release: Option<String>,
}

impl Default for Host {
    fn default() -> Host {
        Host::new()
    }
}

impl Host {
    /// Uses this process's own standard streams and files.
    pub fn new() -> Host {
        let identity = Identity::ours();
        Host::with(World::Real(RealFiles { umask: identity.umask }), identity, None, regular_stdin())
    }

    /// Reads the host's files but changes nothing there. The guest starts in `directory`, or in ours.
    pub fn isolated(stdin: Arc<[u8]>, directory: Option<PathBuf>) -> Host {
        let identity = Identity::ours();
        let (files, stdin) = Overlay::new(identity, &stdin);
        let world = World::Isolated { files, stdout: Arc::default(), stderr: Arc::default() };
        Host::with(world, identity, directory, Some((stdin, 0)))
    }

    /// An independent copy, if this host is isolated. With a clone of the kernel as it was at the
    /// last commit, it is a snapshot.
    pub fn try_clone(&self) -> Option<Host> {
        self.is_isolated().then(|| self.copy())
    }

    pub(super) fn is_isolated(&self) -> bool {
        matches!(self.world, World::Isolated { .. })
    }

    /// A copy on which to run again what this host is about to run. It changes nothing outside, so
    /// it serves only up to the guest's next request.
    pub fn for_repeating(&self) -> Host {
        Host { repeats: matches!(self.world, World::Real(_)), ..self.copy() }
    }

    fn copy(&self) -> Host {
        Host {
            world: self.world.clone(),
            kernel_release: self.kernel_release.clone(),
            directory: self.directory.clone(),
            seekable_stdin: self.seekable_stdin.clone(),
            broken: self.broken.clone(),
            times: self.times.clone(),
            answers: self.answers.clone(),
            pages: Mutex::new(self.pages().clone()),
            ..*self
        }
    }

    /// What has been committed so far; nothing, unless this host is isolated.
    pub fn captured(&self) -> Captured {
        let World::Isolated { files, stdout, stderr } = &self.world else { return Captured::default() };
        let (files, overflowed) = files.changed_files();
        Captured { stdout: stdout.to_vec(), stderr: stderr.to_vec(), files, overflowed }
    }

    fn with(
        world: World,
        identity: Identity,
        directory: Option<PathBuf>,
        stdin: Option<(FileHandle, u64)>,
    ) -> Host {
        // Checkpoints and mappings keep files open after the guest has closed them.
        let maximum = rustix::process::getrlimit(Resource::Nofile).maximum;
        _ = rustix::process::setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
        let directory = directory.unwrap_or_else(|| ".".into());
        Host {
            world,
            identity,
            directory: directory.canonicalize().unwrap_or_else(|_| Path::new("/").join(directory)),
            seekable_stdin: stdin,
            broken: Vec::new(),
            times: GuestTimes::default(),
            committed_segment: 0,
            answers: Vec::new(),
            pages: Mutex::default(),
            repeats: false,
            status_line: StatusLine::default(),
            kernel_release: None,
        }
    }

    /// Carries out a verified segment's effects. Segments must come in order. This blocks if the
    /// guest waits for input.
    pub fn commit(&mut self, effects: Effects) -> Result<(), HostError> {
        self.committed_segment = effects.segment;
        self.pages().commit(effects.fills);
        if effects.requests.iter().any(|request| !matches!(request, Request::Nothing)) {
            self.pages().clear();
        }
        for effect in effects.held.iter().flat_map(|held| held.iter()) {
            self.pages().follow(effect);
            self.apply(effect)?;
        }
        if self.repeats {
            return Ok(());
        }
        if let (Some(offset), Some((stdin, _))) = (effects.stdin_offset, &self.seekable_stdin) {
            _ = stdin.on_host().and_then(|mut file| file.seek(SeekFrom::Start(offset)));
        }
        if !effects.keeps_answers {
            self.answers = effects.requests.iter().map(|request| self.answer(request)).collect();
        }
        Ok(())
    }

    fn apply(&mut self, effect: &Effect) -> Result<(), HostError> {
        if let Effect::Write { file, time, .. } | Effect::Resize { file, time, .. } = effect
            && let Ok(before) = self.files().describe(file)
        {
            self.times.modify(before, *time);
        }
        let (file, result) = match effect {
            _ if self.repeats => return Ok(()),
            Effect::Output { stream, bytes } => return self.output(stream, bytes),
            Effect::Warning(message) => {
                self.status_line.clear();
                self.warn(message);
                return Ok(());
            }
            Effect::CoreFile { path, bytes } => {
                self.status_line.clear();
                let news = match self.write_core_file(path, bytes) {
                    Ok(()) => format!("the guest left a core file: {}", path.display()),
                    Err(cause) => format!("cannot write the core file {}: {cause}", path.display()),
                };
                self.warn(&news);
                return Ok(());
            }
            Effect::Write { file, offset, appends: true, bytes, .. } => {
                (file, self.files_mut().append(file, *offset, bytes))
            }
            Effect::Write { file, offset, bytes, .. } => {
                (file, self.files_mut().write_at(file, *offset, bytes))
            }
            Effect::Resize { file, size, .. } => (file, self.files_mut().resize(file, *size)),
            Effect::Sync(file) => (file, self.files_mut().sync(file)),
        };
        result.map_err(|cause| HostError { destination: file.path.display().to_string(), cause })
    }

    /// As in Linux, what has the name is removed and never written through, since it may be a link.
    fn write_core_file(&mut self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let files = self.files_mut();
        _ = files.change(&Change::Remove { path: path.into(), directory: false });
        let file = files.change(&Change::Open {
            path: path.into(),
            mode: OpenMode { read: false, write: true },
            create: Some(0o600),
            exclusive: true,
            truncate: false,
            nonblocking: false,
        })?;
        files.write_at(&file.ok_or(Errno::EIO)?, 0, bytes)
    }

    fn output(&mut self, stream: &StreamHandle, bytes: &[u8]) -> Result<(), HostError> {
        let result = match &mut self.world {
            World::Real(_) if self.broken.contains(stream) => Ok(()),
            World::Real(_) => {
                self.status_line.make_way(stream, bytes);
                stream.write_all(bytes)
            }
            World::Isolated { files, stdout, stderr } => {
                let captured = Arc::make_mut(if *stream == StreamHandle::Output(Stream::Stderr) {
                    stderr
                } else {
                    stdout
                });
                let room = CAPTURE_LIMIT - captured.len();
                captured.extend_from_slice(&bytes[..bytes.len().min(room)]);
                files.overflowed |= bytes.len() > room;
                Ok(())
            }
        };
        result.or_else(|cause| {
            if cause.kind() == io::ErrorKind::BrokenPipe {
                self.broken.push(stream.clone());
                return Ok(());
            }
            let destination = match stream {
                StreamHandle::Opened(file) => file.path.display().to_string(),
                StreamHandle::Output(Stream::Stderr) => "standard error".to_owned(),
                _ => "standard output".to_owned(),
            };
            Err(HostError { destination, cause })
        })
    }

    fn warn(&self, message: &str) {
        match self.world {
            World::Real(_) => {
                _ = StreamHandle::Output(Stream::Stderr)
                    .write_all(format!("reptfd: warning: {message}\n").as_bytes());
            }
            // Thousands of corrupted guests may run isolated, and the warning is not their output.
            World::Isolated { .. } => log::debug!("{message}"),
        }
    }

    fn answer(&mut self, request: &Request) -> Answer {
        self.status_line.clear();
        match request {
            Request::Nothing => Answer::Done(Ok(())),
            Request::Input { streams, patience } => Answer::Input(streams::fetch(streams, *patience)),
            Request::SetTerminal { stream, settings, discard_input } => {
                Answer::Done(stream.set_terminal(settings, *discard_input).map_err(Errno::from))
            }
            Request::SetWindowSize { stream, size } => {
                Answer::Done(stream.set_window_size(*size).map_err(Errno::from))
            }
            Request::Change(change, now) => match self.files_mut().change(change) {
                Ok(opened) => {
                    let mut times = std::mem::take(&mut self.times);
                    times.note(change, opened.as_ref().map(|file| file.id), *now, self.files());
                    self.times = times;
                    // A FIFO opened again has a reader again.
                    let reopened = opened.clone().map(StreamHandle::Opened);
                    self.broken.retain(|stream| Some(stream) != reopened.as_ref());
                    opened.map_or(Answer::Done(Ok(())), Answer::Opened)
                }
                Err(error) => Answer::Done(Err(error)),
            },
        }
    }

    fn files_mut(&mut self) -> &mut dyn FileSystem {
        match &mut self.world {
            World::Real(files) => files,
            World::Isolated { files, .. } => files,
        }
    }

    pub(super) fn files(&self) -> &dyn FileSystem {
        match &self.world {
            World::Real(files) => files,
            World::Isolated { files, .. } => files,
        }
    }

    pub(super) fn metadata(&self, path: &Path, follow: bool) -> Result<Metadata, Errno> {
        Ok(self.times.amend(self.files().metadata(path, follow)?))
    }

    pub(super) fn describe(&self, file: &FileHandle) -> Result<Metadata, Errno> {
        Ok(self.times.amend(self.files().describe(file)?))
    }

    fn pages(&self) -> MutexGuard<'_, PageMemo> {
        self.pages.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reads for the kernel's fill with this number, which a rollback may have it make again.
    pub(super) fn read_pages(
        &self,
        fill: u64,
        file: &FileHandle,
        start: u64,
        length: u64,
    ) -> Result<Vec<u8>, Errno> {
        self.pages()
            .fill(fill, (file.id, start, start + length), || self.files().read_at(file, start, length))
    }

    pub(super) fn identity(&self) -> Identity {
        self.identity
    }

    /// The `ulimit -c` that the guest inherits. An isolated run must not depend on the shell that starts it.
    pub(super) fn core_limit(&self) -> u64 {
        match self.world {
            World::Real(_) => rustix::process::getrlimit(Resource::Core).current.unwrap_or(u64::MAX),
            World::Isolated { .. } => 0,
        }
    }

    /// Where the guest starts.
    pub(super) fn directory(&self) -> &Path {
        &self.directory
    }

    pub(super) fn seekable_stdin(&self) -> Option<(FileHandle, u64)> {
        self.seekable_stdin.clone()
    }

    pub(super) fn is_terminal(&self, stream: &StreamHandle) -> bool {
        matches!(self.world, World::Real(_)) && stream.descriptor().is_ok_and(rustix::termios::isatty)
    }

    pub(super) fn is_broken(&self, stream: &StreamHandle) -> bool {
        self.broken.contains(stream)
    }

    pub(super) fn committed_segment(&self) -> u64 {
        self.committed_segment
    }

    pub(super) fn answers(&self) -> &[Answer] {
        &self.answers
    }
}

fn regular_stdin() -> Option<(FileHandle, u64)> {
    let mut file = File::from(rustix::stdio::stdin().try_clone_to_owned().ok()?);
    let offset =
        file.stream_position().ok().filter(|_| file.metadata().is_ok_and(|metadata| metadata.is_file()))?;
    Some((FileHandle::new(file, Path::new("/dev/stdin")).ok()?, offset))
}
