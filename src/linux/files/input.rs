//! Getting answers and stream input from the host.
//!
//! Reading a pipe or terminal cannot be undone, so it happens only in a commit, and the bytes then
//! become kernel state. While the guest has nothing else to do, the commit waits for them and no
//! simulated time passes. While other threads run, a commit only looks, now and then.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::descriptors::Object;
use super::held::{Node, Purpose};
use crate::linux::abi::errno::Errno;
use crate::linux::host::{Answer, FileId, Request};
use crate::linux::tasks::ids::{Channel, WaitKey};
use crate::linux::tasks::thread::Outcome;
use crate::linux::{Host, Kernel};
use crate::units::Cycle;

/// Cycles between looks at a stream that had nothing. Each look ends a segment.
const PROBE_INTERVAL: u64 = 10_000_000;

/// How long the first look waits, so that a writer that keeps up is never found behind.
const FIRST_PROBE_PATIENCE: Duration = Duration::from_millis(50);

#[derive(Clone, Debug, Default)]
pub struct InputWatch {
    /// When a busy guest may look again; `None` if the last look found something.
    next_probe: Option<Cycle>,
    /// An idle guest has already given the host as long as it takes to get here.
    waited_until: Cycle,
}

impl Kernel {
    pub(in crate::linux) fn take_answers(&mut self, host: &Host) {
        for (purpose, answer) in self.held.take_answers(host) {
            match (purpose, answer) {
                (Purpose::Retry(tid), _) => self.scheduler.wake(tid, Outcome::Retry),
                (Purpose::Finish { tid, open_flags }, Answer::Opened(file)) => {
                    self.scheduler.wake(tid, Outcome::Opened(file, open_flags));
                }
                (Purpose::Finish { tid, .. }, Answer::Done(result)) => {
                    self.scheduler.wake(tid, Outcome::Return(result.map(|()| 0)));
                }
                (Purpose::Refill(channels), Answer::Input(arrivals)) => {
                    for (channel, arrival) in channels.into_iter().zip(arrivals) {
                        if let (Some(Object::Stream(stream)), Some(arrival)) =
                            (self.descriptors.object_mut(channel), arrival)
                        {
                            stream.refill(arrival);
                            self.input = InputWatch::default();
                            self.notify(WaitKey::HostInput(channel));
                        }
                    }
                }
                (Purpose::Name { tid, path, node }, Answer::Done(result)) => {
                    let made = result.and_then(|()| host.metadata(&path, false)).map(|metadata| metadata.id);
                    let result = self.name_node(node, made);
                    self.scheduler.wake(tid, Outcome::Return(result.map(|()| 0)));
                }
                (Purpose::MoveDirectory { tid, from, to }, Answer::Done(result)) => {
                    if result.is_ok() {
                        self.follow_directory(&from, &to);
                    }
                    self.scheduler.wake(tid, Outcome::Return(result.map(|()| 0)));
                }
                _ => {}
            }
        }
    }

    /// The kernel knows directories by their paths.
    fn follow_directory(&mut self, from: &Path, to: &Path) {
        let follow = |path: &mut Arc<Path>| {
            if let Ok(rest) = path.strip_prefix(from) {
                *path = to.iter().chain(rest).collect::<PathBuf>().into();
            }
        };
        for share in self.processes.surroundings.shares() {
            follow(&mut self.processes.surroundings[share].directory);
        }
        for channel in self.descriptors.channels() {
            if let Object::Directory { path, .. } | Object::Location(path) =
                &mut self.descriptors[channel].object
            {
                follow(path);
            }
        }
    }

    fn name_node(&mut self, node: Node, made: Result<FileId, Errno>) -> Result<(), Errno> {
        match node {
            Node::Fifo => {
                let pipe = self.descriptors.new_channel();
                self.descriptors.fifos.insert(made?, pipe);
                Ok(())
            }
            Node::Socket(socket) => self.sockets.finish_binding(socket, made),
        }
    }

    /// Asks the next commit for input, if threads wait for some and it is time to.
    pub(in crate::linux) fn watch_input(&mut self) {
        if !self.scheduler.awaits_input() || self.held.awaits_commit() {
            return;
        }
        if self.scheduler.busy_cores() > 0 {
            let channels = self.scheduler.awaited_input();
            self.probe_input(channels);
            return;
        }
        let until = self.next_timeout();
        if until == Cycle::NEVER {
            self.await_input(None);
        } else if until > self.input.waited_until {
            let nanoseconds = self.frequency.nanoseconds(until - self.scheduler.now());
            self.input.waited_until = until;
            self.await_input(Some(Duration::from_nanos(nanoseconds)));
        }
    }

    pub(in crate::linux) fn next_input_probe(&self) -> Cycle {
        let watching = self.scheduler.awaits_input() && self.scheduler.busy_cores() > 0;
        self.input.next_probe.filter(|_| watching).unwrap_or(Cycle::NEVER)
    }

    /// Has the next commit look at `channels`, unless one did lately. Returns whether it will.
    pub(in crate::linux) fn probe_input(&mut self, channels: Vec<Channel>) -> bool {
        let now = self.scheduler.now();
        let patience = match self.input.next_probe {
            None => FIRST_PROBE_PATIENCE,
            Some(due) if due <= now => Duration::ZERO,
            Some(_) => return false,
        };
        self.input.next_probe = Some(now + PROBE_INTERVAL);
        self.request_input(channels, Some(patience))
    }

    /// Returns whether any thread waits for input.
    pub(in crate::linux) fn await_input(&mut self, patience: Option<Duration>) -> bool {
        let channels = self.scheduler.awaited_input();
        self.request_input(channels, patience)
    }

    fn request_input(&mut self, channels: Vec<Channel>, patience: Option<Duration>) -> bool {
        let source = |channel| match self.descriptors.object(channel)? {
            Object::Stream(stream) => Some((channel, (stream.handle.clone(), stream.appetite))),
            _ => None,
        };
        let (channels, streams): (Vec<_>, Vec<_>) = channels.into_iter().filter_map(source).unzip();
        if channels.is_empty() {
            return false;
        }
        self.held.park(Request::Input { streams, patience }, Purpose::Refill(channels));
        true
    }
}
