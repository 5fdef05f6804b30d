//! What a segment hands to the host, and what it gets back.

use std::sync::Arc;
use std::time::Duration;

use super::files::{Change, FileHandle, Timestamp};
use super::streams::{Arrival, StreamHandle};
use super::terminal::TerminalSettings;
use crate::linux::errno::Errno;

/// Everything that one segment does to the world. Dropping it undoes it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Effects {
    pub(in crate::linux) segment: u64,
    pub(in crate::linux) held: Option<Arc<[Effect]>>,
    pub(in crate::linux) stdin_offset: Option<u64>,
    pub(in crate::linux) requests: Vec<Request>,
    /// The kernel has yet to take the answers to earlier requests.
    pub(in crate::linux) keeps_answers: bool,
}

/// An effect that the guest need not wait for.
#[derive(Clone, Debug)]
pub enum Effect {
    Output { stream: StreamHandle, bytes: Vec<u8> },
    Write { file: FileHandle, offset: u64, bytes: Vec<u8>, time: Timestamp },
    Resize { file: FileHandle, size: u64, time: Timestamp },
    Sync(FileHandle),
    Warning(String),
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
