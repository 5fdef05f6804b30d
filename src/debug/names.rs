//! Addresses as `symbol+offset`, in the program or in whichever library is mapped there.

use crate::memory::Mappings;
use crate::symbols::Symbols;
use crate::units::VirtAddr;

pub struct Names<'a> {
    program: &'a Symbols,
    libraries: Vec<Symbols>,
}

impl Names<'_> {
    pub fn new(program: &Symbols) -> Names<'_> {
        Names { program, libraries: Vec::new() }
    }

    pub fn describe(&mut self, address: VirtAddr, mappings: &Mappings) -> String {
        let file =
            mappings.find(address).and_then(|mapping| mapping.source.as_ref()).map(|source| &*source.path);
        let symbols = match file.filter(|&path| path != self.program.path()) {
            None => self.program,
            Some(path) => {
                let known = self.libraries.iter().position(|library| library.path() == path);
                self.libraries.extend(known.is_none().then(|| Symbols::of_file(path)));
                &self.libraries[known.unwrap_or(self.libraries.len() - 1)]
            }
        };
        match (symbols.covering(address, mappings), file.and_then(|path| path.file_name())) {
            (Some((name, 0)), _) => format!("{address} <{name}>"),
            (Some((name, offset)), _) => format!("{address} <{name}+{offset:#x}>"),
            (None, Some(file)) => format!("{address} in {}", file.display()),
            (None, None) => address.to_string(),
        }
    }
}
