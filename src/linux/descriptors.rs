//! File descriptors, and the open files they share.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::Path;
use std::sync::Arc;

use super::Stream;
use super::errno::{Errno, require};
use super::host::{Arrival, DirectoryEntry, FileHandle, FileId, Host, StreamHandle};
use super::ids::{Channel, WaitKey};
use super::signal::SignalSet;
use crate::memory::PAGE_SIZE;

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
    pub has_reader: bool,
    pub has_writer: bool,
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

#[derive(Clone, Debug)]
pub enum Object {
    File(FileHandle),
    /// The listing is taken at the first read.
    Directory {
        path: Arc<Path>,
        listing: Option<Arc<[DirectoryEntry]>>,
    },
    /// Opened with `O_PATH`.
    Location(Arc<Path>),
    /// A file of `/proc` or `/sys`, as it was when opened.
    Generated(Arc<[u8]>),
    Device(Device),
    Stream(HostStream),
    Pipe(Channel),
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
    references: u32,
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
            Object::File(file) | Object::Stream(HostStream { handle: StreamHandle::Opened(file), .. }) => {
                Some(&file.path)
            }
            Object::Directory { path, .. } | Object::Location(path) => Some(path),
            _ => None,
        }
    }
}

/// An advisory lock. The guest is the only process, so only its own open files can contend.
#[derive(Clone, Debug)]
pub struct Lock {
    pub file: FileId,
    /// The open file that holds it, or `None` for the process.
    pub owner: Option<Channel>,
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

#[derive(Clone, Debug, Default)]
pub struct Descriptors {
    slots: BTreeMap<Fd, Slot>,
    files: BTreeMap<Channel, OpenFile>,
    pub pipes: BTreeMap<Channel, Pipe>,
    pub locks: Vec<Lock>,
    channels_made: u64,
}

impl Descriptors {
    /// The open file that standard input starts as.
    pub const STDIN: Channel = Channel(1);

    pub fn inherited(host: &Host) -> Descriptors {
        let stream = |handle| Object::Stream(HostStream::new(handle, host));
        let mut descriptors = Descriptors::default();
        match host.seekable_stdin() {
            Some((file, offset)) => descriptors.open(0, Object::File(file), O_RDONLY).offset = offset,
            None => _ = descriptors.open(0, stream(StreamHandle::Stdin), O_RDONLY),
        }
        descriptors.open(1, stream(StreamHandle::Output(Stream::Stdout)), O_WRONLY);
        descriptors.open(2, stream(StreamHandle::Output(Stream::Stderr)), O_WRONLY);
        descriptors
    }

    pub fn new_channel(&mut self) -> Channel {
        self.channels_made += 1;
        Channel(self.channels_made)
    }

    /// The lowest unused descriptor from `first` and below `limit`.
    pub fn lowest_free(&self, first: Fd, limit: Fd) -> Result<Fd, Errno> {
        let in_use =
            self.slots.range(first..).zip(first..).take_while(|&((&fd, _), expected)| fd == expected);
        let fd = first + in_use.count() as Fd;
        require(fd < limit, Errno::EMFILE).map(|()| fd)
    }

    /// `fd` must be unused.
    pub fn open(&mut self, fd: Fd, object: Object, flags: u32) -> &mut OpenFile {
        let file = self.new_channel();
        self.slots.insert(fd, Slot { file, close_on_exec: flags & O_CLOEXEC != 0 });
        let flags = flags & !(O_CLOEXEC | O_CREAT | O_EXCL | O_TRUNC | O_NOCTTY);
        self.files.entry(file).or_insert(OpenFile { object, flags, offset: 0, references: 1 })
    }

    /// `new` must be unused.
    pub fn duplicate(&mut self, old: Fd, new: Fd, close_on_exec: bool) -> Result<(), Errno> {
        self.get_mut(old)?.references += 1;
        self.slots.insert(new, Slot { file: self.channel(old)?, close_on_exec });
        Ok(())
    }

    /// Returns the open file if `fd` was its last descriptor.
    pub fn close(&mut self, fd: Fd) -> Result<Option<OpenFile>, Errno> {
        let file = self.get_mut(fd)?;
        file.references -= 1;
        let was_last = file.references == 0;
        let channel = self.channel(fd)?;
        self.slots.remove(&fd);
        if !was_last {
            return Ok(None);
        }
        for (_, interests) in
            self.epolls().filter(|(_, interests)| interests.iter().any(|interest| interest.file == channel))
        {
            Arc::make_mut(interests).retain(|interest| interest.file != channel);
        }
        Ok(self.files.remove(&channel))
    }

    pub fn in_use(&self) -> impl Iterator<Item = Fd> {
        self.slots.keys().copied()
    }

    pub fn slot_mut(&mut self, fd: Fd) -> Result<&mut Slot, Errno> {
        self.slots.get_mut(&fd).ok_or(Errno::EBADF)
    }

    pub fn channel(&self, fd: Fd) -> Result<Channel, Errno> {
        self.slots.get(&fd).map(|slot| slot.file).ok_or(Errno::EBADF)
    }

    pub fn get(&self, fd: Fd) -> Result<&OpenFile, Errno> {
        self.file(self.channel(fd)?).ok_or(Errno::EBADF)
    }

    pub fn get_mut(&mut self, fd: Fd) -> Result<&mut OpenFile, Errno> {
        let channel = self.channel(fd)?;
        self.files.get_mut(&channel).ok_or(Errno::EBADF)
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

    /// The queue of threads waiting for the open file to change, if it can make them wait.
    pub fn wait_key(&self, channel: Channel) -> Option<WaitKey> {
        match self.object(channel)? {
            Object::Stream(_) => Some(WaitKey::HostInput(channel)),
            Object::Pipe(pipe) => Some(WaitKey::Channel(*pipe)),
            Object::Signals(_) => Some(WaitKey::Signal),
            Object::EventCounter { .. } | Object::Timer { .. } | Object::Epoll(_) => {
                Some(WaitKey::Channel(channel))
            }
            _ => None,
        }
    }

    /// Gives edge-triggered watchers of `key` their next edge, and those that watch them theirs.
    pub fn note_activity(&mut self, key: WaitKey) {
        let mut active = BTreeSet::from([key]);
        while !active.is_empty() {
            let mut watchers = BTreeSet::new();
            for (channel, interests) in self.epolls() {
                if interests.iter().any(|interest| active.contains(&interest.key)) {
                    for interest in Arc::make_mut(interests) {
                        interest.is_stirred |= active.contains(&interest.key);
                    }
                    watchers.insert(WaitKey::Channel(channel));
                }
            }
            active = watchers;
        }
    }

    pub fn is_epoll(&self, channel: Channel) -> bool {
        matches!(self.object(channel), Some(Object::Epoll(_)))
    }

    /// Each pair of an epoll instance and another that it watches.
    pub fn nested_epolls(&self) -> impl Iterator<Item = (Channel, Channel)> {
        let links = self.files.iter().filter_map(|(&outer, file)| match &file.object {
            Object::Epoll(interests) => Some(interests.iter().map(move |interest| (outer, interest.file))),
            _ => None,
        });
        links.flatten().filter(|&(_, inner)| self.is_epoll(inner))
    }

    fn epolls(&mut self) -> impl Iterator<Item = (Channel, &mut Arc<Vec<Interest>>)> {
        self.files.iter_mut().filter_map(|(&channel, file)| match &mut file.object {
            Object::Epoll(interests) => Some((channel, interests)),
            _ => None,
        })
    }
}
