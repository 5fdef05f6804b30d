//! Packets to and from gdb, and its Ctrl-C.

use std::io::{self, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::machine::Error;

/// gdb fetches the program and its libraries through this.
pub const PACKET_SIZE: usize = 1 << 16;

const CTRL_C: u8 = 3;

pub struct Connection {
    /// `None` once gdb has gone.
    stream: Option<BufReader<TcpStream>>,
    pub acknowledges: bool,
    /// A Ctrl-C has come, whether the guest was running or not, and no stop has answered it yet.
    pub is_interrupted: bool,
    last_sent: Vec<u8>,
}

pub fn hex(bytes: &[u8]) -> String {
    let digit = |value: u8| char::from(b"0123456789abcdef"[usize::from(value)]);
    bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]).collect()
}

pub fn from_hex(text: &str) -> Option<Vec<u8>> {
    (0..text.len()).step_by(2).map(|index| u8::from_str_radix(text.get(index..index + 2)?, 16).ok()).collect()
}

pub fn number(text: &str) -> Option<u64> {
    u64::from_str_radix(text, 16).ok()
}

/// Exactly `N` numbers, with commas between.
pub fn numbers<const N: usize>(text: &str) -> Option<[u64; N]> {
    text.split(',').map(number).collect::<Option<Vec<_>>>()?.try_into().ok()
}

/// Up to `length` bytes from `offset`, and no more than fit a packet once escaped.
pub fn part(bytes: &[u8], offset: u64, length: u64) -> &[u8] {
    let rest = bytes.get(offset as usize..).unwrap_or_default();
    &rest[..rest.len().min(length as usize).min(PACKET_SIZE / 2 - 16)]
}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().copied().fold(0, u8::wrapping_add)
}

impl Connection {
    /// Waits for gdb on the loopback interface. With port 0, `announce` is told the one chosen.
    pub fn accept(port: u16, announce: fn(String)) -> Result<Connection, Error> {
        let connect = || -> io::Result<TcpStream> {
            // Whoever connects can read the guest's memory, so only this machine may.
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
            announce(format!("waiting for gdb: target remote {}", listener.local_addr()?));
            let (stream, _) = listener.accept()?;
            stream.set_nodelay(true).map(|()| stream)
        };
        let stream = connect().map_err(|error| {
            Error::new(format!(
                "cannot wait for gdb on port {port}: {error}; give -g another port, or 0 for any"
            ))
        })?;
        let stream = Some(BufReader::new(stream));
        Ok(Connection { stream, acknowledges: true, is_interrupted: false, last_sent: Vec::new() })
    }

    pub fn close(&mut self) {
        self.stream = None;
    }

    fn stream(&mut self) -> io::Result<&mut BufReader<TcpStream>> {
        self.stream.as_mut().ok_or(io::ErrorKind::NotConnected.into())
    }

    fn read(&mut self) -> io::Result<u8> {
        let mut byte = [0];
        self.stream()?.read_exact(&mut byte).map(|()| byte[0])
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream()?.get_mut().write_all(bytes)
    }

    fn read_between_packets(&mut self) -> io::Result<u8> {
        let byte = self.read()?;
        self.is_interrupted |= byte == CTRL_C;
        if byte == b'-' && self.acknowledges {
            self.write(&self.last_sent.clone())?;
        }
        Ok(byte)
    }

    /// Whether gdb has sent a Ctrl-C, or has gone. For while the guest runs.
    pub fn wants_attention(&mut self) -> bool {
        while !self.is_interrupted {
            let Some(stream) = &self.stream else { break };
            let mut socket = [PollFd::new(stream.get_ref(), PollFlags::IN)];
            if stream.buffer().is_empty() && poll(&mut socket, Some(&Timespec::default())) != Ok(1) {
                return false;
            } else if self.read_between_packets().is_err() {
                break;
            }
        }
        true
    }

    /// Waits for a packet. We take none of those that hold binary data.
    pub fn receive(&mut self) -> io::Result<String> {
        loop {
            while self.read_between_packets()? != b'$' {}
            let mut body = Vec::new();
            while let byte = self.read()?
                && byte != b'#'
            {
                body.push(byte);
                if body.len() > PACKET_SIZE {
                    return Err(io::Error::other(format!("a packet is over {PACKET_SIZE} bytes long")));
                }
            }
            let sum = [self.read()?, self.read()?];
            let is_whole = sum.eq_ignore_ascii_case(hex(&[checksum(&body)]).as_bytes());
            if self.acknowledges {
                self.write(if is_whole { b"+" } else { b"-" })?;
            }
            if is_whole || !self.acknowledges {
                return Ok(String::from_utf8_lossy(&body).into_owned());
            }
        }
    }

    pub fn send(&mut self, body: &[u8]) -> io::Result<()> {
        let mut packet = vec![b'$'];
        for &byte in body {
            match byte {
                b'#' | b'$' | b'}' | b'*' => packet.extend([b'}', byte ^ 0x20]),
                _ => packet.push(byte),
            }
        }
        packet.extend(format!("#{:02x}", checksum(&packet[1..])).bytes());
        self.write(&packet)?;
        self.last_sent = packet;
        Ok(())
    }
}
