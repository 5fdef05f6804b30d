//! What the kernel did to the guest in one visit, so that a replay-run needs no kernel.
//!
//! Only what the kernel *gave* is logged whole. Of what it *took*, registers and buffers, the log
//! has digests, and the replay-run compares them with its own.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::digest::REGISTER_WORDS;
use super::wire::{Malformed, Put, Reader};
use crate::linux::Stream;
use crate::memory::{FileSource, MapChange, Mapping, Permissions, Window};
use crate::units::{SpaceId, VirtAddr};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Effect<Bytes> {
    Read {
        stream: Option<Stream>,
        address: VirtAddr,
        length: u64,
        digest: u64,
    },
    Write {
        address: VirtAddr,
        bytes: Bytes,
    },
    Remap(MapChange),
    /// Numbered as by `register_words`.
    Register {
        index: usize,
        value: u64,
    },
    /// The core now runs this thread, or none.
    Thread(Option<u32>),
    /// The reads, writes and remappings that follow are in this space. A visit starts in the core's.
    InSpace(SpaceId),
    /// The core now runs in this space, for this process.
    Switch {
        space: SpaceId,
        process: u32,
    },
}

pub const END_OF_VISIT: u64 = 0;
const READ: u64 = 1;
const READ_STDOUT: u64 = 2;
const READ_STDERR: u64 = 3;
const WRITE: u64 = 4;
const MAP: u64 = 5;
const UNMAP: u64 = 6;
const PROTECT: u64 = 7;
const MOVE: u64 = 8;
const REGISTER: u64 = 9;
const THREAD: u64 = 10;
const IN_SPACE: u64 = 11;
const SWITCH: u64 = 12;
const MAP_WINDOW: u64 = 13;
const FORK: u64 = 14;

impl Effect<&[u8]> {
    pub fn encode(&self, log: &mut Vec<u8>) {
        let mut numbers = |numbers: &[u64]| {
            for &number in numbers {
                log.put_number(number);
            }
        };
        match *self {
            Effect::Read { stream, address, length, digest } => {
                let tag = match stream {
                    None => READ,
                    Some(Stream::Stdout) => READ_STDOUT,
                    Some(Stream::Stderr) => READ_STDERR,
                };
                numbers(&[tag, address.0, length]);
                log.put_word(digest);
            }
            Effect::Write { address, bytes } => {
                numbers(&[WRITE, address.0]);
                log.put_bytes(bytes);
            }
            Effect::Remap(MapChange::Map { ref mapping, ref contents }) => {
                let Mapping { start, end, permissions, ref source, window } = *mapping;
                let offset = source.as_ref().map_or(0, |source| source.offset);
                numbers(&[
                    if window.is_some() { MAP_WINDOW } else { MAP },
                    start.0,
                    end - start,
                    permissions.bits().into(),
                    offset,
                ]);
                log.put_bytes(source.as_ref().map_or(&[], |source| source.path.as_os_str().as_bytes()));
                match window {
                    Some(Window { onto, offset, is_shared }) => {
                        log.put_number(2 * u64::from(onto.0) + u64::from(is_shared));
                        log.put_number(offset);
                    }
                    None => log.put_bytes(contents),
                }
            }
            Effect::Remap(MapChange::Fork { parent }) => numbers(&[FORK, parent.0.into()]),
            Effect::InSpace(space) => numbers(&[IN_SPACE, space.0.into()]),
            Effect::Switch { space, process } => numbers(&[SWITCH, space.0.into(), process.into()]),
            Effect::Remap(MapChange::Unmap { start, length }) => numbers(&[UNMAP, start.0, length]),
            Effect::Remap(MapChange::Protect { start, length, permissions }) => {
                numbers(&[PROTECT, start.0, length, permissions.bits().into()]);
            }
            Effect::Remap(MapChange::Move { from, to, length }) => numbers(&[MOVE, from.0, to.0, length]),
            Effect::Register { index, value } => numbers(&[REGISTER, index as u64, value]),
            Effect::Thread(thread) => numbers(&[THREAD, thread.map_or(0, |thread| u64::from(thread) + 1)]),
        }
    }
}

impl Effect<Vec<u8>> {
    /// `None` at the end of the visit.
    pub fn decode(log: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        let address = |log: &mut Reader<'_>| log.number().map(VirtAddr);
        let permissions = |log: &mut Reader<'_>| log.number().map(Permissions::from_bits);
        let space = |log: &mut Reader<'_>| log.index(SpaceId::LIMIT as usize).map(|id| SpaceId(id as u32));
        let effect = match log.number()? {
            END_OF_VISIT => return Ok(None),
            tag @ (READ | READ_STDOUT | READ_STDERR) => Effect::Read {
                stream: [None, Some(Stream::Stdout), Some(Stream::Stderr)][(tag - READ) as usize],
                address: address(log)?,
                length: log.number()?,
                digest: log.word()?,
            },
            WRITE => Effect::Write { address: address(log)?, bytes: log.bytes()?.to_vec() },
            tag @ (MAP | MAP_WINDOW) => {
                let (start, length, permissions) = (address(log)?, log.number()?, permissions(log)?);
                let (offset, path) = (log.number()?, Path::new(OsStr::from_bytes(log.bytes()?)));
                let source = (!path.as_os_str().is_empty()).then(|| FileSource { path: path.into(), offset });
                let (window, contents) = match tag {
                    MAP => (None, log.bytes()?),
                    _ => {
                        let (object, offset) = (log.index(2 * SpaceId::LIMIT as usize)?, log.number()?);
                        (
                            Some(Window {
                                onto: SpaceId(object as u32 / 2),
                                offset,
                                is_shared: object % 2 == 1,
                            }),
                            &[][..],
                        )
                    }
                };
                let mapping = Mapping { start, end: start + length, permissions, source, window };
                Effect::Remap(MapChange::Map { mapping, contents: contents.into() })
            }
            FORK => Effect::Remap(MapChange::Fork { parent: space(log)? }),
            IN_SPACE => Effect::InSpace(space(log)?),
            SWITCH => Effect::Switch { space: space(log)?, process: log.number()? as u32 },
            UNMAP => Effect::Remap(MapChange::Unmap { start: address(log)?, length: log.number()? }),
            PROTECT => {
                let (start, length) = (address(log)?, log.number()?);
                Effect::Remap(MapChange::Protect { start, length, permissions: permissions(log)? })
            }
            MOVE => Effect::Remap(MapChange::Move {
                from: address(log)?,
                to: address(log)?,
                length: log.number()?,
            }),
            REGISTER => Effect::Register { index: log.index(REGISTER_WORDS)?, value: log.number()? },
            THREAD => Effect::Thread(log.number()?.checked_sub(1).map(|thread| thread as u32)),
            _ => return Err(Malformed),
        };
        match &effect {
            Effect::Remap(change) if !change.is_well_formed() => Err(Malformed),
            _ => Ok(Some(effect)),
        }
    }
}
