//! Unix-domain sockets. Both ends are always the guest's, so they never touch the host.
//!
//! A socket has a queue of what was sent to it. Every change to one is announced on its channel,
//! and on its peer's if that gives the peer room to send.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use imbl::{OrdMap, Vector};

use crate::linux::Kernel;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::host::FileId;
use crate::linux::tasks::ids::{Channel, Pid, WaitKey};

/// Linux's default for `SO_SNDBUF` and `SO_RCVBUF`, and the most that may be asked for.
pub const BUFFER_SIZE: u32 = 212_992;

/// What a message counts against the buffer beside its bytes, so that tiny ones are bounded too.
const MESSAGE_OVERHEAD: usize = 512;

/// With MIPS's numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Datagram = 1,
    Stream = 2,
    Packets = 5,
}

/// A `sun_path`: empty for no name, and starting with a NUL for an abstract one.
pub type Name = Arc<[u8]>;

/// What a bound socket is found by.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Address {
    Node(FileId),
    Abstract(Kind, Name),
}

#[derive(Clone, Debug)]
pub struct Message {
    pub bytes: Arc<[u8]>,
    /// How much of it a stream's reader has taken.
    pub consumed: usize,
    /// It has a reference to each of these open files.
    pub files: Vec<Channel>,
    pub sender: Channel,
    pub sender_name: Name,
    pub sender_pid: Pid,
}

#[derive(Clone, Debug)]
pub struct Peer {
    /// It may have been closed.
    pub socket: Channel,
    pub name: Name,
    pub pid: Pid,
}

#[derive(Clone, Debug)]
pub struct Listener {
    pub backlog: usize,
    pub pid: Pid,
    /// The server's ends of connections that have not been accepted.
    pub arrivals: Vector<Channel>,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub send_buffer: u32,
    pub receive_buffer: u32,
    /// In nanoseconds.
    pub send_timeout: Option<u64>,
    pub receive_timeout: Option<u64>,
    pub passes_credentials: bool,
    /// Those that are on, of the options that mean nothing to a local socket.
    pub switches: u32,
}

#[derive(Clone, Debug)]
pub struct Socket {
    pub kind: Kind,
    pub name: Name,
    address: Option<Address>,
    pub peer: Option<Peer>,
    pub listener: Option<Listener>,
    pub inbox: Vector<Message>,
    /// What the inbox counts against a sender's buffer.
    pub load: usize,
    pub cannot_receive: bool,
    pub cannot_send: bool,
    /// For the next call to report.
    pub error: Option<Errno>,
    pub options: Options,
}

impl Socket {
    pub fn new(kind: Kind) -> Socket {
        Socket {
            kind,
            name: Name::default(),
            address: None,
            peer: None,
            listener: None,
            inbox: Vector::new(),
            load: 0,
            cannot_receive: false,
            cannot_send: false,
            error: None,
            options: Options {
                send_buffer: BUFFER_SIZE,
                receive_buffer: BUFFER_SIZE,
                send_timeout: None,
                receive_timeout: None,
                passes_credentials: false,
                switches: 0,
            },
        }
    }

    /// What `FIONREAD` reports.
    pub fn bytes_ready(&self) -> usize {
        let messages = self.inbox.iter().take(if self.kind == Kind::Datagram { 1 } else { usize::MAX });
        messages.map(|message| message.bytes.len() - message.consumed).sum()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Sockets {
    by_channel: OrdMap<Channel, Arc<Socket>>,
    by_address: OrdMap<Address, Channel>,
    /// The sum of their loads.
    load: usize,
}

impl Sockets {
    pub fn count(&self) -> usize {
        self.by_channel.len()
    }

    pub fn get(&self, channel: Channel) -> Option<&Socket> {
        self.by_channel.get(&channel).map(|socket| &**socket)
    }

    /// The bytes that all queues take together.
    pub fn load(&self) -> u64 {
        self.load as u64
    }

    pub fn push(&mut self, to: Channel, message: Message) {
        let load = message.bytes.len() + MESSAGE_OVERHEAD;
        self.load += load;
        self[to].load += load;
        self[to].inbox.push_back(message);
    }

    pub fn pop(&mut self, channel: Channel) {
        if let Some(message) = self[channel].inbox.pop_front() {
            let load = message.bytes.len() + MESSAGE_OVERHEAD;
            self.load -= load;
            self[channel].load -= load;
        }
    }

    /// Unless that has been closed.
    pub fn peer_of(&self, channel: Channel) -> Option<Channel> {
        self[channel].peer.as_ref().map(|peer| peer.socket).filter(|&peer| self.get(peer).is_some())
    }

    /// How many more bytes `from` may queue at `to`.
    pub fn room(&self, from: Channel, to: Channel) -> usize {
        (self[from].options.send_buffer as usize).saturating_sub(self[to].load)
    }

    pub fn find(&self, address: &Address) -> Option<Channel> {
        self.by_address.get(address).copied()
    }

    fn register(&mut self, channel: Channel, address: Address) {
        self[channel].address = Some(address.clone());
        self.by_address.insert(address, channel);
    }

    pub fn bind_abstract(&mut self, channel: Channel, name: Name) -> Result<(), Errno> {
        let address = Address::Abstract(self[channel].kind, name.clone());
        require(self.find(&address).is_none(), Errno::EADDRINUSE)?;
        self[channel].name = name;
        self.register(channel, address);
        Ok(())
    }

    /// For when a commit has made the node for the socket's name, or failed to.
    pub fn finish_binding(&mut self, channel: Channel, made: Result<FileId, Errno>) -> Result<(), Errno> {
        match made {
            Ok(node) => self.register(channel, Address::Node(node)),
            Err(_) => self[channel].name = Name::default(),
        }
        made.map(drop).map_err(|error| if error == Errno::EEXIST { Errno::EADDRINUSE } else { error })
    }
}

impl Index<Channel> for Sockets {
    type Output = Socket;

    fn index(&self, channel: Channel) -> &Socket {
        &self.by_channel[&channel]
    }
}

impl IndexMut<Channel> for Sockets {
    fn index_mut(&mut self, channel: Channel) -> &mut Socket {
        Arc::make_mut(&mut self.by_channel[&channel])
    }
}

impl Kernel {
    pub(in crate::linux) fn add_socket(&mut self, socket: Socket) -> Channel {
        let channel = self.descriptors.new_channel();
        self.sockets.by_channel.insert(channel, Arc::new(socket));
        channel
    }

    /// Returns the references to open files that were on their way to it.
    pub(in crate::linux) fn close_socket(&mut self, channel: Channel) -> Vec<Channel> {
        let peer = self.sockets.peer_of(channel);
        let Some(socket) = self.sockets.by_channel.remove(&channel) else { return Vec::new() };
        self.sockets.load -= socket.load;
        // A node's id may have gone to a newer socket's.
        if let Some(address) =
            socket.address.as_ref().filter(|address| self.sockets.find(address) == Some(channel))
        {
            self.sockets.by_address.remove(address);
        }
        if let Some(peer) = peer.filter(|_| socket.kind != Kind::Datagram) {
            let other = &mut self.sockets[peer];
            (other.cannot_receive, other.cannot_send) = (true, true);
            if !socket.inbox.is_empty() {
                other.error = Some(Errno::ECONNRESET);
            }
            self.notify(WaitKey::Channel(peer));
        }
        let mut files = Vec::new();
        for message in &socket.inbox {
            files.extend(&message.files);
            self.notify(WaitKey::Channel(message.sender));
        }
        for &arrival in socket.listener.iter().flat_map(|listener| &listener.arrivals) {
            if let Some(client) = self.sockets.peer_of(arrival) {
                self.sockets[client].error = Some(Errno::ECONNRESET);
            }
            files.extend(self.close_socket(arrival));
        }
        self.scheduler.wake_all(WaitKey::Channel(channel));
        files
    }
}
