//! `execve` and `execveat`.
//!
//! The new program is loaded in full before anything is given up, so a failure leaves the caller
//! as it was.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use rand_chacha::rand_core::RngCore;

use super::paths::{AT_EMPTY_PATH, AT_FDCWD, AT_SYMLINK_NOFOLLOW, Place};
use crate::cpu::KernelEvent;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry, Stop};
use crate::linux::files::descriptors::{Fd, Object, RegularFile};
use crate::linux::host::{FileType, OpenMode, X_OK};
use crate::linux::loader::{Image, Launch, Loader, ProgramFile};
use crate::linux::memory::AddressSpace;
use crate::linux::signal::{AlternateStack, Signal};
use crate::linux::tasks::ids::WaitKey;
use crate::linux::tasks::process::{Program, RLIMIT_STACK};
use crate::linux::tasks::thread::{OnSignal, Wait, name_after};
use crate::linux::time::timers::ProcessTimer;
use crate::units::VirtAddr;

/// The most bytes in one argument, and the least that all of them may have together.
const STRING_LIMIT: u64 = 128 << 10;
const ARGUMENTS_LIMIT: u64 = 6 << 20;

/// How much of a script is searched for the end of its `#!` line.
const SCRIPT_HEAD: usize = 256;
/// The most scripts in a row, each the interpreter of the one before.
const SCRIPT_DEPTH: usize = 5;

/// The interpreter that a script names after its `#!`, and the one argument if there is any.
fn interpreter_line(head: &[u8]) -> Result<Vec<OsString>, Errno> {
    let is_blank = |byte: &u8| matches!(byte, b' ' | b'\t');
    let end = head.iter().position(|byte| matches!(byte, b'\n' | 0));
    let line = &head[2..end.unwrap_or(head.len().min(SCRIPT_HEAD - 1))];
    let line = &line[line.iter().position(|byte| !is_blank(byte)).ok_or(Errno::ENOEXEC)?..];
    let (name, rest) = line.split_at(line.iter().position(is_blank).unwrap_or(line.len()));
    // An argument may be cut short, but not the name.
    require(end.is_some() || head.len() < SCRIPT_HEAD || !rest.is_empty(), Errno::ENOEXEC)?;
    let argument =
        match (rest.iter().position(|byte| !is_blank(byte)), rest.iter().rposition(|byte| !is_blank(byte))) {
            (Some(first), Some(last)) => Some(&rest[first..=last]),
            _ => None,
        };
    Ok([name].into_iter().chain(argument).map(|word| OsStr::from_bytes(word).to_owned()).collect())
}

impl Entry<'_> {
    pub(super) fn execveat(
        &mut self,
        directory: Fd,
        path: VirtAddr,
        arguments: VirtAddr,
        environment: VirtAddr,
        flags: u32,
    ) -> CallResult {
        self.process_mut().survivor = None;
        require(flags & !(AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW) == 0, Errno::EINVAL)?;
        let path = self.read_path(path)?;
        let file = self.open_executable(directory, &path, flags)?;
        let is_by_descriptor = directory != AT_FDCWD && !path.is_absolute();
        let stack_size = self.process().limit(RLIMIT_STACK).min(Launch::LARGEST_STACK);
        let mut room = (stack_size / 4).clamp(STRING_LIMIT, ARGUMENTS_LIMIT);
        let mut launch = Launch {
            program: if is_by_descriptor {
                Path::new(&format!("/dev/fd/{directory}")).join(path).components().collect()
            } else {
                path
            },
            arguments: self.read_strings(arguments, &mut room)?,
            environment: self.read_strings(environment, &mut room)?,
            sysroot: self.process().program.sysroot.clone(),
            stack_size,
        };
        if launch.arguments.is_empty() {
            launch.arguments.push(OsString::new());
        }
        let is_name_lost = is_by_descriptor && self.slot_mut(directory)?.close_on_exec;
        let file = self.follow_scripts(file, &mut launch, is_name_lost)?;
        if let RegularFile::Host(file) = &file {
            self.flush_mappings(file.id)?;
        }
        let (program, image) = self.load(&file, &launch)?;

        if self.kernel.scheduler.threads_of(self.pid).nth(1).is_some() {
            self.process_mut().survivor = Some(self.tid);
            self.kernel.rouse_threads(self.pid);
            return Err(Wait::on([WaitKey::LastThread(self.pid)], OnSignal::Defer).into());
        }
        self.call_event = Some(KernelEvent::Executed(program.path.clone()));
        self.replace_program(program, &image, &launch.program);
        Err(Stop::NoReturn)
    }

    /// Reads a list such as `argv`, taking its size from `room`.
    fn read_strings(&mut self, list: VirtAddr, room: &mut u64) -> Result<Vec<OsString>, Errno> {
        let mut strings = Vec::new();
        while list != VirtAddr(0)
            && let [address @ 1..=u64::MAX] = self.read_words(list + 8 * strings.len() as u64)?
        {
            let string = self.read_string(VirtAddr(address), STRING_LIMIT as usize)?;
            require((string.len() as u64) < STRING_LIMIT, Errno::E2BIG)?;
            *room = room.checked_sub(8 + string.len() as u64 + 1).ok_or(Errno::E2BIG)?;
            strings.push(OsString::from_vec(string));
        }
        Ok(strings)
    }

    fn open_executable(&self, directory: Fd, path: &Path, flags: u32) -> Result<RegularFile, Errno> {
        let path = match self.resolve(directory, path, flags)? {
            Place::Host(path) => path,
            Place::Shared(name) => {
                return self.check_executable(RegularFile::Memory(self.find_shared(&name)?));
            }
            Place::Descriptor(fd) => match &self.file(fd)?.object {
                Object::File(file @ RegularFile::Memory(_)) => return self.check_executable(file.clone()),
                Object::File(file) if self.file(fd)?.is_readable() => {
                    return self.check_executable(file.clone());
                }
                _ => self.file(fd)?.path().ok_or(Errno::EACCES)?.to_path_buf(),
            },
            _ => return Err(Errno::EACCES),
        };
        match self.host.metadata(&path, flags & AT_SYMLINK_NOFOLLOW == 0)?.file_type() {
            FileType::Regular => self.host.files().check_access(&path, X_OK)?,
            FileType::Link => return Err(Errno::ELOOP),
            _ => return Err(Errno::EACCES),
        }
        self.host.files().open(&path, OpenMode { read: true, write: false }).map(RegularFile::Host)
    }

    fn check_executable(&self, file: RegularFile) -> Result<RegularFile, Errno> {
        require(self.describe(&file)?.mode & 0o111 != 0, Errno::EACCES).map(|()| file)
    }

    /// Returns the program that is to run, with `launch` given the arguments that it gets.
    fn follow_scripts(
        &mut self,
        mut file: RegularFile,
        launch: &mut Launch,
        is_name_lost: bool,
    ) -> Result<RegularFile, Errno> {
        let mut name = launch.program.clone();
        for _ in 0..=SCRIPT_DEPTH {
            let head = self.read_file(&file, 0, SCRIPT_HEAD as u64)?;
            if !head.starts_with(b"#!") {
                return Ok(file);
            }
            let words = interpreter_line(&head)?;
            require(!is_name_lost, Errno::ENOENT)?;
            let script = std::mem::replace(&mut name, PathBuf::from(&words[0]));
            launch.arguments.splice(..1, words.into_iter().chain([script.into()]));
            file = self.open_executable(AT_FDCWD, &name, 0)?;
        }
        Err(Errno::ELOOP)
    }

    fn load(&mut self, file: &RegularFile, launch: &Launch) -> Result<(Program, Image), Errno> {
        let mut entropy = [0; 16];
        self.kernel.random.fill_bytes(&mut entropy);
        let contents = match file {
            RegularFile::Host(file) => ProgramFile::on_host(file.clone(), &self.kernel.held, self.host)?,
            RegularFile::Memory(_) => {
                let size = self.describe(file)?.size;
                require(size <= self.kernel.parameters.memory_limit, Errno::ENOMEM)?;
                ProgramFile::copied(self.name_of(file), self.read_file(file, 0, size)?)
            }
        };
        let loader =
            Loader { parameters: &self.kernel.parameters, held: &self.kernel.held, host: self.host, entropy };
        loader.load(contents, launch).map_err(|error| {
            if let Some(warning) = error.warning() {
                self.kernel.held.warn(warning);
            }
            error.errno()
        })
    }

    /// The thread must be the process's only one.
    fn replace_program(&mut self, program: Program, image: &Image, path: &Path) {
        self.release_futexes();
        self.leave_space();
        if self.tid != self.pid {
            self.kernel.scheduler.promote(self.core);
            self.tid = self.pid;
        }
        self.unshare_table();
        let doomed: Vec<_> =
            self.table().iter().filter(|(_, slot)| slot.close_on_exec).map(|(&fd, _)| fd).collect();
        for fd in doomed {
            _ = self.close(fd);
        }
        self.kernel.remove_timers(self.pid, |timer| matches!(timer, ProcessTimer::Posix(_)));

        let (actions, old_actions) =
            (self.kernel.actions(self.pid).without_handlers(), self.process().actions);
        self.kernel.processes.actions.release(old_actions);
        let (actions, space) = (self.kernel.processes.actions.add(actions), self.kernel.spaces.new_id());
        self.kernel.spaces.insert(space, AddressSpace::new(&program));
        let (name, process) = (name_after(path), self.process_mut());
        (process.program, process.name) = (program.into(), name.clone());
        (process.space, process.actions, process.is_dumpable) = (space, actions, true);
        (process.family.has_executed, process.family.exit_signal) = (true, Some(Signal::CHLD));
        let thread = self.thread_mut();
        (thread.name, thread.signals.stack) = (name, AlternateStack::default());

        self.port.switch_to(space, self.pid);
        image.install(self);
        *self.port.registers() = image.registers();
    }
}
