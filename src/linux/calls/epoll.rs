//! epoll, level-triggered, edge-triggered and one-shot.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::poll::{Watched, from_milliseconds};
use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::flags::O_CLOEXEC;
use crate::linux::files::descriptors::{Fd, Interest, Object};
use crate::linux::tasks::ids::{Channel, WaitKey};
use crate::units::VirtAddr;

const EPOLL_CTL_ADD: u32 = 1;
const EPOLL_CTL_DEL: u32 = 2;
const EPOLL_CTL_MOD: u32 = 3;

const EPOLLOUT: u32 = 0x4;
/// In `poll`, MIPS gives this the number of `POLLOUT`; in epoll it has one of its own.
const EPOLLWRNORM: u32 = 0x100;
const EPOLLONESHOT: u32 = 1 << 30;
const EPOLLET: u32 = 1 << 31;

/// The most instances in a chain where each watches the next, as in Linux.
const NESTING_LIMIT: usize = 5;

/// Whether these pairs of an instance and one that it watches make a circle, or too long a chain.
fn nests_too_deeply(mut links: Vec<(Channel, Channel)>) -> bool {
    // Each pass takes the first link off every chain.
    for _ in 1..NESTING_LIMIT {
        let watched: BTreeSet<_> = links.iter().map(|&(_, inner)| inner).collect();
        links.retain(|(outer, _)| watched.contains(outer));
    }
    !links.is_empty()
}

impl Entry<'_> {
    pub(super) fn epoll_create(&mut self, flags: u32) -> CallResult {
        require(flags & !O_CLOEXEC == 0, Errno::EINVAL)?;
        self.open_internal(Object::Epoll(Arc::default()), flags)
    }

    fn interests(&mut self, epoll: Fd) -> Result<&mut Arc<Vec<Interest>>, Errno> {
        match &mut self.file_mut(epoll)?.object {
            Object::Epoll(interests) => Ok(interests),
            _ => Err(Errno::EINVAL),
        }
    }

    pub(super) fn epoll_ctl(&mut self, epoll: Fd, operation: u32, fd: Fd, event: VirtAddr) -> CallResult {
        let [events, data] = if operation == EPOLL_CTL_DEL { [0; 2] } else { self.read_words(event)? };
        let (instance, file) = (self.channel(epoll)?, self.channel(fd)?);
        let key = self.kernel.descriptors.wait_key(file, self.pid).ok_or(Errno::EPERM)?;
        let descriptors = &self.kernel.descriptors;
        require(instance != file && descriptors.is_epoll(instance), Errno::EINVAL)?;
        if operation == EPOLL_CTL_ADD && descriptors.is_epoll(file) {
            let links = descriptors.nested_epolls().chain([(instance, file)]).collect();
            require(!nests_too_deeply(links), Errno::ELOOP)?;
        }
        let interest =
            Interest { fd, file, key, events: events as u32, data, is_stirred: true, is_spent: false };
        let is_same = |known: &Interest| (known.fd, known.file) == (fd, file);
        match (operation, self.interests(epoll)?.iter().position(is_same)) {
            (EPOLL_CTL_ADD, None) => self.kernel.descriptors.add_interest(instance, interest),
            (EPOLL_CTL_ADD, Some(_)) => return Err(Errno::EEXIST.into()),
            (EPOLL_CTL_MOD, Some(index)) => {
                let known = &mut Arc::make_mut(self.interests(epoll)?)[index];
                *known = Interest { key: known.key, ..interest };
            }
            (EPOLL_CTL_DEL, Some(_)) => self.kernel.descriptors.remove_interests(instance, is_same),
            (EPOLL_CTL_MOD | EPOLL_CTL_DEL, None) => return Err(Errno::ENOENT.into()),
            _ => return Err(Errno::EINVAL.into()),
        }
        self.kernel.notify(WaitKey::Channel(instance));
        Ok(0)
    }

    pub(super) fn events_for(&self, interest: &Interest, watched: &mut Watched) -> u32 {
        if interest.is_spent {
            return 0;
        }
        let wanted = interest.events | if interest.events & EPOLLWRNORM == 0 { 0 } else { EPOLLOUT };
        let ready = self.readiness(interest.file, wanted, watched);
        let writable = if ready & EPOLLOUT == 0 { 0 } else { interest.events & (EPOLLOUT | EPOLLWRNORM) };
        let events = ready & !EPOLLOUT | writable;
        if interest.events & EPOLLET == 0 || interest.is_stirred { events } else { 0 }
    }

    pub(super) fn epoll_pwait(
        &mut self,
        epoll: Fd,
        events: VirtAddr,
        room: i32,
        timeout: i32,
        mask: VirtAddr,
        size: u64,
    ) -> CallResult {
        self.use_wait_mask(mask, size)?;
        self.epoll_wait(epoll, events, room, from_milliseconds(timeout))
    }

    pub(super) fn epoll_pwait2(
        &mut self,
        epoll: Fd,
        events: VirtAddr,
        room: i32,
        timeout: VirtAddr,
        mask: VirtAddr,
        size: u64,
    ) -> CallResult {
        let timeout = self.read_timeout(timeout)?;
        self.use_wait_mask(mask, size)?;
        self.epoll_wait(epoll, events, room, timeout)
    }

    fn epoll_wait(&mut self, epoll: Fd, address: VirtAddr, room: i32, timeout: Option<u64>) -> CallResult {
        require(room > 0, Errno::EINVAL)?;
        let interests = self.interests(epoll)?.clone();
        let mut watched = Watched::default();
        watched.keys.insert(WaitKey::Channel(self.channel(epoll)?));
        let (mut kept, mut reported, mut words) = (Vec::new(), Vec::new(), Vec::new());
        for interest in interests.iter() {
            match self.events_for(interest, &mut watched) {
                events @ 1.. if reported.len() < room as usize => {
                    words.extend([events.into(), interest.data]);
                    let is_spent = interest.events & EPOLLONESHOT != 0;
                    reported.push(Interest { is_stirred: false, is_spent, ..interest.clone() });
                }
                _ => kept.push(interest.clone()),
            }
        }
        let count = reported.len() as u64;
        self.await_events(count > 0, watched, self.deadline(timeout))?;
        self.write_words(address, &words)?;
        // Those reported go to the back, so that a small buffer starves nobody.
        *self.interests(epoll)? = Arc::new([kept, reported].concat());
        Ok(count)
    }
}
