//! What a core remembers between an `ll` and its `sc`.
//!
//! While the line is in the L1, its *link* is lost with the line, so an invalidation that goes
//! astray leaves it standing. Once the line has left, the *reservation* tells whether another core
//! has stored to it. That depends only on the order of conflicting accesses, and not on evictions,
//! so both groups find the same answer without a log.
//!
//! A change of mapping that takes the page away ends the reservation, as the interrupt that shoots a
//! TLB entry down would. That is ordered against every core, so again the groups agree.

use super::conflict::Search;
use super::group::GroupState;
use crate::cpu::Link;
use crate::memory::{ADDRESS_LIMIT, SpaceAddr};
use crate::units::{CoreId, LineAddr};

/// It names the line by its home, which a copy on write does not change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reservation {
    home: SpaceAddr,
    /// The line as the `ll` named it, which in shared memory is not its home.
    named: SpaceAddr,
    state: State,
    /// The line, for as long as it stays in the L1.
    link: Option<LineAddr>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    Unused,
    Intact,
    /// By that core's step at that position.
    Broken(CoreId, u64),
    /// A rollback has emptied the caches.
    Forgotten,
}

impl Reservation {
    pub fn forgotten() -> Reservation {
        Reservation { state: State::Forgotten, ..Reservation::default() }
    }

    /// The bits that a fault can flip: whether it is valid, then the address above the line's offset.
    pub fn width(line: u64) -> u64 {
        1 + u64::from((ADDRESS_LIMIT / line).ilog2())
    }

    #[inline]
    pub fn lose_line(&mut self, line: LineAddr) {
        self.link.take_if(|link| *link == line);
    }

    pub fn is_unused(&self) -> bool {
        self.state == State::Unused
    }

    /// Whether the link stands, if at all, for a line that nobody else has stored to.
    pub fn is_sound(&self) -> bool {
        self.link.is_none() || self.state == State::Intact
    }
}

impl GroupState {
    pub fn set_link(&mut self, core: CoreId, named: SpaceAddr, home: SpaceAddr, line: LineAddr) {
        self.reserving |= core.bit();
        self.cores[core.index()].reservation =
            Reservation { home, named, state: State::Intact, link: Some(line) };
    }

    pub fn clear_link(&mut self, core: CoreId) {
        self.reserving &= !core.bit();
        let reservation = &mut self.cores[core.index()].reservation;
        (reservation.state, reservation.link) = (State::Unused, None);
    }

    /// For `core`'s `sc` at `position`. With no `home`, its page has never been touched.
    pub fn take_link(
        &mut self,
        core: CoreId,
        position: u64,
        named: SpaceAddr,
        home: Option<SpaceAddr>,
    ) -> Link {
        let reservation = self.cores[core.index()].reservation;
        self.clear_link(core);
        match reservation.state {
            State::Forgotten => Link::Lapsed,
            _ if named != reservation.named || home != Some(reservation.home) => Link::Absent,
            State::Unused => Link::Absent,
            State::Broken(storer, stored_at) if reservation.link.is_none() => {
                // A failed `sc` makes no access, yet the replay's must follow the store as well.
                self.cam.follow(Search { core, position, is_store: false }, storer, stored_at);
                Link::Broken
            }
            State::Intact | State::Broken(..) => Link::Held,
        }
    }

    /// `core`'s step at `position` is about to store to the line at `home`.
    #[inline]
    pub fn break_reservations(&mut self, core: CoreId, position: u64, home: SpaceAddr) {
        for other in CoreId::each(self.reserving & !core.bit()) {
            let reservation = &mut self.cores[other.index()].reservation;
            if (reservation.home, reservation.state) == (home, State::Intact) {
                reservation.state = State::Broken(core, position);
            }
        }
    }

    /// After a change of mapping: ends those whose pages have gone, or that `is_replaced` says are others now.
    /// An `ll` has touched its page in both groups, so neither answer depends on other cores' loads.
    pub fn end_reservations(&mut self, is_replaced: impl Fn(SpaceAddr) -> bool) {
        for core in CoreId::each(self.reserving) {
            let Reservation { named, state, .. } = self.cores[core.index()].reservation;
            let has_gone = || self.memory.translate(named.space(), named.address()).is_none();
            if state != State::Forgotten && (is_replaced(named) || has_gone()) {
                self.clear_link(core);
            }
        }
    }

    /// The links of a page that has been copied are to lines that its stores no longer go to.
    pub fn unlink_page(&mut self, page: SpaceAddr) {
        for reservation in self.cores.iter_mut().map(|caches| &mut caches.reservation) {
            if reservation.home.page() == page && reservation.state == State::Intact {
                reservation.link = None;
            }
        }
    }

    /// `bits` are numbered as by `Reservation::width`.
    pub fn flip_reservation(&mut self, core: CoreId, bits: u64, line: u64) {
        self.reserving |= core.bit();
        let reservation = &mut self.cores[core.index()].reservation;
        reservation.home.0 ^= (bits >> 1) * line;
        reservation.link = None;
        if bits & 1 != 0 {
            reservation.state =
                if reservation.state == State::Intact { State::Unused } else { State::Intact };
        }
    }
}
