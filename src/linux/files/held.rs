//! What the guest has done to the world that the world has not seen yet.
//!
//! The guest must not be able to tell: a file is what the host has, with the effects of every
//! uncommitted segment laid over it in order. All of those effects are in here, so restoring a
//! checkpoint forgets exactly the ones that were rolled back.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;

use crate::linux::abi::errno::Errno;
use crate::linux::host::{
    Answer, Effect, Effects, FileHandle, FileId, Host, Metadata, Request, StreamHandle, Timestamp,
};
use crate::linux::tasks::ids::{Channel, Tid};

/// What an effect counts against the limit beside its bytes, so that tiny ones are bounded too.
const EFFECT_OVERHEAD: u64 = 128;

/// A guest that has earned this many different warnings is running wild.
const WARNING_LIMIT: usize = 64;

/// Who is waiting for the answer to a request.
#[derive(Clone, Debug)]
pub enum Purpose {
    Finish {
        tid: Tid,
        open_flags: u32,
    },
    Retry(Tid),
    /// The kernel keeps what is behind the new name, and finds it by the file's id.
    Name {
        tid: Tid,
        path: PathBuf,
        node: Node,
    },
    /// Whoever is in the directory, or has it open, goes along. Both paths are canonical.
    MoveDirectory {
        tid: Tid,
        from: PathBuf,
        to: PathBuf,
    },
    /// A write-back has filled the segment.
    MakeRoom,
    Refill(Vec<Channel>),
}

#[derive(Clone, Copy, Debug)]
pub enum Node {
    Fifo,
    Socket(Channel),
}

/// How far the parked requests have got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Gathering,
    Taken,
    Answered,
}

#[derive(Clone, Debug)]
pub struct Held {
    /// The number of the segment now running.
    segment: u64,
    current: Vec<Effect>,
    current_bytes: u64,
    limit: u64,
    /// Earlier segments that the host may not have committed, oldest first.
    taken: VecDeque<(u64, Arc<[Effect]>)>,
    stdin_offset: Option<u64>,
    fills: u64,
    requests: Vec<Request>,
    purposes: Vec<Purpose>,
    phase: Phase,
    warned: Arc<Vec<String>>,
}

impl Held {
    pub fn new(limit: u64, host: &Host) -> Held {
        Held {
            segment: host.committed_segment() + 1,
            current: Vec::new(),
            current_bytes: 0,
            limit: limit.max(1),
            taken: VecDeque::new(),
            stdin_offset: None,
            fills: 0,
            requests: Vec::new(),
            purposes: Vec::new(),
            phase: Phase::Gathering,
            warned: Arc::default(),
        }
    }

    /// How many more bytes this segment may hold.
    pub fn room(&self) -> u64 {
        self.limit.saturating_sub(self.current_bytes)
    }

    pub fn push(&mut self, effect: Effect) {
        self.current_bytes += EFFECT_OVERHEAD;
        self.current.push(effect);
    }

    pub fn output(&mut self, stream: &StreamHandle, more: Vec<u8>) {
        self.current_bytes += more.len() as u64;
        match self.current.last_mut() {
            Some(Effect::Output { stream: last, bytes }) if last == stream => bytes.extend(more),
            _ => self.push(Effect::Output { stream: stream.clone(), bytes: more }),
        }
    }

    pub fn write(&mut self, file: &FileHandle, at: u64, is_append: bool, more: Vec<u8>, now: Timestamp) {
        self.current_bytes += more.len() as u64;
        match self.current.last_mut() {
            Some(Effect::Write { file: last, offset, appends, bytes, time })
                if last.id == file.id && *appends == is_append && *offset + bytes.len() as u64 == at =>
            {
                bytes.extend(more);
                *time = now;
            }
            _ => self.push(Effect::Write {
                file: file.clone(),
                offset: at,
                appends: is_append,
                bytes: more,
                time: now,
            }),
        }
    }

    /// Whoever shares our standard input carries on from where the guest stops reading it.
    pub fn move_stdin(&mut self, offset: u64) {
        self.stdin_offset = Some(offset);
    }

    /// Tells the user, unless they have been told the same before.
    pub fn warn(&mut self, message: String) {
        if self.warned.len() < WARNING_LIMIT && !self.warned.contains(&message) {
            Arc::make_mut(&mut self.warned).push(message.clone());
            self.push(Effect::Warning(message));
        }
    }

    pub fn park(&mut self, request: Request, purpose: Purpose) {
        self.requests.push(request);
        self.purposes.push(purpose);
    }

    pub fn awaits_commit(&self) -> bool {
        !self.purposes.is_empty() && self.phase != Phase::Answered
    }

    pub fn has_answers(&self) -> bool {
        self.phase == Phase::Answered
    }

    pub fn take(&mut self) -> Effects {
        let held: Option<Arc<[Effect]>> =
            (!self.current.is_empty()).then(|| self.current.drain(..).collect());
        if let Some(held) = &held {
            self.taken.push_back((self.segment, held.clone()));
        }
        let effects = Effects {
            segment: self.segment,
            held,
            stdin_offset: self.stdin_offset.take(),
            fills: self.fills,
            requests: std::mem::take(&mut self.requests),
            keeps_answers: self.phase != Phase::Gathering,
        };
        if !effects.requests.is_empty() {
            self.phase = Phase::Taken;
        }
        self.segment += 1;
        self.current_bytes = 0;
        effects
    }

    /// Returns whether that commit answered any requests.
    pub fn committed(&mut self) -> bool {
        if self.phase == Phase::Taken {
            self.phase = Phase::Answered;
        }
        self.has_answers()
    }

    pub fn take_answers(&mut self, host: &Host) -> Vec<(Purpose, Answer)> {
        if !self.has_answers() {
            return Vec::new();
        }
        self.phase = Phase::Gathering;
        let lost = std::iter::repeat(Answer::Done(Err(Errno::EIO)));
        self.purposes.drain(..).zip(host.answers().iter().cloned().chain(lost)).collect()
    }

    pub fn forget_committed(&mut self, host: &Host) {
        while self.taken.pop_front_if(|(segment, _)| *segment <= host.committed_segment()).is_some() {}
    }

    fn uncommitted(&self) -> impl Iterator<Item = &Effect> {
        self.taken.iter().flat_map(|(_, effects)| effects.iter()).chain(&self.current)
    }

    fn changes_to(&self, id: FileId) -> impl Iterator<Item = &Effect> {
        self.uncommitted().filter(move |effect| effect.changed_file() == Some(id))
    }

    /// Brings what the host says of a file up to date.
    pub fn amend(&self, mut metadata: Metadata) -> Metadata {
        for effect in self.changes_to(metadata.id) {
            let (size, time) = match *effect {
                Effect::Write { offset, ref bytes, time, .. } => {
                    (metadata.size.max(offset + bytes.len() as u64), time)
                }
                Effect::Resize { size, time, .. } => (size, time),
                _ => continue,
            };
            (metadata.size, metadata.modified, metadata.changed) = (size, time, time);
        }
        metadata
    }

    pub fn size(&self, file: &FileHandle, host: &Host) -> Result<u64, Errno> {
        Ok(self.amend(host.describe(file)?).size)
    }

    /// Up to `length` bytes of `file`; fewer only at its end.
    pub fn read(&self, file: &FileHandle, start: u64, length: u64, host: &Host) -> Result<Vec<u8>, Errno> {
        Ok(self.lay_over(host.files().read_at(file, start, length)?, file.id, start, length))
    }

    /// Like `read`, for mapped pages: after a rollback the host's share of them is as it was.
    pub fn read_pages(
        &mut self,
        file: &FileHandle,
        start: u64,
        length: u64,
        host: &Host,
    ) -> Result<Vec<u8>, Errno> {
        self.fills += 1;
        Ok(self.lay_over(host.read_pages(self.fills, file, start, length)?, file.id, start, length))
    }

    fn lay_over(&self, mut contents: Vec<u8>, file: FileId, start: u64, length: u64) -> Vec<u8> {
        for effect in self.changes_to(file) {
            effect.lay_over(&mut contents, start, start.saturating_add(length));
        }
        contents
    }
}
