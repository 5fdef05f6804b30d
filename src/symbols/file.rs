//! The names in one ELF file, and where a run has put them.
//!
//! Every tool takes a function's extent from here. A symbol with a size covers that many bytes. One
//! with none runs up to the next, unless it is a label inside a function or variable: that can be
//! found by name, and covers nothing.

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use goblin::elf::program_header::PT_LOAD;
use goblin::elf::sym::{STB_GLOBAL, STT_FUNC, STT_NOTYPE, STT_OBJECT};
use goblin::elf::{Elf, SectionHeader, Sym};
use reptfd_isa::Access;

use crate::memory::{Mappings, PAGE_SIZE};
use crate::units::VirtAddr;

#[derive(Clone, Debug)]
struct Symbol {
    name: Arc<str>,
    /// From the file's lowest mapped page. An inner label's is empty.
    extent: Range<u64>,
    /// It marks a place among data, and says nothing of how much is there.
    is_marker: bool,
    /// The index of the symbol whose extent this one starts in.
    outer: Option<usize>,
}

/// One ELF file. Most runs never ask for a name, so it is read and parsed on first use.
#[derive(Debug)]
pub struct Symbols {
    /// As mappings of the file name it.
    path: Arc<Path>,
    file: OnceLock<Vec<u8>>,
    /// In address order.
    symbols: OnceLock<Vec<Symbol>>,
}

fn lowest_page(elf: &Elf<'_>) -> Option<u64> {
    let segments = elf.program_headers.iter().filter(|header| header.p_type == PT_LOAD);
    Some(segments.map(|header| header.p_vaddr).min()? & !(PAGE_SIZE - 1))
}

fn parse(file: &[u8]) -> Option<Vec<Symbol>> {
    let elf = Elf::parse(file).ok()?;
    let lowest = lowest_page(&elf)?;
    let mut named: Vec<(&str, Sym)> = [(&elf.syms, &elf.strtab), (&elf.dynsyms, &elf.dynstrtab)]
        .into_iter()
        .flat_map(|(table, names)| {
            table.iter().filter_map(|symbol| Some((names.get_at(symbol.st_name)?, symbol)))
        })
        .filter(|(name, symbol)| !name.is_empty() && symbol.st_shndx != 0 && symbol.st_value >= lowest)
        .filter(|(_, symbol)| [STT_FUNC, STT_OBJECT, STT_NOTYPE].contains(&symbol.st_type()))
        .collect();
    // Of several names for one address, the last is shown: the one that users would write.
    named.sort_by_key(|(name, symbol)| {
        (symbol.st_value, symbol.st_size != 0, !name.starts_with('_'), symbol.st_bind() == STB_GLOBAL)
    });
    let mut symbols: Vec<Symbol> = Vec::with_capacity(named.len());
    for (index, (name, symbol)) in named.iter().enumerate() {
        let (start, section) = (symbol.st_value - lowest, elf.section_headers.get(symbol.st_shndx));
        let outer = innermost(&symbols, start);
        let is_inner = outer.is_some_and(|outer| symbols[outer].extent.start < start);
        let mut aliases = named[index..].iter().take_while(|(_, other)| other.st_value == symbol.st_value);
        let size = match symbol.st_size {
            0 if is_inner => 0,
            0 if let Some((_, alias)) = aliases.find(|(_, alias)| alias.st_size != 0) => alias.st_size,
            0 => reach(symbol, &named[index..], section),
            size => size,
        };
        let is_marker = symbol.st_size == 0 && !section.is_some_and(SectionHeader::is_executable);
        symbols.push(Symbol {
            name: (*name).into(),
            extent: start..start.saturating_add(size),
            is_marker,
            outer,
        });
    }
    Some(symbols)
}

/// The size of a symbol that states none. Only a function runs on past labels.
fn reach(symbol: &Sym, later: &[(&str, Sym)], section: Option<&SectionHeader>) -> u64 {
    let is_label = |other: &Sym| other.st_type() == STT_NOTYPE && other.st_size == 0;
    let ends_it =
        |other: &&Sym| other.st_value > symbol.st_value && !(symbol.is_function() && is_label(other));
    let next = later.iter().map(|(_, other)| other).find(ends_it).map(|next| next.st_value);
    let section_end = section.map(|section| section.sh_addr.saturating_add(section.sh_size));
    let end = next.into_iter().chain(section_end.filter(|&end| end > symbol.st_value)).min();
    end.map_or(0, |end| end - symbol.st_value)
}

/// The index of the last of `symbols` that covers `offset`. None of them may start after it.
fn innermost(symbols: &[Symbol], offset: u64) -> Option<usize> {
    let mut outwards = std::iter::successors(symbols.len().checked_sub(1), |&index| symbols[index].outer);
    outwards.find(|&index| symbols[index].extent.contains(&offset))
}

impl Symbols {
    /// A file that cannot be read or parsed has no symbols.
    pub fn of_file(path: &Path) -> Symbols {
        Symbols { path: path.into(), file: OnceLock::new(), symbols: OnceLock::new() }
    }

    pub fn of_bytes(path: &Path, file: Vec<u8>) -> Symbols {
        Symbols { file: file.into(), ..Symbols::of_file(path) }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn file(&self) -> &[u8] {
        self.file.get_or_init(|| std::fs::read(&self.path).unwrap_or_default())
    }

    fn symbols(&self) -> &[Symbol] {
        self.symbols.get_or_init(|| parse(self.file()).unwrap_or_default())
    }

    /// Where the file's lowest page is mapped. A guest may map the file again, as data.
    pub fn base(&self, mappings: &Mappings) -> Option<VirtAddr> {
        let own = || {
            mappings
                .iter()
                .filter(|mapping| mapping.source.as_ref().is_some_and(|file| file.path == self.path))
        };
        let code = own().find(|mapping| mapping.permissions.allow(Access::Fetch));
        let up_to_code = own().filter(|mapping| code.is_some_and(|code| mapping.start <= code.start));
        let header =
            up_to_code.filter(|mapping| mapping.source.as_ref().is_some_and(|file| file.offset == 0)).last();
        header.or_else(|| own().next()).map(|mapping| mapping.start)
    }

    /// Whether `address` is in this file, and not in another program that has taken its place.
    pub fn is_at(&self, address: VirtAddr, mappings: &Mappings) -> bool {
        let source = mappings.find(address).and_then(|mapping| mapping.source.as_ref());
        source.is_some_and(|file| file.path == self.path)
    }

    /// The parsed file, and what the run has added to the addresses in it.
    pub fn loaded(&self, mappings: &Mappings) -> Option<(Elf<'_>, u64)> {
        let elf = Elf::parse(self.file()).ok()?;
        let bias = self.base(mappings)?.0.wrapping_sub(lowest_page(&elf)?);
        Some((elf, bias))
    }

    /// The bytes that `name` covers; at least one.
    pub fn find(&self, name: &str, mappings: &Mappings) -> Option<Range<VirtAddr>> {
        let symbol = self.symbols().iter().find(|symbol| &*symbol.name == name)?;
        let start = self.base(mappings)? + symbol.extent.start;
        let size = if symbol.is_marker { 0 } else { symbol.extent.end - symbol.extent.start };
        Some(start..start + size.max(1))
    }

    /// The label inside a function or variable that is at exactly `address`.
    pub fn label_at(&self, address: VirtAddr, mappings: &Mappings) -> Option<&Arc<str>> {
        let (offset, symbols) = (address.0.checked_sub(self.base(mappings)?.0)?, self.symbols());
        let symbol = symbols[..symbols.partition_point(|symbol| symbol.extent.start <= offset)].last()?;
        (symbol.extent == (offset..offset) && symbol.outer.is_some()).then_some(&symbol.name)
    }

    /// Every name of the symbol that covers `address`.
    pub fn aliases(&self, address: VirtAddr, mappings: &Mappings) -> impl Iterator<Item = &str> {
        let up_to_it =
            self.index_covering(address, mappings).map_or(&[][..], |(index, _)| &self.symbols()[..=index]);
        let start = up_to_it.last().map(|symbol| symbol.extent.start);
        let aliases = up_to_it.iter().rev().take_while(move |symbol| Some(symbol.extent.start) == start);
        aliases.map(|symbol| &*symbol.name)
    }

    /// The symbol that covers `address`, and how far into it that is.
    pub fn covering(&self, address: VirtAddr, mappings: &Mappings) -> Option<(&Arc<str>, u64)> {
        let (index, offset) = self.index_covering(address, mappings)?;
        Some((&self.symbols()[index].name, offset))
    }

    fn index_covering(&self, address: VirtAddr, mappings: &Mappings) -> Option<(usize, u64)> {
        let (offset, symbols) = (address.0.checked_sub(self.base(mappings)?.0)?, self.symbols());
        let after = symbols.partition_point(|symbol| symbol.extent.start <= offset);
        let index = innermost(&symbols[..after], offset)?;
        Some((index, offset - symbols[index].extent.start))
    }
}
