//! Copying to and from the guest. Every byte costs log space, so none is touched without need.

use reptfd_isa::Access;

use crate::linux::Stream;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::record::Record;
use crate::linux::entry::Entry;
use crate::linux::time::clock::from_timespec;
use crate::units::{SpaceId, VirtAddr};

/// The most that one call transfers, as in Linux.
const TRANSFER_LIMIT: u64 = 0x7fff_f000;
const VECTOR_LIMIT: u64 = 1024;

/// Strings are read in aligned pieces of this size, which never reach into the next line or page.
const STRING_PIECE: u64 = 32;

/// The guest memory that one read or write names, in order.
pub struct Buffers(Vec<(VirtAddr, u64)>);

impl Buffers {
    pub fn one(address: VirtAddr, length: u64) -> Buffers {
        Buffers(vec![(address, length.min(TRANSFER_LIMIT))])
    }

    pub fn length(&self) -> u64 {
        self.0.iter().map(|&(_, length)| length).sum()
    }

    /// The pieces that hold `length` bytes after the first `skip`.
    fn pieces(&self, mut skip: u64, mut length: u64) -> impl Iterator<Item = (VirtAddr, usize)> {
        self.0.iter().filter_map(move |&(address, size)| {
            let skipped = skip.min(size);
            let taken = length.min(size - skipped);
            skip -= skipped;
            length -= taken;
            (taken > 0).then_some((address + skipped, taken as usize))
        })
    }
}

impl Entry<'_> {
    /// Checks that the bytes allow `access`, and reads in the pages that they lack.
    fn prepare(
        &mut self,
        space: SpaceId,
        address: VirtAddr,
        length: usize,
        access: Access,
    ) -> Result<(), Errno> {
        let denied = self.port.memory().mappings(space).first_denied(address, length as u64, access);
        require(denied.is_none(), Errno::EFAULT)?;
        self.page_in(space, address, length as u64)
    }

    pub fn read_into(&mut self, address: VirtAddr, bytes: &mut [u8]) -> Result<(), Errno> {
        // A copy that fails touches nothing, and few do.
        if self.port.read(address, bytes).is_err() {
            self.prepare(self.port.space(), address, bytes.len(), Access::Load)?;
            self.port.read(address, bytes)?;
        }
        Ok(())
    }

    pub fn write_in(&mut self, space: SpaceId, address: VirtAddr, bytes: &[u8]) -> Result<(), Errno> {
        if !bytes.is_empty() && self.port.write_in(space, address, bytes).is_err() {
            self.prepare(space, address, bytes.len(), Access::Store)?;
            self.port.write_in(space, address, bytes)?;
        }
        Ok(())
    }

    pub fn read_array<const N: usize>(&mut self, address: VirtAddr) -> Result<[u8; N], Errno> {
        let mut bytes = [0; N];
        self.read_into(address, &mut bytes)?;
        Ok(bytes)
    }

    pub fn read_u32(&mut self, address: VirtAddr) -> Result<u32, Errno> {
        self.read_array(address).map(u32::from_le_bytes)
    }

    pub fn read_words<const N: usize>(&mut self, address: VirtAddr) -> Result<[u64; N], Errno> {
        let mut words = [[0; 8]; N];
        self.read_into(address, words.as_flattened_mut())?;
        Ok(words.map(u64::from_le_bytes))
    }

    /// Like `read_words`, where a null address means "not given".
    pub fn read_optional<const N: usize>(&mut self, address: VirtAddr) -> Result<Option<[u64; N]>, Errno> {
        (address != VirtAddr(0)).then(|| self.read_words(address)).transpose()
    }

    /// A `timespec` in nanoseconds, where a null address means "wait for ever".
    pub fn read_timeout(&mut self, address: VirtAddr) -> Result<Option<u64>, Errno> {
        self.read_optional(address)?.map(from_timespec).transpose()
    }

    /// The bytes before the NUL, or the first `limit` if there are that many.
    pub fn read_string(&mut self, address: VirtAddr, limit: usize) -> Result<Vec<u8>, Errno> {
        let mut string = Vec::new();
        while string.len() < limit {
            let next = address + string.len() as u64;
            let mut piece = [0; STRING_PIECE as usize];
            let size = ((STRING_PIECE - next.0 % STRING_PIECE) as usize).min(limit - string.len());
            self.read_into(next, &mut piece[..size])?;
            let end = piece[..size].iter().position(|&byte| byte == 0);
            string.extend_from_slice(&piece[..end.unwrap_or(size)]);
            if end.is_some() {
                break;
            }
        }
        Ok(string)
    }

    pub fn write_bytes(&mut self, address: VirtAddr, bytes: &[u8]) -> Result<(), Errno> {
        self.write_in(self.port.space(), address, bytes)
    }

    pub fn write_u32(&mut self, address: VirtAddr, value: u32) -> Result<(), Errno> {
        self.write_bytes(address, &value.to_le_bytes())
    }

    pub fn write_words(&mut self, address: VirtAddr, words: &[u64]) -> Result<(), Errno> {
        self.write_bytes(address, &Record::default().words(words).0)
    }

    /// Like `write_words`, where a null address means "not wanted".
    pub fn write_optional(&mut self, address: VirtAddr, words: &[u64]) -> Result<(), Errno> {
        if address == VirtAddr(0) { Ok(()) } else { self.write_words(address, words) }
    }

    /// Reads an array of `struct iovec`.
    pub fn read_vector(&mut self, address: VirtAddr, count: u64) -> Result<Buffers, Errno> {
        require(count <= VECTOR_LIMIT, Errno::EINVAL)?;
        let mut room = TRANSFER_LIMIT;
        let pieces = (0..count).map(|index| {
            let [base, length] = self.read_words(address + 16 * index)?;
            require(length as i64 >= 0, Errno::EINVAL)?;
            let length = length.min(room);
            room -= length;
            Ok((VirtAddr(base), length))
        });
        pieces.collect::<Result<_, _>>().map(Buffers)
    }

    /// How many bytes of `buffers` come before the first that does not allow `access`.
    pub fn accessible_length(&self, buffers: &Buffers, access: Access) -> u64 {
        let mut total = 0;
        for &(address, length) in &buffers.0 {
            let denied = self.port.mappings().first_denied(address, length, access);
            let allowed = denied.map_or(length, |denied| denied - address);
            if let Some(end) = self.first_past_the_end(address, allowed).or(denied) {
                return total + (end - address);
            }
            total += length;
        }
        total
    }

    pub fn scatter(&mut self, buffers: &Buffers, skip: u64, mut bytes: &[u8]) -> Result<(), Errno> {
        for (address, size) in buffers.pieces(skip, bytes.len() as u64) {
            self.write_bytes(address, &bytes[..size])?;
            bytes = &bytes[size..];
        }
        Ok(())
    }

    /// `output` is the inherited stream that the bytes are for, if they are for one.
    pub fn gather(
        &mut self,
        buffers: &Buffers,
        skip: u64,
        length: u64,
        output: Option<Stream>,
    ) -> Result<Vec<u8>, Errno> {
        let mut bytes = Vec::new();
        for (address, size) in buffers.pieces(skip, length) {
            let start = bytes.len();
            bytes.resize(start + size, 0);
            match output {
                Some(stream) => {
                    self.page_in(self.space(), address, size as u64)?;
                    self.port.read_output(stream, address, &mut bytes[start..])?;
                }
                None => self.read_into(address, &mut bytes[start..])?,
            }
        }
        Ok(bytes)
    }
}
