//! Sending and receiving on sockets, with descriptors and credentials.

use super::address_record;
use super::options::SOL_SOCKET;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::record::Record;
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::Fd;
use crate::linux::files::sockets::{Kind, Message, Name};
use crate::linux::memory::buffers::Buffers;
use crate::linux::tasks::ids::{Channel, Pid, WaitKey};
use crate::units::VirtAddr;

const MSG_OOB: u32 = 0x1;
const MSG_PEEK: u32 = 0x2;
const MSG_CTRUNC: u32 = 0x8;
const MSG_TRUNC: u32 = 0x20;
const MSG_DONTWAIT: u32 = 0x40;
const MSG_WAITALL: u32 = 0x100;
const MSG_NOSIGNAL: u32 = 0x4000;
const MSG_CMSG_CLOEXEC: u32 = 0x4000_0000;

const SCM_RIGHTS: u32 = 1;
const SCM_CREDENTIALS: u32 = 2;
const FILES_PER_MESSAGE: usize = 253;
const CONTROL_LIMIT: u64 = 20 << 10;
/// The size of a `cmsghdr`.
const CONTROL_HEADER: usize = 16;

/// Offsets in a `msghdr`.
const NAME_SIZE: u64 = 8;
const CONTROL_SIZE: u64 = 40;
const FLAGS: u64 = 48;

/// A stream is queued in pieces of at most this size, so that a reader soon frees some room.
const PIECE: u64 = 32 << 10;
/// What the send buffer must have beyond a datagram.
const DATAGRAM_MARGIN: u64 = 32;

/// What comes with the bytes of one receive.
#[derive(Default)]
struct Envelope {
    sender_name: Name,
    sender_pid: Option<Pid>,
    /// It has a reference to each.
    files: Vec<Channel>,
    is_truncated: bool,
}

fn control_record(kind: u32, data: &[u8]) -> Record {
    Record::default().u64((CONTROL_HEADER + data.len()) as u64).u32(SOL_SOCKET).u32(kind).bytes(data)
}

fn time_allowed(timeout: Option<u64>, flags: u32) -> Option<u64> {
    if flags & MSG_DONTWAIT != 0 { Some(0) } else { timeout }
}

impl Entry<'_> {
    pub fn sendto(
        &mut self,
        fd: Fd,
        buffers: &Buffers,
        flags: u32,
        address: VirtAddr,
        size: u32,
    ) -> CallResult {
        self.send_message(fd, buffers, flags, (address, size), Vec::new())
    }

    pub fn sendmsg(&mut self, fd: Fd, header: VirtAddr, flags: u32) -> CallResult {
        self.socket_of(fd)?;
        let [name, name_size, vector, count, control, control_size] = self.read_words(header)?;
        let buffers = self.read_vector(VirtAddr(vector), count)?;
        let files = self.read_control(VirtAddr(control), control_size)?;
        self.send_message(fd, &buffers, flags, (VirtAddr(name), name_size as u32), files)
    }

    /// The open files that the control messages name.
    fn read_control(&mut self, address: VirtAddr, size: u64) -> Result<Vec<Channel>, Errno> {
        require(size <= CONTROL_LIMIT, Errno::EINVAL)?;
        let (mut files, mut offset) = (Vec::new(), 0);
        while offset + CONTROL_HEADER as u64 <= size {
            let [length, level_and_kind] = self.read_words(address + offset)?;
            require((CONTROL_HEADER as u64..=size - offset).contains(&length), Errno::EINVAL)?;
            let mut data = vec![0; length as usize - CONTROL_HEADER];
            self.read_into(address + offset + CONTROL_HEADER as u64, &mut data)?;
            match (level_and_kind as u32, (level_and_kind >> 32) as u32) {
                (SOL_SOCKET, SCM_RIGHTS) => {
                    for &fd in data.as_chunks().0 {
                        files.push(self.channel(Fd::from_le_bytes(fd))?);
                    }
                }
                (SOL_SOCKET, SCM_CREDENTIALS) => require(data == self.credentials(self.pid).0, Errno::EPERM)?,
                (SOL_SOCKET, _) => return Err(Errno::EINVAL),
                _ => {}
            }
            offset += length.next_multiple_of(8);
        }
        require(files.len() <= FILES_PER_MESSAGE, Errno::EINVAL).map(|()| files)
    }

    /// Where a message from `own` goes. `None` if nobody can read it any more.
    fn destination(
        &mut self,
        own: Channel,
        (address, size): (VirtAddr, u32),
    ) -> Result<Option<Channel>, Errno> {
        let socket = &self.kernel.sockets[own];
        let (kind, is_connected) = (socket.kind, socket.peer.is_some());
        let has_address = address != VirtAddr(0) && size != 0;
        let found = match kind {
            Kind::Stream if has_address => {
                return Err(if is_connected { Errno::EISCONN } else { Errno::EOPNOTSUPP });
            }
            Kind::Datagram if has_address => {
                let name = self.read_socket_name(address, size)?;
                Some(self.find_socket(name, kind)?)
            }
            _ if is_connected => self.kernel.sockets.peer_of(own),
            _ => return Err(Errno::ENOTCONN),
        };
        match found {
            Some(to) => self.check_may_send(own, to)?,
            None if kind == Kind::Datagram => {
                self.kernel.sockets[own].peer = None;
                return Err(Errno::ECONNREFUSED);
            }
            None => {}
        }
        let sockets = &self.kernel.sockets;
        Ok(found.filter(|&to| !sockets[own].cannot_send && !sockets[to].cannot_receive))
    }

    fn send_message(
        &mut self,
        fd: Fd,
        buffers: &Buffers,
        flags: u32,
        address: (VirtAddr, u32),
        mut files: Vec<Channel>,
    ) -> CallResult {
        let own = self.socket_of(fd)?;
        require(flags & MSG_OOB == 0, Errno::EOPNOTSUPP)?;
        let (destination, mut done) = (self.destination(own, address)?, self.progress());
        let socket = &self.kernel.sockets[own];
        let (is_stream, total) = (socket.kind == Kind::Stream, buffers.length());
        require(is_stream || total + DATAGRAM_MARGIN <= socket.options.send_buffer.into(), Errno::EMSGSIZE)?;
        let (timeout, sender_name) = (time_allowed(socket.options.send_timeout, flags), socket.name.clone());
        let Some(to) = destination else {
            return match done {
                0 if is_stream && flags & MSG_NOSIGNAL == 0 => self.break_pipe(),
                0 => Err(Errno::EPIPE.into()),
                _ => Ok(done),
            };
        };
        if done > 0 {
            files.clear();
        }
        while !is_stream || done < total {
            if self.kernel.sockets.room(own, to) == 0 {
                return self.await_socket(fd, to, timeout, done);
            }
            if self.kernel.sockets.load() >= self.kernel.parameters.memory_limit {
                self.kernel
                    .held
                    .warn("sockets' queues have reached limit.memory, which --set can raise".to_owned());
                return if done > 0 { Ok(done) } else { Err(Errno::ENOMEM.into()) };
            }
            let count = if is_stream { PIECE.min(total - done) } else { total };
            let bytes = match self.gather(buffers, done, count, None) {
                Err(_) if done > 0 => break,
                bytes => bytes?.into(),
            };
            for &file in &files {
                self.kernel.descriptors.add_reference(file);
            }
            let (files, sender_name) = (std::mem::take(&mut files), sender_name.clone());
            self.kernel.sockets.push(
                to,
                Message { bytes, consumed: 0, files, sender: own, sender_name, sender_pid: self.pid },
            );
            self.kernel.notify(WaitKey::Channel(to));
            done += count;
            if !is_stream {
                break;
            }
        }
        Ok(done)
    }

    pub fn recvfrom(
        &mut self,
        fd: Fd,
        buffers: &Buffers,
        flags: u32,
        address: VirtAddr,
        size: VirtAddr,
    ) -> CallResult {
        let mut envelope = Envelope::default();
        let count = self.receive(fd, buffers, flags, &mut envelope)?;
        for file in envelope.files {
            self.kernel.release_file(file);
        }
        self.report_sender(&envelope.sender_name, address, size)?;
        Ok(count)
    }

    fn report_sender(&mut self, name: &[u8], address: VirtAddr, size: VirtAddr) -> Result<(), Errno> {
        match (address, name) {
            (VirtAddr(0), _) => Ok(()),
            (_, []) => self.write_u32(size, 0),
            _ => self.write_sized(address, size, &address_record(name)),
        }
    }

    pub fn recvmsg(&mut self, fd: Fd, header: VirtAddr, flags: u32) -> CallResult {
        let own = self.socket_of(fd)?;
        let [name, _, vector, count, control, control_size] = self.read_words(header)?;
        let (buffers, mut envelope) = (self.read_vector(VirtAddr(vector), count)?, Envelope::default());
        let count = self.receive(fd, &buffers, flags, &mut envelope)?;
        envelope.sender_pid.take_if(|_| !self.kernel.sockets[own].options.passes_credentials);
        let room = if control == 0 { 0 } else { control_size.min(CONTROL_LIMIT) as usize };
        let (bytes, is_whole) = self.make_control(&envelope, room, flags & MSG_CMSG_CLOEXEC != 0);
        self.write_bytes(VirtAddr(control), &bytes)?;
        self.write_words(header + CONTROL_SIZE, &[bytes.len() as u64])?;
        self.report_sender(&envelope.sender_name, VirtAddr(name), header + NAME_SIZE)?;
        let losses =
            if envelope.is_truncated { MSG_TRUNC } else { 0 } | if is_whole { 0 } else { MSG_CTRUNC };
        self.write_u32(header + FLAGS, losses | flags & MSG_CMSG_CLOEXEC)?;
        Ok(count)
    }

    /// Gives descriptors to the files that fit in `room`, and closes the rest. Returns the control
    /// messages, and whether nothing was left out.
    fn make_control(&mut self, envelope: &Envelope, room: usize, close_on_exec: bool) -> (Vec<u8>, bool) {
        let (mut bytes, mut is_whole) = (Vec::new(), true);
        let append = |bytes: &mut Vec<u8>, Record(record)| {
            bytes.extend(record);
            bytes.resize(bytes.len().next_multiple_of(8).min(room), 0);
        };
        if let Some(pid) = envelope.sender_pid {
            let record = control_record(SCM_CREDENTIALS, &self.credentials(pid).0);
            is_whole = record.0.len() <= room;
            if is_whole {
                append(&mut bytes, record);
            }
        }
        let mut fds = Vec::new();
        for &file in &envelope.files {
            match self.free_descriptor(0) {
                Ok(fd) if bytes.len() + CONTROL_HEADER + fds.len() + 4 <= room => {
                    self.attach(fd, file, close_on_exec);
                    fds.extend(fd.to_le_bytes());
                }
                _ => {
                    self.kernel.release_file(file);
                    is_whole = false;
                }
            }
        }
        if !fds.is_empty() {
            append(&mut bytes, control_record(SCM_RIGHTS, &fds));
        }
        (bytes, is_whole)
    }

    fn receive(&mut self, fd: Fd, buffers: &Buffers, flags: u32, envelope: &mut Envelope) -> CallResult {
        let own = self.socket_of(fd)?;
        require(flags & MSG_OOB == 0, Errno::EOPNOTSUPP)?;
        let socket = &self.kernel.sockets[own];
        let (kind, timeout) = (socket.kind, time_allowed(socket.options.receive_timeout, flags));
        let unconnected = if kind == Kind::Stream { Errno::EINVAL } else { Errno::ENOTCONN };
        require(kind == Kind::Datagram || socket.peer.is_some(), unconnected)?;
        let (room, mut done) = (self.room_in(buffers)?, self.progress());
        if kind != Kind::Stream && !socket.inbox.is_empty() {
            let size = socket.inbox[0].bytes.len() as u64;
            let count = self.take_from(own, 0, (buffers, 0, room), flags, envelope)?;
            envelope.is_truncated = count < size;
            return Ok(if flags & MSG_TRUNC != 0 { size } else { count });
        }

        // A read ends after descriptors, and where the credentials that it must report change.
        let (tells_senders, mut index) = (socket.options.passes_credentials, 0);
        while done < room
            && let Some(next) = self.kernel.sockets[own].inbox.get(index)
        {
            if tells_senders && envelope.sender_pid.is_some_and(|pid| pid != next.sender_pid) {
                return Ok(done);
            }
            done += self.take_from(own, index, (buffers, done, room), flags, envelope)?;
            if !envelope.files.is_empty() {
                return Ok(done);
            }
            index += usize::from(flags & MSG_PEEK != 0);
        }
        let wants_all = flags & (MSG_WAITALL | MSG_PEEK) == MSG_WAITALL;
        let socket = &mut self.kernel.sockets[own];
        if (kind == Kind::Stream && done >= room) || (done > 0 && !wants_all) {
            Ok(done)
        } else if let Some(error) = socket.error.take_if(|_| done == 0) {
            Err(error.into())
        } else if socket.cannot_receive {
            Ok(done)
        } else {
            self.await_socket(fd, own, timeout, done)
        }
    }

    /// Copies from one queued message into `buffers`, between `done` and `room`, and unless it is
    /// only a peek uses that up. Returns how many bytes it copied.
    fn take_from(
        &mut self,
        own: Channel,
        index: usize,
        (buffers, done, room): (&Buffers, u64, u64),
        flags: u32,
        envelope: &mut Envelope,
    ) -> Result<u64, Errno> {
        let message = self.kernel.sockets[own].inbox[index].clone();
        let rest = &message.bytes[message.consumed..];
        let count = rest.len().min((room - done) as usize);
        self.scatter(buffers, done, &rest[..count])?;
        let socket = &mut self.kernel.sockets[own];
        if flags & MSG_PEEK != 0 {
            for &file in &message.files {
                self.kernel.descriptors.add_reference(file);
            }
        } else if socket.kind == Kind::Stream && count < rest.len() {
            socket.inbox[0].consumed += count;
            socket.inbox[0].files.clear();
        } else {
            self.kernel.sockets.pop(own);
            self.kernel.notify(WaitKey::Channel(message.sender));
            self.kernel.scheduler.wake_all(WaitKey::Channel(own));
        }
        (envelope.sender_name, envelope.sender_pid) = (message.sender_name, Some(message.sender_pid));
        envelope.files = message.files;
        Ok(count as u64)
    }
}
