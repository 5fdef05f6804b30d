//! What a hook can see of the memory system from the core that it watches.

use super::{CoreBus, Message, MessageKind};
use crate::cpu::{Inspect, Peek, Sent};
use crate::memory::Mappings;
use crate::units::VirtAddr;

impl Peek for CoreBus<'_> {
    fn mappings(&self) -> &Mappings {
        self.chip.memory(self.seat.group).mappings()
    }

    fn look(&self, address: VirtAddr, bytes: &mut [u8]) {
        self.chip.peek(self.seat.group, address, bytes);
    }
}

impl Inspect for CoreBus<'_> {
    fn poke(&mut self, position: u64, address: VirtAddr, bytes: &[u8]) {
        self.chip.write(self.seat, position, address, bytes);
    }

    fn keep_messages(&mut self, keep: bool) {
        self.chip.glitches.keep_messages(keep);
    }

    fn take_messages(&mut self, messages: &mut Vec<Sent>) {
        let kept = self.chip.glitches.kept.iter_mut().flat_map(|kept| kept.drain(..));
        messages.extend(kept.map(|Message { kind, line, seat }| Sent {
            kind: MessageKind::ALL[kind as usize].0,
            line,
            core: seat.core,
        }));
    }
}
