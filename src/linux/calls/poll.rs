//! `poll` and `select`, and what they share with epoll: whether an open file is ready.

use std::collections::{BTreeMap, BTreeSet};

use super::pipes::PIPE_BUF;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry, Stop};
use crate::linux::files::descriptors::{Fd, Object};
use crate::linux::files::sockets::Kind;
use crate::linux::files::terminals::Terminal;
use crate::linux::tasks::ids::{Channel, WaitKey};
use crate::linux::tasks::process::RLIMIT_NOFILE;
use crate::linux::tasks::thread::{OnSignal, Wait};
use crate::linux::time::clock::{from_timeval, timespec, timeval};
use crate::units::{Cycle, VirtAddr};

const POLLIN: u32 = 0x1;
const POLLPRI: u32 = 0x2;
const POLLOUT: u32 = 0x4;
const POLLERR: u32 = 0x8;
const POLLHUP: u32 = 0x10;
const POLLNVAL: u32 = 0x20;
const POLLRDNORM: u32 = 0x40;
const POLLRDHUP: u32 = 0x2000;
const READABLE: u32 = POLLIN | POLLRDNORM;
/// Reported whether asked for or not.
const ALWAYS_REPORTED: u32 = POLLERR | POLLHUP;

/// What `select` asks for and what it accepts, for each of its three sets.
const SELECT_EVENTS: [(u32, u32); 3] =
    [(POLLIN, POLLIN | ALWAYS_REPORTED), (POLLOUT, POLLOUT | POLLERR), (POLLPRI, POLLPRI)];

/// The descriptors in a C library's `fd_set`.
const FD_SETSIZE: u64 = 1024;

/// What one call has looked at.
#[derive(Default)]
pub struct Watched {
    /// The queues to wait on until any of it changes.
    pub keys: BTreeSet<WaitKey>,
    /// Whether each epoll instance is ready. There may be very many ways to reach one.
    epolls: BTreeMap<Channel, bool>,
}

fn when(condition: bool, events: u32) -> u32 {
    if condition { events } else { 0 }
}

/// A negative time-out is none.
pub fn from_milliseconds(timeout: i32) -> Option<u64> {
    u64::try_from(timeout).ok().map(|timeout| timeout * 1_000_000)
}

impl Entry<'_> {
    /// Which of `wanted`, and of the events always reported, hold for an open file.
    pub(super) fn readiness(&self, channel: Channel, wanted: u32, watched: &mut Watched) -> u32 {
        let descriptors = &self.kernel.descriptors;
        let Some(open) = descriptors.file(channel) else { return POLLNVAL };
        let mut key = descriptors.wait_key(channel, self.pid);
        let events = match &open.object {
            Object::Stream(stream) => {
                key = key.filter(|_| open.is_readable() && wanted & READABLE != 0 && stream.peek().is_none());
                let input = match stream.peek() {
                    None => 0,
                    Some(Ok([])) => READABLE | POLLHUP,
                    Some(Ok(_)) => READABLE,
                    Some(Err(_)) => READABLE | POLLERR,
                };
                input | when(open.is_writable(), POLLOUT | when(self.host.is_broken(&stream.handle), POLLERR))
            }
            Object::Pipe(pipe) => descriptors.pipes.get(pipe).map_or(0, |pipe| {
                let has_hung_up = pipe.writers.open == 0 && pipe.writers.ever_opened > open.departed_partners;
                let input = when(!pipe.bytes.is_empty(), READABLE) | when(has_hung_up, POLLHUP);
                let output = when(pipe.bytes.len() + PIPE_BUF <= pipe.capacity, POLLOUT)
                    | when(pipe.readers.open == 0, POLLERR);
                when(open.is_readable(), input) | when(open.is_writable(), output)
            }),
            Object::Socket(socket) => self.socket_readiness(*socket, watched),
            Object::Terminal(end) => match self.terminal(end.terminal) {
                terminal if !terminal.has_master => READABLE | POLLOUT | POLLERR | POLLHUP,
                Terminal { discipline, slaves, .. } => {
                    let has_bytes =
                        if end.is_master { !discipline.output.is_empty() } else { discipline.has_input() };
                    when(has_bytes, READABLE)
                        | when(discipline.room(end.is_master) > 0, POLLOUT)
                        | when(*slaves == Some(0), POLLHUP)
                }
            },
            Object::EventCounter { value, .. } => {
                when(*value > 0, READABLE) | when(*value < u64::MAX - 1, POLLOUT)
            }
            Object::Timer { expirations } => when(*expirations > 0, READABLE),
            Object::Signals(set) => when(self.pending_signals() & set != 0, READABLE),
            Object::Epoll(interests) => {
                let is_ready = watched.epolls.get(&channel).copied().unwrap_or_else(|| {
                    // Every interest is looked at, since any of them can give a watcher its next edge.
                    interests.iter().filter(|interest| self.events_for(interest, watched) != 0).count() > 0
                });
                watched.epolls.insert(channel, is_ready);
                when(is_ready, READABLE)
            }
            _ => READABLE | POLLOUT,
        };
        watched.keys.extend(key);
        events & (wanted | ALWAYS_REPORTED)
    }

    fn socket_readiness(&self, channel: Channel, watched: &mut Watched) -> u32 {
        let sockets = &self.kernel.sockets;
        let (socket, peer) = (&sockets[channel], sockets.peer_of(channel));
        if let Some(listener) = &socket.listener {
            return when(!listener.arrivals.is_empty() || socket.cannot_receive, READABLE);
        }
        let full_peer = peer.filter(|&peer| sockets.room(channel, peer) == 0);
        // Others may have filled a datagram socket's queue, and then only it knows when there is room.
        watched.keys.extend(full_peer.map(WaitKey::Channel));
        let is_unconnected = socket.kind != Kind::Datagram && socket.peer.is_none();
        when(!socket.inbox.is_empty(), READABLE)
            | when(socket.cannot_receive, READABLE | POLLRDHUP)
            | when(is_unconnected || (socket.cannot_receive && socket.cannot_send), POLLHUP)
            | when(socket.error.is_some(), POLLERR)
            | when(full_peer.is_none(), POLLOUT)
    }

    /// Returns when the call should report what it found; until then it waits and is tried again.
    pub(super) fn await_events(
        &mut self,
        found: bool,
        watched: Watched,
        deadline: Cycle,
    ) -> Result<(), Stop> {
        if !found && (deadline > self.now() || self.kernel.has_signal(self.tid)) {
            return Err(Wait::on(watched.keys, OnSignal::Fail).until(deadline).into());
        }
        // A guest that never waits must still get to see its input.
        let stream = |key| if let WaitKey::HostInput(channel) = key { Some(channel) } else { None };
        let streams: Vec<_> = watched.keys.into_iter().filter_map(stream).collect();
        if !streams.is_empty() && self.kernel.probe_input(streams) {
            return Err(self.retry_after_commit().until(deadline).into());
        }
        Ok(())
    }

    pub(super) fn poll(&mut self, entries: VirtAddr, count: u32, timeout: i32) -> CallResult {
        self.poll_until(entries, count, self.deadline(from_milliseconds(timeout)))
    }

    pub(super) fn ppoll(
        &mut self,
        entries: VirtAddr,
        count: u32,
        timeout: VirtAddr,
        mask: VirtAddr,
        size: u64,
    ) -> CallResult {
        let duration = self.read_timeout(timeout)?;
        self.use_wait_mask(mask, size)?;
        let deadline = self.deadline(duration);
        let result = self.poll_until(entries, count, deadline);
        self.report_time_left(&result, timeout, timespec(self.time_until(deadline)));
        result
    }

    /// As in Linux, a time-out that cannot be written back is no error.
    fn report_time_left(&mut self, result: &CallResult, address: VirtAddr, left: [u64; 2]) {
        if result.is_ok() || self.kernel.has_signal(self.tid) {
            _ = self.write_optional(address, &left);
        }
    }

    fn poll_until(&mut self, entries: VirtAddr, count: u32, deadline: Cycle) -> CallResult {
        require(u64::from(count) <= self.process().limit(RLIMIT_NOFILE), Errno::EINVAL)?;
        let mut watched = Watched::default();
        let mut results = Vec::new();
        for address in (0..u64::from(count)).map(|index| entries + 8 * index) {
            let [a, b, c, d, low, high] = self.read_array(address)?;
            let (fd, wanted) = (Fd::from_le_bytes([a, b, c, d]), u16::from_le_bytes([low, high]));
            let events = match self.channel(fd) {
                Ok(channel) => self.readiness(channel, wanted.into(), &mut watched),
                Err(_) if fd < 0 => 0,
                Err(_) => POLLNVAL,
            };
            results.push((address + 6, events as u16));
        }
        let ready = results.iter().filter(|&&(_, events)| events != 0).count();
        self.await_events(ready > 0, watched, deadline)?;
        for (address, events) in results {
            self.write_bytes(address, &events.to_le_bytes())?;
        }
        Ok(ready as u64)
    }

    pub(super) fn select(
        &mut self,
        count: i32,
        read: VirtAddr,
        write: VirtAddr,
        except: VirtAddr,
        timeout: VirtAddr,
    ) -> CallResult {
        let carry = |[seconds, micros]: [u64; 2]| match micros as i64 {
            ..0 => [seconds, micros],
            _ => [seconds.wrapping_add(micros / 1_000_000), micros % 1_000_000],
        };
        let duration = self.read_optional(timeout)?.map(carry).map(from_timeval).transpose()?;
        let deadline = self.deadline(duration);
        let result = self.select_until(count, [read, write, except], deadline);
        self.report_time_left(&result, timeout, timeval(self.time_until(deadline)));
        result
    }

    /// `mask` points to the mask's address and size.
    pub(super) fn pselect(
        &mut self,
        count: i32,
        read: VirtAddr,
        write: VirtAddr,
        except: VirtAddr,
        timeout: VirtAddr,
        mask: VirtAddr,
    ) -> CallResult {
        let duration = self.read_timeout(timeout)?;
        if let Some([mask, size]) = self.read_optional(mask)? {
            self.use_wait_mask(VirtAddr(mask), size)?;
        }
        let deadline = self.deadline(duration);
        let result = self.select_until(count, [read, write, except], deadline);
        self.report_time_left(&result, timeout, timespec(self.time_until(deadline)));
        result
    }

    fn select_until(&mut self, count: i32, sets: [VirtAddr; 3], deadline: Cycle) -> CallResult {
        // Linux stops at the end of its table, so programs get away with a count beyond their sets.
        let table = self.table().get_max().map_or(0, |&(fd, _)| fd as u64 + 1);
        let count = u64::try_from(count).or(Err(Errno::EINVAL))?.min(table.max(FD_SETSIZE));
        let mut watched = Watched::default();
        let mut results = Vec::new();
        for (set, (wanted, accepted)) in
            sets.into_iter().zip(SELECT_EVENTS).filter(|&(set, _)| set != VirtAddr(0))
        {
            for first in (0..count).step_by(64) {
                let [asked] = self.read_words(set + first / 8)?;
                let mut ready: u64 = 0;
                for bit in (0..64.min(count - first)).filter(|bit| asked >> bit & 1 != 0) {
                    let channel = self.channel((first + bit) as Fd)?;
                    ready |= u64::from(self.readiness(channel, wanted, &mut watched) & accepted != 0) << bit;
                }
                results.push((set + first / 8, ready));
            }
        }
        let ready: u32 = results.iter().map(|(_, word)| word.count_ones()).sum();
        self.await_events(ready > 0, watched, deadline)?;
        for (address, word) in results {
            self.write_words(address, &[word])?;
        }
        Ok(ready.into())
    }
}
