//! What a segment hands to the host, and what it gets back.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::files::{Change, FileHandle, FileId, Timestamp};
use super::streams::{Arrival, StreamHandle};
use super::terminal::TerminalSettings;
use crate::linux::abi::errno::Errno;

/// Everything that one segment does to the world. Dropping it undoes it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Effects {
    pub(in crate::linux) segment: u64,
    pub(in crate::linux) held: Option<Arc<[Effect]>>,
    pub(in crate::linux) stdin_offset: Option<u64>,
    /// How many runs of mapped pages have been read so far.
    pub(in crate::linux) fills: u64,
    pub(in crate::linux) requests: Vec<Request>,
    /// The kernel has yet to take the answers to earlier requests.
    pub(in crate::linux) keeps_answers: bool,
}

/// An effect that the guest need not wait for.
#[derive(Clone, Debug)]
pub enum Effect {
    Output {
        stream: StreamHandle,
        bytes: Vec<u8>,
    },
    /// If it `appends`, `offset` is where the file ended then. Others may have appended to it by the commit.
    Write {
        file: FileHandle,
        offset: u64,
        appends: bool,
        bytes: Vec<u8>,
        time: Timestamp,
    },
    Resize {
        file: FileHandle,
        size: u64,
        time: Timestamp,
    },
    Sync(FileHandle),
    CoreFile {
        path: PathBuf,
        bytes: Vec<u8>,
    },
    Warning(String),
}

impl Effect {
    /// The file whose contents it changes.
    pub fn changed_file(&self) -> Option<FileId> {
        match self {
            Effect::Write { file, .. } | Effect::Resize { file, .. } => Some(file.id),
            _ => None,
        }
    }

    /// Applies it to `contents`, which are what its file has from `start` to `end`.
    pub fn lay_over(&self, contents: &mut Vec<u8>, start: u64, end: u64) {
        let index = |offset: u64| (offset.clamp(start, end) - start) as usize;
        match *self {
            Effect::Resize { size, .. } => contents.resize(index(size), 0),
            Effect::Write { offset, ref bytes, .. } => {
                let (first, last) = (index(offset), index(offset + bytes.len() as u64));
                contents.resize(contents.len().max(last), 0);
                if first < last {
                    let skipped = start.saturating_sub(offset) as usize;
                    contents[first..last].copy_from_slice(&bytes[skipped..][..last - first]);
                }
            }
            _ => {}
        }
    }
}

/// An effect whose answer the guest needs before it can go on.
#[derive(Clone, Debug)]
pub enum Request {
    /// Only the commit itself is wanted.
    Nothing,
    Change(Change, Timestamp),
    SetTerminal {
        stream: StreamHandle,
        settings: TerminalSettings,
        discard_input: bool,
    },
    SetWindowSize {
        stream: StreamHandle,
        size: [u16; 4],
    },
    /// Bytes from any of these streams, each with the size of the guest's read. `None` waits for ever.
    Input {
        streams: Vec<(StreamHandle, u64)>,
        patience: Option<Duration>,
    },
}

#[derive(Clone, Debug)]
pub enum Answer {
    Done(Result<(), Errno>),
    Opened(FileHandle),
    /// For each stream asked about, in order.
    Input(Vec<Option<Arrival>>),
}
