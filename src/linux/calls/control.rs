//! `fcntl` and `ioctl`. MIPS numbers many of their commands its own way.

use super::pipes::PIPE_BUF;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::flags::{O_APPEND, O_NONBLOCK};
use crate::linux::files::descriptors::{Fd, LockOwner, Object};
use crate::linux::host::{Request, StreamHandle};
use crate::linux::tasks::ids::{LAUNCHER_PID, WaitKey};
use crate::units::VirtAddr;

const F_DUPFD: u32 = 0;
const F_GETFD: u32 = 1;
const F_SETFD: u32 = 2;
const F_GETFL: u32 = 3;
const F_SETFL: u32 = 4;
const F_SETLK: u32 = 6;
const F_SETLKW: u32 = 7;
const F_GETLK: u32 = 14;
const F_GETOWN_EX: u32 = 16;
const F_GETOWN: u32 = 23;
const F_SETOWN: u32 = 24;
const F_OFD_GETLK: u32 = 36;
const F_OFD_SETLK: u32 = 37;
const F_OFD_SETLKW: u32 = 38;
const F_DUPFD_CLOEXEC: u32 = 1030;
const F_SETPIPE_SZ: u32 = 1031;
const F_GETPIPE_SZ: u32 = 1032;
const F_ADD_SEALS: u32 = 1033;
const F_GET_SEALS: u32 = 1034;

const PIPE_CAPACITY_LIMIT: u64 = 1 << 20;

/// The `ioctl`s of terminals, and some of their arguments.
pub(super) mod requests {
    pub const TCSBRK: u32 = 0x5405;
    pub const TCXONC: u32 = 0x5406;
    pub const TCFLSH: u32 = 0x5407;
    pub const TCGETS: u32 = 0x540d;
    pub const TCSETS: u32 = 0x540e;
    pub const TCSETSW: u32 = 0x540f;
    pub const TCSETSF: u32 = 0x5410;
    pub const TIOCGWINSZ: u32 = 0x4008_7468;
    pub const TIOCSWINSZ: u32 = 0x8008_7467;
    pub const TIOCGPGRP: u32 = 0x4004_7477;
    pub const TIOCSPGRP: u32 = 0x8004_7476;
    pub const TIOCGSID: u32 = 0x7416;
    pub const TIOCOUTQ: u32 = 0x7472;
    pub const TIOCNOTTY: u32 = 0x5471;
    pub const TIOCSCTTY: u32 = 0x5480;
    pub const TIOCGPTN: u32 = 0x4004_5430;
    pub const TIOCSPTLCK: u32 = 0x8004_5431;
    pub const TIOCGPTLCK: u32 = 0x4004_5439;
    pub const TIOCGPTPEER: u32 = 0x2000_5441;

    pub const TCIFLUSH: u64 = 0;
    pub const TCOFLUSH: u64 = 1;
    pub const TCIOFLUSH: u64 = 2;
    pub const TCOON: u64 = 1;
}
use requests::*;

const FIOCLEX: u32 = 0x6601;
const FIONCLEX: u32 = 0x6602;
const FIONBIO: u32 = 0x667e;
const FIONREAD: u32 = 0x467f;

impl Entry<'_> {
    pub(super) fn fcntl(&mut self, fd: Fd, command: u32, argument: u64) -> CallResult {
        let channel = self.channel(fd)?;
        if !matches!(command, F_DUPFD | F_DUPFD_CLOEXEC | F_GETFD | F_SETFD | F_GETFL) {
            self.check_is_opened(fd)?;
        }
        let lock_owner = match command {
            F_OFD_GETLK..=F_OFD_SETLKW => LockOwner::OpenFile(channel),
            _ => LockOwner::Process(self.pid),
        };
        match command {
            F_DUPFD | F_DUPFD_CLOEXEC => {
                return self.duplicate_from(fd, argument as Fd, command == F_DUPFD_CLOEXEC);
            }
            F_GETFD => return Ok(self.slot_mut(fd)?.close_on_exec.into()),
            F_SETFD => self.slot_mut(fd)?.close_on_exec = argument & 1 != 0,
            F_GETFL => return Ok(self.file(fd)?.flags.into()),
            F_SETFL => self.set_flags(fd, O_APPEND | O_NONBLOCK, argument as u32)?,
            F_GETLK | F_OFD_GETLK => return self.test_record_lock(fd, lock_owner, VirtAddr(argument)),
            F_SETLK | F_OFD_SETLK => return self.set_record_lock(fd, lock_owner, VirtAddr(argument), false),
            F_SETLKW | F_OFD_SETLKW => return self.set_record_lock(fd, lock_owner, VirtAddr(argument), true),
            F_GETOWN | F_SETOWN => {}
            // glibc asks this way. The answer is the kind F_OWNER_PID, and no process.
            F_GETOWN_EX => self.write_words(VirtAddr(argument), &[1])?,
            F_GET_SEALS => return self.seal(fd, None),
            F_ADD_SEALS => return self.seal(fd, Some(argument as u32)),
            F_GETPIPE_SZ => return self.pipe_capacity(fd, None),
            F_SETPIPE_SZ => return self.pipe_capacity(fd, Some(argument as u32 as u64)),
            _ => return Err(Errno::EINVAL.into()),
        }
        Ok(0)
    }

    fn set_flags(&mut self, fd: Fd, which: u32, values: u32) -> Result<(), Errno> {
        let open = self.file_mut(fd)?;
        open.flags = open.flags & !which | values & which;
        Ok(())
    }

    fn pipe_capacity(&mut self, fd: Fd, wanted: Option<u64>) -> CallResult {
        let Object::Pipe(channel) = self.file(fd)?.object else {
            return Err(Errno::EBADF.into());
        };
        if let Some(wanted) = wanted {
            require(wanted <= PIPE_CAPACITY_LIMIT, Errno::EPERM)?;
            let (pipe, capacity) =
                (self.pipe_mut(channel)?, (wanted as usize).next_power_of_two().max(PIPE_BUF));
            require(capacity >= pipe.bytes.len(), Errno::EBUSY)?;
            pipe.capacity = capacity;
            self.kernel.notify(WaitKey::Channel(channel));
        }
        Ok(self.pipe_mut(channel)?.capacity as u64)
    }

    pub(super) fn ioctl(&mut self, fd: Fd, request: u32, argument: VirtAddr) -> CallResult {
        match (request, &self.file(fd)?.object) {
            (FIOCLEX | FIONCLEX, _) => self.slot_mut(fd)?.close_on_exec = request == FIOCLEX,
            (FIONBIO, _) => {
                let value = if self.read_u32(argument)? != 0 { O_NONBLOCK } else { 0 };
                self.set_flags(fd, O_NONBLOCK, value)?;
            }
            (FIONREAD, _) => {
                let count = self.bytes_ready(fd)?;
                self.write_u32(argument, count.min(i32::MAX as u64) as u32)?;
            }
            (_, Object::Terminal(end)) => {
                return self.control_pseudo_terminal(&end.clone(), request, argument);
            }
            (_, Object::Stream(stream)) if stream.is_terminal => {
                return self.control_terminal(stream.handle.clone(), request, argument);
            }
            _ => return Err(Errno::ENOTTY.into()),
        }
        Ok(0)
    }

    fn bytes_ready(&mut self, fd: Fd) -> CallResult {
        let open = self.file(fd)?;
        match &open.object {
            Object::File(file) => Ok(self.describe(file)?.size.saturating_sub(open.offset)),
            &Object::Socket(socket) => Ok(self.kernel.sockets[socket].bytes_ready() as u64),
            Object::Terminal(end) => {
                let discipline = &self.terminal(end.terminal).discipline;
                Ok(if end.is_master { discipline.output.len() } else { discipline.input_length() } as u64)
            }
            &Object::Pipe(pipe) => Ok(self.pipe_mut(pipe)?.bytes.len() as u64),
            Object::Stream(stream) => {
                let (found, channel) = (stream.peek(), self.channel(fd)?);
                if found.is_some() || !open.is_readable() {
                    return Ok(found.and_then(Result::ok).map_or(0, |bytes| bytes.len() as u64));
                }
                if self.kernel.probe_input(vec![channel]) {
                    Err(self.retry_after_commit().into())
                } else {
                    Ok(0)
                }
            }
            _ => Err(Errno::ENOTTY.into()),
        }
    }

    fn control_terminal(&mut self, stream: StreamHandle, request: u32, argument: VirtAddr) -> CallResult {
        match request {
            TCGETS => self.write_bytes(argument, &stream.terminal_settings().map_err(Errno::from)?)?,
            TCSETS | TCSETSW | TCSETSF => {
                let settings = self.read_array(argument)?;
                return self.ask_host(
                    Request::SetTerminal { stream, settings, discard_input: request == TCSETSF },
                    0,
                );
            }
            TIOCGWINSZ => {
                let size = stream.window_size().map_err(Errno::from)?;
                self.write_bytes(argument, size.map(u16::to_le_bytes).as_flattened())?;
            }
            TIOCSWINSZ => {
                let [fields] = self.read_words(argument)?;
                let size = [0, 16, 32, 48].map(|shift| (fields >> shift) as u16);
                return self.ask_host(Request::SetWindowSize { stream, size }, 0);
            }
            TIOCGPGRP => self.write_u32(argument, self.kernel.foreground)?,
            TIOCSPGRP => {
                let group = self.read_u32(argument)?;
                require(self.is_group_in_session(group), Errno::EPERM)?;
                self.kernel.foreground = group;
            }
            TIOCGSID => self.write_u32(argument, LAUNCHER_PID)?,
            // `tcdrain`: the output is out once it is committed.
            TCSBRK => return self.ask_host(Request::Nothing, 0),
            TCXONC | TCFLSH => {}
            _ => return Err(Errno::ENOTTY.into()),
        }
        Ok(0)
    }
}
