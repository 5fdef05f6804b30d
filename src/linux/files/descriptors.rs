//! File descriptors, and the open files they share.

use std::collections::{BTreeSet, VecDeque};
use std::ops::{Index, IndexMut};
use std::path::Path;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use super::terminals::{TerminalEnd, Terminals};
use crate::linux::Stream;
use crate::linux::abi::errno::Errno;
use crate::linux::entry::Entry;
use crate::linux::host::{Arrival, DirectoryEntry, FileHandle, FileId, Host, StreamHandle};
use crate::linux::pseudo_files::GeneratedFile;
use crate::linux::signal::SignalSet;
use crate::linux::tasks::ids::{Channel, Pid, WaitKey};
use crate::linux::tasks::pool::{Pool, Share};
use crate::memory::PAGE_SIZE;
use crate::units::SpaceId;

/// Flags of `open`, from `asm/fcntl.h`.
pub mod flags {
    pub const O_RDONLY: u32 = 0;
    pub const O_WRONLY: u32 = 1;
    pub const O_RDWR: u32 = 2;
    pub const O_ACCMODE: u32 = 3;
    pub const O_APPEND: u32 = 0x8;
    pub const O_NONBLOCK: u32 = 0x80;
    pub const O_CREAT: u32 = 0x100;
    pub const O_TRUNC: u32 = 0x200;
    pub const O_EXCL: u32 = 0x400;
    pub const O_NOCTTY: u32 = 0x800;
    pub const O_LARGEFILE: u32 = 0x2000;
    pub const O_DIRECTORY: u32 = 0x1_0000;
    pub const O_NOFOLLOW: u32 = 0x2_0000;
    pub const O_CLOEXEC: u32 = 0x8_0000;
    pub const O_PATH: u32 = 0x20_0000;
    pub const O_TMPFILE: u32 = 0x40_0000;
}
use flags::*;

pub type Fd = i32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Device {
    Null,
    Zero,
    Full,
    Random,
}

/// A pipe, terminal or device of the host's, and what has been taken from it but not yet read.
#[derive(Clone, Debug)]
pub struct HostStream {
    pub handle: StreamHandle,
    pub is_terminal: bool,
    /// How many bytes the guest last asked for.
    pub appetite: u64,
    arrival: Option<Arrival>,
    consumed: usize,
}

impl HostStream {
    pub fn new(handle: StreamHandle, host: &Host) -> HostStream {
        HostStream {
            is_terminal: host.is_terminal(&handle),
            handle,
            appetite: PAGE_SIZE,
            arrival: None,
            consumed: 0,
        }
    }

    pub fn refill(&mut self, arrival: Arrival) {
        (self.arrival, self.consumed) = (Some(arrival), 0);
    }

    /// What a read would find now: no bytes at the end of the stream, `None` if it would wait.
    pub fn peek(&self) -> Option<Result<&[u8], Errno>> {
        self.arrival
            .as_ref()
            .map(|arrival| arrival.as_ref().map(|bytes| &bytes[self.consumed..]).map_err(|&error| error))
    }

    pub fn consume(&mut self, count: usize) {
        self.consumed += count;
        if !matches!(self.peek(), Some(Ok([_, ..]))) {
            self.arrival = None;
        }
    }
}

#[derive(Clone, Debug)]
pub struct Pipe {
    pub bytes: Arc<VecDeque<u8>>,
    pub capacity: usize,
    pub readers: PipeEnd,
    pub writers: PipeEnd,
}

/// Counts the open files at one end of a pipe.
#[derive(Clone, Copy, Debug, Default)]
pub struct PipeEnd {
    pub open: u32,
    pub ever_opened: u64,
}

/// One descriptor that an epoll instance watches.
#[derive(Clone, Debug)]
pub struct Interest {
    pub fd: Fd,
    pub file: Channel,
    pub key: WaitKey,
    pub events: u32,
    pub data: u64,
    /// Something has happened to it since it was last reported.
    pub is_stirred: bool,
    /// It is one-shot and has been reported.
    pub is_spent: bool,
}

/// What has happened to a file that others may be watching.
#[derive(Clone, Copy, Debug)]
pub enum Activity {
    Read,
    Write,
    Other,
}

impl Activity {
    /// The epoll events that it can bring about.
    fn events(self) -> u32 {
        const READABLE: u32 = 0x1 | 0x40;
        const WRITABLE: u32 = 0x4 | 0x100;
        match self {
            Activity::Read => WRITABLE,
            Activity::Write => READABLE,
            Activity::Other => u32::MAX,
        }
    }
}

impl Interest {
    /// What its instance must hear of: activity, and the closing of the file.
    fn keys(&self) -> [WaitKey; 2] {
        [self.key, WaitKey::Channel(self.file)]
    }
}

#[derive(Clone, Debug)]
pub enum RegularFile {
    Host(FileHandle),
    /// The object of a memfd or of a file in `/dev/shm`.
    Memory(SpaceId),
}

#[derive(Clone, Debug)]
pub enum Object {
    File(RegularFile),
    /// The listing is taken at the first read.
    Directory {
        path: Arc<Path>,
        listing: Option<Arc<[DirectoryEntry]>>,
    },
    /// Opened with `O_PATH`.
    Location(Arc<Path>),
    /// A file of `/proc` or `/sys`, as it was when opened.
    Generated(GeneratedFile),
    Device(Device),
    Stream(HostStream),
    Pipe(Channel),
    Socket(Channel),
    Terminal(TerminalEnd),
    EventCounter {
        value: u64,
        is_semaphore: bool,
    },
    Timer {
        expirations: u64,
    },
    Signals(SignalSet),
    Epoll(Arc<Vec<Interest>>),
}

#[derive(Clone, Debug)]
pub struct OpenFile {
    pub object: Object,
    pub flags: u32,
    pub offset: u64,
    /// For an end of a FIFO: those that had come and gone before it was opened, and are no hang-up to it.
    pub departed_partners: u64,
    /// Descriptors, and messages that carry it through sockets.
    references: u32,
    /// The file that locks have been taken on through it.
    pub locked: Option<FileId>,
}

impl OpenFile {
    pub fn is_readable(&self) -> bool {
        self.flags & O_PATH == 0 && matches!(self.flags & O_ACCMODE, O_RDONLY | O_RDWR)
    }

    pub fn is_writable(&self) -> bool {
        self.flags & O_PATH == 0 && matches!(self.flags & O_ACCMODE, O_WRONLY | O_RDWR)
    }

    pub fn path(&self) -> Option<&Arc<Path>> {
        match &self.object {
            Object::File(RegularFile::Host(file))
            | Object::Stream(HostStream { handle: StreamHandle::Opened(file), .. }) => Some(&file.path),
            Object::Directory { path, .. } | Object::Location(path) => Some(path),
            Object::Terminal(end) => Some(&end.path),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockOwner {
    Process(Pid),
    OpenFile(Channel),
}

/// An advisory lock. Only the guest's own processes can contend for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lock {
    pub owner: LockOwner,
    /// `flock` locks and record locks do not see each other.
    pub is_flock: bool,
    pub is_exclusive: bool,
    pub start: u64,
    pub end: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Slot {
    pub file: Channel,
    pub close_on_exec: bool,
}

/// A process's descriptors.
pub type Table = OrdMap<Fd, Slot>;

/// Every process's table, and what the tables lead to.
#[derive(Clone, Debug, Default)]
pub struct Descriptors {
    pub tables: Pool<Table>,
    files: OrdMap<Channel, OpenFile>,
    pub pipes: OrdMap<Channel, Pipe>,
    /// The FIFOs that the guest made, each with its pipe, which exists while the FIFO is open.
    pub fifos: OrdMap<FileId, Channel>,
    pub terminals: Terminals,
    pub locks: OrdMap<FileId, Arc<Vec<Lock>>>,
    /// Each of the `Interest::keys` with the epoll instance that has it.
    watchers: OrdSet<(WaitKey, Channel)>,
    channels_made: u64,
}

impl Descriptors {
    /// The open file that standard input starts as.
    pub const STDIN: Channel = Channel(1);

    /// Also returns the first process's table.
    pub fn inherited(host: &Host) -> (Descriptors, Share) {
        let stream = |handle| Object::Stream(HostStream::new(handle, host));
        let (input, offset) = match host.seekable_stdin() {
            Some((file, offset)) => (Object::File(RegularFile::Host(file)), offset),
            None => (stream(StreamHandle::Stdin), 0),
        };
        let mut descriptors = Descriptors::default();
        let files = [
            descriptors.open(input, O_RDONLY),
            descriptors.open(stream(StreamHandle::Output(Stream::Stdout)), O_WRONLY),
            descriptors.open(stream(StreamHandle::Output(Stream::Stderr)), O_WRONLY),
        ];
        descriptors[Descriptors::STDIN].offset = offset;
        let table = (0..).zip(files.map(|file| Slot { file, close_on_exec: false })).collect();
        let table = descriptors.tables.add(table);
        (descriptors, table)
    }

    pub fn new_channel(&mut self) -> Channel {
        self.channels_made += 1;
        Channel(self.channels_made)
    }

    /// Of the open files.
    pub fn channels(&self) -> Vec<Channel> {
        self.files.keys().copied().collect()
    }

    pub fn open_count(&self) -> usize {
        self.files.len()
    }

    /// A new open file, with one reference.
    pub fn open(&mut self, object: Object, flags: u32) -> Channel {
        let channel = self.new_channel();
        let flags = flags & !(O_CLOEXEC | O_CREAT | O_EXCL | O_TRUNC | O_NOCTTY);
        self.files.insert(
            channel,
            OpenFile { object, flags, offset: 0, departed_partners: 0, references: 1, locked: None },
        );
        channel
    }

    pub fn add_reference(&mut self, channel: Channel) {
        self[channel].references += 1;
    }

    /// Returns the open file if that was its last reference.
    pub fn drop_reference(&mut self, channel: Channel) -> Option<OpenFile> {
        self[channel].references -= 1;
        if self[channel].references > 0 {
            return None;
        }
        for epoll in self.watchers_of(WaitKey::Channel(channel)) {
            self.remove_interests(epoll, |interest| interest.file == channel);
        }
        self.remove_interests(channel, |_| true);
        self.files.remove(&channel)
    }

    /// A table for a new process: the same one, or a copy that leads to the same open files.
    pub fn inherit(&mut self, table: Share, is_shared: bool) -> Share {
        if !is_shared {
            for slot in self.tables[table].clone().values() {
                self.add_reference(slot.file);
            }
        }
        self.tables.inherit(table, is_shared)
    }

    pub fn file(&self, channel: Channel) -> Option<&OpenFile> {
        self.files.get(&channel)
    }

    pub fn object(&self, channel: Channel) -> Option<&Object> {
        self.file(channel).map(|file| &file.object)
    }

    pub fn object_mut(&mut self, channel: Channel) -> Option<&mut Object> {
        self.files.get_mut(&channel).map(|file| &mut file.object)
    }

    /// The queue in which a thread of `pid` waits for the open file to change, if it can make it wait.
    pub fn wait_key(&self, channel: Channel, pid: Pid) -> Option<WaitKey> {
        match self.object(channel)? {
            Object::Stream(_) => Some(WaitKey::HostInput(channel)),
            Object::Pipe(inner) | Object::Socket(inner) => Some(WaitKey::Channel(*inner)),
            Object::Terminal(end) => Some(WaitKey::Channel(end.terminal)),
            Object::Signals(_) => Some(WaitKey::Signal(pid)),
            Object::EventCounter { .. } | Object::Timer { .. } | Object::Epoll(_) => {
                Some(WaitKey::Channel(channel))
            }
            _ => None,
        }
    }

    fn watchers_of(&self, key: WaitKey) -> Vec<Channel> {
        self.watchers.range((key, Channel(0))..=(key, Channel(u64::MAX))).map(|&(_, epoll)| epoll).collect()
    }

    fn interests_mut(&mut self, epoll: Channel) -> Option<&mut Vec<Interest>> {
        match self.object_mut(epoll)? {
            Object::Epoll(interests) => Some(Arc::make_mut(interests)),
            _ => None,
        }
    }

    pub fn add_interest(&mut self, epoll: Channel, interest: Interest) {
        self.watchers.extend(interest.keys().map(|key| (key, epoll)));
        if let Some(interests) = self.interests_mut(epoll) {
            interests.push(interest);
        }
    }

    pub fn remove_interests(&mut self, epoll: Channel, is_chosen: impl Fn(&Interest) -> bool) {
        let Some(interests) = self.interests_mut(epoll) else { return };
        let removed = interests.extract_if(.., |interest| is_chosen(interest));
        let mut unwatched: BTreeSet<_> = removed.flat_map(|interest| interest.keys()).collect();
        for key in interests.iter().flat_map(Interest::keys) {
            unwatched.remove(&key);
        }
        for key in unwatched {
            self.watchers.remove(&(key, epoll));
        }
    }

    /// Gives edge-triggered watchers of `key` their next edge, and those that watch them theirs.
    pub fn note_activity(&mut self, mut activity: Activity, key: WaitKey) {
        if self.watchers.is_empty() {
            return;
        }
        let mut active = BTreeSet::from([key]);
        while !active.is_empty() {
            let epolls: BTreeSet<_> = active.iter().flat_map(|&key| self.watchers_of(key)).collect();
            for &epoll in &epolls {
                for interest in self.interests_mut(epoll).into_iter().flatten() {
                    interest.is_stirred |=
                        active.contains(&interest.key) && interest.events & activity.events() != 0;
                }
            }
            (activity, active) = (Activity::Other, epolls.into_iter().map(WaitKey::Channel).collect());
        }
    }

    pub fn is_epoll(&self, channel: Channel) -> bool {
        matches!(self.object(channel), Some(Object::Epoll(_)))
    }

    /// Each pair of an epoll instance and another that it watches.
    pub fn nested_epolls(&self) -> impl Iterator<Item = (Channel, Channel)> {
        self.watchers.iter().filter_map(|&(key, outer)| match key {
            WaitKey::Channel(inner) if self.is_epoll(inner) => Some((outer, inner)),
            _ => None,
        })
    }
}

impl Index<Channel> for Descriptors {
    type Output = OpenFile;

    fn index(&self, channel: Channel) -> &OpenFile {
        &self.files[&channel]
    }
}

impl IndexMut<Channel> for Descriptors {
    fn index_mut(&mut self, channel: Channel) -> &mut OpenFile {
        &mut self.files[&channel]
    }
}

impl Entry<'_> {
    pub fn table(&self) -> &Table {
        &self.kernel.descriptors.tables[self.process().table]
    }

    pub fn table_mut(&mut self) -> &mut Table {
        let table = self.process().table;
        &mut self.kernel.descriptors.tables[table]
    }

    pub fn slot_mut(&mut self, fd: Fd) -> Result<&mut Slot, Errno> {
        self.table_mut().get_mut(&fd).ok_or(Errno::EBADF)
    }

    pub fn channel(&self, fd: Fd) -> Result<Channel, Errno> {
        self.table().get(&fd).map(|slot| slot.file).ok_or(Errno::EBADF)
    }

    pub fn file(&self, fd: Fd) -> Result<&OpenFile, Errno> {
        Ok(&self.kernel.descriptors[self.channel(fd)?])
    }

    pub fn file_mut(&mut self, fd: Fd) -> Result<&mut OpenFile, Errno> {
        let channel = self.channel(fd)?;
        Ok(&mut self.kernel.descriptors[channel])
    }
}
