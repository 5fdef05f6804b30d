//! From an address to a file and line, by the DWARF information of whatever is mapped there.

use addr2line::gimli::{self, Dwarf, EndianSlice, LittleEndian};
use goblin::elf::Elf;
use goblin::elf::section_header::SHF_COMPRESSED;

use crate::cpu::Peek;
use crate::memory::Mappings;
use crate::symbols::{Names, Symbols};
use crate::units::VirtAddr;

/// One function that an instruction belongs to.
pub struct SourceFrame {
    pub function: Option<String>,
    /// As `file:line`.
    pub line: Option<String>,
}

/// A section's address and bytes. One that is missing or compressed is empty.
pub fn section<'a>(elf: &Elf<'_>, file: &'a [u8], name: &str) -> (u64, &'a [u8]) {
    let found = elf.section_headers.iter().find_map(|header| {
        let is_it = elf.shdr_strtab.get_at(header.sh_name) == Some(name);
        let range =
            header.file_range().filter(|_| is_it && header.sh_flags & u64::from(SHF_COMPRESSED) == 0)?;
        Some((header.sh_addr, file.get(range)?))
    });
    found.unwrap_or_default()
}

/// The functions at `address`, from the innermost inlined one to the real one.
pub fn frames_at(address: VirtAddr, memory: &dyn Peek, names: &Names) -> Vec<SourceFrame> {
    frames_in(&names.file_at(address, memory), address, memory.mappings())
}

/// The line of one file's code at `address`, as `file:line`.
pub fn line_at(address: VirtAddr, symbols: &Symbols, mappings: &Mappings) -> Option<String> {
    frames_in(symbols, address, mappings).into_iter().next()?.line
}

fn frames_in(symbols: &Symbols, address: VirtAddr, mappings: &Mappings) -> Vec<SourceFrame> {
    let look_up = || {
        let (elf, bias) = symbols.loaded(mappings)?;
        let load = |id: gimli::SectionId| {
            Ok::<_, gimli::Error>(EndianSlice::new(section(&elf, symbols.file(), id.name()).1, LittleEndian))
        };
        let context = addr2line::Context::from_dwarf(Dwarf::load(load).ok()?).ok()?;
        let mut frames = context.find_frames(address.0.wrapping_sub(bias)).skip_all_loads().ok()?;
        let own = |frame: addr2line::Frame<'_, _>| SourceFrame {
            function: frame.function.and_then(|name| Some(name.demangle().ok()?.into_owned())),
            line: frame.location.and_then(|at| Some(format!("{}:{}", at.file?, at.line?))),
        };
        Some(std::iter::from_fn(|| frames.next().ok()?).map(own).collect())
    };
    look_up().unwrap_or_default()
}

/// As in `0x120003ca0 <main+0x10> at race.c:7`.
pub fn describe(address: VirtAddr, memory: &dyn Peek, names: &Names) -> String {
    let line = frames_at(address, memory, names).into_iter().next().and_then(|frame| frame.line);
    names.describe(address, memory) + &line.map_or(String::new(), |line| format!(" at {line}"))
}
