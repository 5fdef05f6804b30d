//! A network that resends what does not arrive intact, as `noc.protection=retry` asks.
//!
//! Each packet has its destination, a sequence number and a CRC of it all. A receiver takes only the
//! next packet in sequence that is addressed to it and whose CRC holds. The sender keeps a copy until it
//! is acknowledged, and sends that again if it is not. Only a packet that has been struck is built here.

use super::Message;

#[derive(Clone)]
pub struct Packet {
    /// The header says where it is meant to go.
    message: Message,
    sequence: u8,
    pub bytes: Vec<u8>,
    crc: u32,
}

impl Packet {
    pub fn new(message: Message, sequence: u8, bytes: &[u8]) -> Packet {
        let mut packet = Packet { message, sequence, bytes: bytes.to_vec(), crc: 0 };
        packet.crc = packet.checksum();
        packet
    }

    fn checksum(&self) -> u32 {
        let Message { kind, line, seat } = self.message;
        let header = [kind as u8, seat.group as u8, seat.core.0, self.sequence];
        crc32c::crc32c(&[&header[..], &line.0.to_le_bytes(), &self.bytes].concat())
    }

    /// Whether a receiver takes it, if it comes there as `delivered` and `expected` is next in sequence.
    pub fn is_accepted(&self, delivered: Message, expected: u8) -> bool {
        self.crc == self.checksum() && self.message == delivered && self.sequence == expected
    }
}
