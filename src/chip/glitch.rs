//! Messages that do not arrive as they were sent. A glitch waits for the next message it can strike.

use std::collections::BTreeSet;
use std::ops::Range;

use super::coherence::Transaction;
use super::protocol::Unanswered;
use super::retry::Packet;
use super::{Chip, Message, MessageKind, Store};
use crate::ecc::Reading;
use crate::settings::{LinkProtection, Settings};
use crate::units::{CoreId, Cycle, Group, LineAddr, SpaceId, VirtAddr};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mishap {
    /// Flips `count` adjacent bits, from `bit`, of a line on the network.
    Corrupt {
        bit: u64,
        count: u64,
    },
    /// The same, to a line inside a memory controller.
    CorruptInController {
        bit: u64,
        count: u64,
    },
    Drop,
    /// Delivers to another core or bank, chosen by `draw`. A bank does not store the address bits
    /// that select it, so it takes the message to be about a line of its own.
    Misroute {
        draw: u64,
    },
    /// Delivers to the same core of the other group, or to a bank as one of the other group's.
    Cross,
    /// Delays a writeback until the next answer for its line has overtaken it.
    Reorder,
}

#[derive(Clone, Copy, Debug)]
pub struct Glitch {
    /// The caller's name for it.
    pub id: usize,
    pub mishap: Mishap,
    pub group: Group,
    pub core: Option<CoreId>,
    pub address: Option<(SpaceId, VirtAddr)>,
    pub kind: Option<MessageKind>,
}

#[derive(Clone, Default)]
pub struct Glitches {
    /// Set while messages are waited for, delayed or kept, so that a healthy chip tests one flag.
    active: bool,
    waiting: Vec<Glitch>,
    delayed: Vec<(Message, Vec<u8>)>,
    struck: Vec<(usize, Message, Cycle)>,
    just_delayed: Option<Message>,
    /// What sending a message again takes, on a network that does.
    retry_cycles: Option<u64>,
    /// The cycles that the miss in progress has lost that way.
    delay: u64,
    /// Every timed message, while a core is watched.
    pub(super) kept: Option<Vec<Message>>,
}

impl Glitches {
    pub fn new(settings: &Settings) -> Glitches {
        let retry_cycles =
            (settings.link_protection == LinkProtection::Retry).then_some(settings.retry_cycles);
        Glitches { retry_cycles, ..Glitches::default() }
    }

    pub fn take_delay(&mut self) -> u64 {
        let delay = std::mem::take(&mut self.delay);
        self.update();
        delay
    }

    #[inline(always)]
    pub fn is_quiet(&self) -> bool {
        !self.active
    }

    pub fn drop_in_flight(&mut self) {
        self.delayed.clear();
        self.update();
    }

    /// Whether the writeback that was just transmitted is still on its way.
    pub fn holds_back(&mut self, writeback: Message) -> bool {
        self.just_delayed.take() == Some(writeback)
    }

    /// The delayed writeback, if any, that an answer for `line` has now overtaken.
    pub fn overtaken_by(&mut self, group: Group, line: LineAddr) -> Option<(Message, Vec<u8>)> {
        let index =
            self.delayed.iter().position(|(late, _)| (late.seat.group, late.line) == (group, line))?;
        let late = self.delayed.remove(index);
        self.update();
        Some(late)
    }

    pub(super) fn keep_messages(&mut self, keep: bool) {
        self.kept = keep.then(Vec::new);
        self.update();
    }

    fn update(&mut self) {
        self.active =
            !self.waiting.is_empty() || !self.delayed.is_empty() || self.kept.is_some() || self.delay != 0;
    }
}

/// Flips up to `count` bits from `first`, stopping at the end.
pub fn flip(bytes: &mut [u8], first: u64, count: u64) {
    for bit in first..(first + count).min(8 * bytes.len() as u64) {
        bytes[bit as usize / 8] ^= 1 << (bit % 8);
    }
}

impl Chip {
    pub fn arm(&mut self, glitch: Glitch) {
        self.glitches.waiting.push(glitch);
        self.glitches.update();
    }

    /// The message that glitch `id` struck, and when, if it has.
    pub fn take_struck(&mut self, id: usize) -> Option<(Message, Cycle)> {
        let (_, message, time) = self.glitches.struck.extract_if(.., |struck| struck.0 == id).next()?;
        Some((message, time))
    }

    /// Whether a message is delayed somewhere in the network.
    pub fn has_delayed_messages(&self) -> bool {
        !self.glitches.delayed.is_empty()
    }

    #[inline(always)]
    pub(super) fn transmit(
        &mut self,
        miss: &Transaction,
        message: &mut Message,
        bytes: &mut [u8],
    ) -> Result<(), Unanswered> {
        match miss.time {
            Some(time) if self.glitches.active => self.meet_glitches(Cycle(time), message, bytes),
            _ => Ok(()),
        }
    }

    #[cold]
    fn meet_glitches(
        &mut self,
        time: Cycle,
        message: &mut Message,
        bytes: &mut [u8],
    ) -> Result<(), Unanswered> {
        use MessageKind::{Data, MemoryRead, MemoryWrite, Request, Writeback};
        if let Some(kept) = &mut self.glitches.kept {
            kept.push(*message);
        }
        let Message { kind, line, seat } = *message;
        let in_controller = matches!(kind, MemoryRead | MemoryWrite);
        let to_bank = matches!(kind, Request | Writeback);
        let destinations =
            if to_bank { self.uncore.banks() } else { self.group(seat.group).cores.len() } as u64;
        let can_strike = |glitch: &Glitch| {
            let applies = match glitch.mishap {
                Mishap::Corrupt { .. } => matches!(kind, Data | Writeback),
                Mishap::CorruptInController { .. } => in_controller,
                Mishap::Drop => !in_controller,
                Mishap::Misroute { .. } => !in_controller && destinations > 1,
                Mishap::Cross => !in_controller && self.groups.iter().all(|group| !group.cores.is_empty()),
                Mishap::Reorder => kind == Writeback,
            };
            applies
                && glitch.group == seat.group
                && glitch.core.is_none_or(|core| core == seat.core)
                && glitch
                    .address
                    .is_none_or(|(space, address)| self.line_at(seat.group, space, address) == Some(line))
                && glitch.kind.is_none_or(|wanted| wanted == kind)
        };
        let Some(index) = self.glitches.waiting.iter().position(can_strike) else { return Ok(()) };
        let glitch = self.glitches.waiting.remove(index);
        self.ask_every_cam();
        self.glitches.struck.push((glitch.id, *message, time));
        let (sent, sequence) = (*message, time.0 as u8);
        let mut packet = Packet::new(sent, sequence, bytes);
        match glitch.mishap {
            Mishap::Corrupt { bit, count } => flip(&mut packet.bytes, bit, count),
            Mishap::CorruptInController { bit, count } => {
                self.corrupt_in_controller(sent, &mut packet.bytes, bit..bit + count)
            }
            Mishap::Misroute { draw } => {
                let offset = 1 + draw % (destinations - 1);
                if to_bank {
                    message.line.0 ^= offset * self.line;
                } else {
                    message.seat.core.0 = ((u64::from(seat.core.0) + offset) % destinations) as u8;
                }
            }
            Mishap::Cross => message.seat.group = seat.group.other(),
            Mishap::Reorder | Mishap::Drop => {}
        }
        // One that is overtaken arrives when the receiver has asked for it again, and moved on.
        let expected = sequence.wrapping_add((glitch.mishap == Mishap::Reorder).into());
        let is_intact = glitch.mishap != Mishap::Drop && packet.is_accepted(*message, expected);
        let mut outcome = Ok(());
        match (self.glitches.retry_cycles, glitch.mishap) {
            (Some(cycles), _) if !is_intact && !in_controller => {
                (*message, self.glitches.delay) = (sent, self.glitches.delay + cycles);
                self.group(seat.group).findings.statistics.retransmitted += 1;
            }
            (_, Mishap::Reorder) => {
                self.glitches.delayed.push((sent, packet.bytes));
                self.glitches.just_delayed = Some(sent);
            }
            (_, Mishap::Drop) => outcome = Err(Unanswered),
            (_, Mishap::Cross) => outcome = self.decode_group(sent, message),
            _ => bytes.copy_from_slice(&packet.bytes),
        }
        self.glitches.update();
        outcome
    }

    /// The receiver of a message that has crossed decodes its group, and throws it away if that is in doubt.
    fn decode_group(&mut self, sent: Message, received: &mut Message) -> Result<(), Unanswered> {
        let layout = self.codes.group_in_message();
        if !layout.has_code() {
            return Ok(());
        }
        let name = self.name_of(sent.seat.group, sent.line);
        let findings = &mut self.group(sent.seat.group).findings;
        match layout.read(&BTreeSet::from([0])) {
            Reading::Clean => {}
            Reading::Corrected => {
                findings.statistics.corrected += 1;
                *received = sent;
            }
            Reading::Reported => {
                findings.report(format!("the group of the {} message for line {name}", sent.kind));
                return Err(Unanswered);
            }
        }
        Ok(())
    }

    /// A line keeps memory's check bits as far as the bank, and is decoded as it leaves the controller.
    fn corrupt_in_controller(
        &mut self,
        Message { line, seat, .. }: Message,
        bytes: &mut [u8],
        bits: Range<u64>,
    ) {
        let (layout, mut flipped) = (self.layout(Store::Dram, seat.group), BTreeSet::new());
        if !layout.has_code() {
            return flip(bytes, bits.start, bits.end - bits.start);
        }
        for bit in layout.strike(&mut flipped, bits) {
            flip(bytes, bit, 1);
        }
        let (name, findings) = (self.name_of(seat.group, line), &mut self.group(seat.group).findings);
        match layout.read(&flipped) {
            Reading::Clean => {}
            Reading::Corrected => findings.statistics.corrected += 1,
            Reading::Reported => findings.report(format!("line {name} in a memory controller")),
        }
    }
}
