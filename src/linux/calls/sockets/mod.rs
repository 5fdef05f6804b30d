//! Making, naming and connecting sockets. Only the Unix domain exists.

mod messages;
mod options;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use imbl::Vector;

use super::paths::AT_FDCWD;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::record::Record;
use crate::linux::entry::{CallResult, Entry, Stop};
use crate::linux::files::descriptors::flags::{O_CLOEXEC, O_NONBLOCK};
use crate::linux::files::descriptors::{Fd, Object};
use crate::linux::files::held::Node;
use crate::linux::files::sockets::{Address, Kind, Listener, Name, Peer, Socket};
use crate::linux::host::{FileType, W_OK};
use crate::linux::tasks::ids::{Channel, WaitKey};
use crate::linux::tasks::thread::{OnSignal, Wait};
use crate::units::VirtAddr;

const AF_UNSPEC: u16 = 0;
const AF_UNIX: u16 = 1;
const SOCK_RAW: u32 = 3;
const SOCK_TYPE_MASK: u32 = 0xf;

/// The size of a `sockaddr_un`.
const ADDRESS_SIZE: u32 = 110;
const BACKLOG_LIMIT: u32 = 4096;
/// Connections that nobody has accepted have no open file to be counted by.
const SOCKET_LIMIT: usize = 1 << 16;

const SHUT_RD: u32 = 0;
const SHUT_WR: u32 = 1;
const SHUT_RDWR: u32 = 2;

fn is_abstract(name: &[u8]) -> bool {
    name.first() == Some(&0)
}

/// As a `sockaddr_un` of just the length that it needs.
fn address_record(name: &[u8]) -> Vec<u8> {
    let terminator: &[u8] = if name.is_empty() || is_abstract(name) { &[] } else { &[0] };
    Record::default().u16(AF_UNIX).bytes(name).bytes(terminator).0
}

impl Entry<'_> {
    fn socket_of(&self, fd: Fd) -> Result<Channel, Errno> {
        match self.file(fd)?.object {
            Object::Socket(socket) => Ok(socket),
            _ => Err(Errno::ENOTSOCK),
        }
    }

    fn socket_kind(&mut self, domain: u32, kind_and_flags: u32, protocol: u32) -> Result<Kind, Errno> {
        require(kind_and_flags & !(SOCK_TYPE_MASK | O_CLOEXEC | O_NONBLOCK) == 0, Errno::EINVAL)?;
        if domain != u32::from(AF_UNIX) {
            let text = "the guest has no network: a socket outside the Unix domain fails with EAFNOSUPPORT";
            self.kernel.held.warn(text.to_owned());
            return Err(Errno::EAFNOSUPPORT);
        }
        require(protocol == 0 || protocol == domain, Errno::EPROTONOSUPPORT)?;
        match kind_and_flags & SOCK_TYPE_MASK {
            SOCK_RAW => Ok(Kind::Datagram),
            number => [Kind::Datagram, Kind::Stream, Kind::Packets]
                .into_iter()
                .find(|&kind| kind as u32 == number)
                .ok_or(Errno::ESOCKTNOSUPPORT),
        }
    }

    pub(super) fn socket(&mut self, domain: u32, kind_and_flags: u32, protocol: u32) -> CallResult {
        let kind = self.socket_kind(domain, kind_and_flags, protocol)?;
        self.room_to_open::<1>()?;
        let socket = self.kernel.add_socket(Socket::new(kind));
        self.open_internal(Object::Socket(socket), kind_and_flags & !SOCK_TYPE_MASK)
    }

    pub(super) fn socketpair(
        &mut self,
        domain: u32,
        kind_and_flags: u32,
        protocol: u32,
        fds: VirtAddr,
    ) -> CallResult {
        let kind = self.socket_kind(domain, kind_and_flags, protocol)?;
        self.write_bytes(fds, self.room_to_open::<2>()?.map(Fd::to_le_bytes).as_flattened())?;
        let [one, other] = [(); 2].map(|()| self.kernel.add_socket(Socket::new(kind)));
        for (socket, peer) in [(one, other), (other, one)] {
            self.kernel.sockets[socket].peer =
                Some(Peer { socket: peer, name: Name::default(), pid: self.pid });
            self.open_internal(Object::Socket(socket), kind_and_flags & !SOCK_TYPE_MASK)?;
        }
        Ok(0)
    }

    fn read_socket_name(&mut self, address: VirtAddr, size: u32) -> Result<Name, Errno> {
        require((2..=ADDRESS_SIZE).contains(&size), Errno::EINVAL)?;
        let mut bytes = vec![0; size as usize];
        self.read_into(address, &mut bytes)?;
        let (family, name) = bytes.split_at(2);
        require(family == AF_UNIX.to_le_bytes(), Errno::EINVAL)?;
        let end = name.iter().position(|&byte| byte == 0).filter(|_| !is_abstract(name));
        Ok(name[..end.unwrap_or(name.len())].into())
    }

    /// Stores as much of `value` as the `socklen_t` at `size` has room for, and then its full size there.
    fn write_sized(&mut self, address: VirtAddr, size: VirtAddr, value: &[u8]) -> Result<(), Errno> {
        let room = usize::try_from(self.read_u32(size)? as i32).or(Err(Errno::EINVAL))?;
        self.write_bytes(address, &value[..value.len().min(room)])?;
        self.write_u32(size, value.len() as u32)
    }

    fn node_path(&self, name: &[u8]) -> Result<PathBuf, Errno> {
        self.without_detours(self.absolute(AT_FDCWD, Path::new(OsStr::from_bytes(name)))?)
    }

    pub(super) fn bind(&mut self, fd: Fd, address: VirtAddr, size: u32) -> CallResult {
        let socket = self.socket_of(fd)?;
        let mut name = self.read_socket_name(address, size)?;
        require(self.kernel.sockets[socket].name.is_empty(), Errno::EINVAL)?;
        if name.is_empty() {
            name = format!("\0{:05x}", socket.0).as_bytes().into();
        }
        if is_abstract(&name) {
            self.kernel.sockets.bind_abstract(socket, name)?;
            return Ok(0);
        }
        let path = self.node_path(&name)?;
        self.kernel.sockets[socket].name = name;
        self.make_node(path, Node::Socket(socket), 0o777)
    }

    /// The guest's own socket with that name. A host process's is never reached.
    fn find_socket(&self, name: Name, kind: Kind) -> Result<Channel, Errno> {
        require(!name.is_empty(), Errno::EINVAL)?;
        let address = if is_abstract(&name) {
            Address::Abstract(kind, name)
        } else {
            let path = self.node_path(&name)?;
            let node = self.host.metadata(&path, true)?;
            self.host.files().check_access(&path, W_OK)?;
            require(node.file_type() == FileType::Socket, Errno::ECONNREFUSED)?;
            Address::Node(node.id)
        };
        let found = self.kernel.sockets.find(&address).ok_or(Errno::ECONNREFUSED)?;
        require(self.kernel.sockets[found].kind == kind, Errno::EPROTOTYPE).map(|()| found)
    }

    pub(super) fn listen(&mut self, fd: Fd, backlog: u32) -> CallResult {
        let channel = self.socket_of(fd)?;
        let socket = &mut self.kernel.sockets[channel];
        require(socket.kind != Kind::Datagram, Errno::EOPNOTSUPP)?;
        require(!socket.name.is_empty() && socket.peer.is_none(), Errno::EINVAL)?;
        let arrivals = socket.listener.take().map_or_else(Vector::new, |listener| listener.arrivals);
        socket.listener =
            Some(Listener { backlog: backlog.min(BACKLOG_LIMIT) as usize, pid: self.pid, arrivals });
        self.kernel.notify(WaitKey::Channel(channel));
        Ok(0)
    }

    /// Waits for the socket `awaited` to change, unless `fd` is non-blocking or its time is up.
    fn await_socket(&self, fd: Fd, awaited: Channel, timeout: Option<u64>, progress: u64) -> CallResult {
        let (own, deadline) = (self.socket_of(fd)?, self.deadline(timeout));
        if self.file(fd)?.flags & O_NONBLOCK != 0 || deadline <= self.now() {
            return if progress > 0 { Ok(progress) } else { Err(Errno::EAGAIN.into()) };
        }
        let on_signal = if timeout.is_some() { OnSignal::Fail } else { OnSignal::RestartIfAsked };
        Err(Stop::from(
            Wait::on([own, awaited].map(WaitKey::Channel), on_signal).until(deadline).after(progress),
        ))
    }

    /// A datagram socket that has a peer hears from no other.
    fn check_may_send(&self, from: Channel, to: Channel) -> Result<(), Errno> {
        require(self.kernel.sockets[to].peer.as_ref().is_none_or(|peer| peer.socket == from), Errno::EPERM)
    }

    pub(super) fn connect(&mut self, fd: Fd, address: VirtAddr, size: u32) -> CallResult {
        let client = self.socket_of(fd)?;
        let kind = self.kernel.sockets[client].kind;
        if kind == Kind::Datagram && size >= 2 && self.read_array(address)? == AF_UNSPEC.to_le_bytes() {
            self.kernel.sockets[client].peer = None;
            return Ok(0);
        }
        let name = self.read_socket_name(address, size)?;
        let server = self.find_socket(name, kind)?;
        let (own, theirs) = (&self.kernel.sockets[client], &self.kernel.sockets[server]);
        if kind == Kind::Datagram {
            self.check_may_send(client, server)?;
            self.kernel.sockets[client].peer =
                Some(Peer { socket: server, name: theirs.name.clone(), pid: 0 });
            return Ok(0);
        }
        let listener =
            theirs.listener.as_ref().filter(|_| !theirs.cannot_receive).ok_or(Errno::ECONNREFUSED)?;
        require(own.peer.is_none(), Errno::EISCONN)?;
        require(own.listener.is_none(), Errno::EINVAL)?;
        if listener.arrivals.len() > listener.backlog {
            return self.await_socket(fd, server, own.options.send_timeout, 0);
        }
        require(self.kernel.sockets.count() < SOCKET_LIMIT, Errno::ENFILE)?;

        let (name, pid, mut arrival) = (theirs.name.clone(), listener.pid, Socket::new(kind));
        arrival.name = name.clone();
        arrival.peer = Some(Peer { socket: client, name: own.name.clone(), pid: self.pid });
        arrival.options.passes_credentials = theirs.options.passes_credentials;
        let arrival = self.kernel.add_socket(arrival);
        self.kernel.sockets[client].peer = Some(Peer { socket: arrival, name, pid });
        if let Some(listener) = &mut self.kernel.sockets[server].listener {
            listener.arrivals.push_back(arrival);
        }
        self.kernel.notify(WaitKey::Channel(server));
        self.kernel.notify(WaitKey::Channel(client));
        Ok(0)
    }

    pub(super) fn accept(&mut self, fd: Fd, address: VirtAddr, size: VirtAddr, flags: u32) -> CallResult {
        let server = self.socket_of(fd)?;
        require(flags & !(O_CLOEXEC | O_NONBLOCK) == 0, Errno::EINVAL)?;
        self.room_to_open::<1>()?;
        let socket = &self.kernel.sockets[server];
        require(socket.kind != Kind::Datagram, Errno::EOPNOTSUPP)?;
        let Some(&arrival) = socket.listener.as_ref().ok_or(Errno::EINVAL)?.arrivals.front() else {
            require(!socket.cannot_receive, Errno::EINVAL)?;
            return self.await_socket(fd, server, socket.options.receive_timeout, 0);
        };
        if address != VirtAddr(0) {
            self.report_peer(arrival, address, size)?;
        }
        if let Some(listener) = &mut self.kernel.sockets[server].listener {
            listener.arrivals.pop_front();
        }
        self.kernel.scheduler.wake_all(WaitKey::Channel(server));
        self.open_internal(Object::Socket(arrival), flags)
    }

    fn report_peer(&mut self, socket: Channel, address: VirtAddr, size: VirtAddr) -> Result<(), Errno> {
        let sockets = &self.kernel.sockets;
        let peer = sockets[socket].peer.as_ref().ok_or(Errno::ENOTCONN)?;
        let name = sockets.get(peer.socket).map_or(&peer.name, |peer| &peer.name);
        self.write_sized(address, size, &address_record(name))
    }

    pub(super) fn getsockname(&mut self, fd: Fd, address: VirtAddr, size: VirtAddr) -> CallResult {
        self.write_sized(address, size, &address_record(&self.kernel.sockets[self.socket_of(fd)?].name))?;
        Ok(0)
    }

    pub(super) fn getpeername(&mut self, fd: Fd, address: VirtAddr, size: VirtAddr) -> CallResult {
        self.report_peer(self.socket_of(fd)?, address, size)?;
        Ok(0)
    }

    pub(super) fn shutdown(&mut self, fd: Fd, how: u32) -> CallResult {
        let own = self.socket_of(fd)?;
        require(how <= SHUT_RDWR, Errno::EINVAL)?;
        let peer =
            self.kernel.sockets.peer_of(own).filter(|_| self.kernel.sockets[own].kind != Kind::Datagram);
        let (reading, writing) = (how != SHUT_WR, how != SHUT_RD);
        for (channel, receiving, sending) in [(Some(own), reading, writing), (peer, writing, reading)] {
            if let Some(channel) = channel {
                let socket = &mut self.kernel.sockets[channel];
                socket.cannot_receive |= receiving;
                socket.cannot_send |= sending;
                self.kernel.notify(WaitKey::Channel(channel));
            }
        }
        Ok(0)
    }
}
