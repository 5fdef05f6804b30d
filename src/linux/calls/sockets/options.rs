//! `getsockopt` and `setsockopt`, with MIPS's numbers.

use super::AF_UNIX;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::record::Record;
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::Fd;
use crate::linux::files::sockets::BUFFER_SIZE;
use crate::linux::tasks::ids::Pid;
use crate::linux::time::clock::{SECOND, from_timeval, timeval};
use crate::units::VirtAddr;

pub const SOL_SOCKET: u32 = 0xffff;

/// `SO_DEBUG`, `SO_REUSEADDR`, `SO_KEEPALIVE`, `SO_DONTROUTE`, `SO_BROADCAST`, `SO_OOBINLINE` and
/// `SO_REUSEPORT`. Each number is one bit.
const SWITCHES: [u32; 7] = [0x1, 0x4, 0x8, 0x10, 0x20, 0x100, 0x200];
const SO_PASSCRED: u32 = 17;
const SO_PEERCRED: u32 = 18;
const SO_LINGER: u32 = 0x80;
const SO_SNDBUF: u32 = 0x1001;
const SO_RCVBUF: u32 = 0x1002;
const SO_SNDLOWAT: u32 = 0x1003;
const SO_RCVLOWAT: u32 = 0x1004;
const SO_SNDTIMEO: u32 = 0x1005;
const SO_RCVTIMEO: u32 = 0x1006;
const SO_ERROR: u32 = 0x1007;
const SO_TYPE: u32 = 0x1008;
const SO_ACCEPTCONN: u32 = 0x1009;
const SO_PROTOCOL: u32 = 0x1028;
const SO_DOMAIN: u32 = 0x1029;

const SMALLEST_SEND_BUFFER: u32 = 4608;
const SMALLEST_RECEIVE_BUFFER: u32 = 2304;

impl Entry<'_> {
    /// As a `struct ucred`.
    pub(super) fn credentials(&self, pid: Pid) -> Record {
        let identity = self.host.identity();
        Record::default().u32(pid).u32(identity.uid).u32(identity.gid)
    }

    pub fn getsockopt(
        &mut self,
        fd: Fd,
        level: u32,
        option: u32,
        value: VirtAddr,
        size: VirtAddr,
    ) -> CallResult {
        let channel = self.socket_of(fd)?;
        require(level == SOL_SOCKET, Errno::EOPNOTSUPP)?;
        let socket = &self.kernel.sockets[channel];
        let options = &socket.options;
        let number = |number: u32| Record::default().u32(number);
        let time = |timeout: Option<u64>| Record::default().words(&timeval(timeout.unwrap_or(0)));
        let Record(answer) = match option {
            SO_TYPE => number(socket.kind as u32),
            SO_DOMAIN => number(AF_UNIX.into()),
            SO_PROTOCOL => number(0),
            SO_SNDLOWAT | SO_RCVLOWAT => number(1),
            SO_LINGER => number(0).u32(0),
            SO_ACCEPTCONN => number(socket.listener.is_some().into()),
            SO_ERROR => number(self.kernel.sockets[channel].error.take().map_or(0, |error| error.0.into())),
            SO_SNDBUF => number(options.send_buffer),
            SO_RCVBUF => number(options.receive_buffer),
            SO_SNDTIMEO => time(options.send_timeout),
            SO_RCVTIMEO => time(options.receive_timeout),
            SO_PASSCRED => number(options.passes_credentials.into()),
            SO_PEERCRED => match &socket.peer {
                Some(peer) if peer.pid != 0 => self.credentials(peer.pid),
                _ => number(0).u32(u32::MAX).u32(u32::MAX),
            },
            _ if SWITCHES.contains(&option) => number((options.switches & option != 0).into()),
            _ => return Err(Errno::ENOPROTOOPT.into()),
        };
        let room = self.read_u32(size)? as usize;
        self.write_sized(value, size, &answer[..answer.len().min(room)])?;
        Ok(0)
    }

    pub fn setsockopt(&mut self, fd: Fd, level: u32, option: u32, value: VirtAddr, size: i32) -> CallResult {
        let channel = self.socket_of(fd)?;
        require(level == SOL_SOCKET, Errno::EOPNOTSUPP)?;
        require(size >= 4, Errno::EINVAL)?;
        let number = self.read_u32(value)?;
        let mut timeout = None;
        if matches!(option, SO_SNDTIMEO | SO_RCVTIMEO) {
            require(size >= 16, Errno::EINVAL)?;
            let time = self.read_words(value)?;
            require(time[1] < SECOND / 1000, Errno::EDOM)?;
            // A time of zero means for ever, and a negative one not at all.
            timeout = (time != [0, 0]).then(|| from_timeval(time).unwrap_or(0));
        }
        // Linux doubles it, to allow for its own bookkeeping.
        let buffer = 2 * number.min(BUFFER_SIZE);
        let options = &mut self.kernel.sockets[channel].options;
        match option {
            SO_SNDBUF => options.send_buffer = buffer.max(SMALLEST_SEND_BUFFER),
            SO_RCVBUF => options.receive_buffer = buffer.max(SMALLEST_RECEIVE_BUFFER),
            SO_SNDTIMEO => options.send_timeout = timeout,
            SO_RCVTIMEO => options.receive_timeout = timeout,
            SO_PASSCRED => options.passes_credentials = number != 0,
            SO_LINGER => {}
            _ if SWITCHES.contains(&option) && number != 0 => options.switches |= option,
            _ if SWITCHES.contains(&option) => options.switches &= !option,
            _ => return Err(Errno::ENOPROTOOPT.into()),
        }
        Ok(0)
    }
}
