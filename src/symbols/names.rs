//! Addresses as `symbol+offset`, in the program or in whichever library is mapped there.

use std::borrow::Cow;
use std::cell::RefCell;
use std::sync::Arc;

use goblin::elf::header::ELFMAG;

use super::Symbols;
use crate::cpu::Peek;
use crate::memory::Mapping;
use crate::units::VirtAddr;

/// The start of a library that is compared with the file. It holds the headers and the build id.
const FINGERPRINT: usize = 1024;

pub struct Names {
    program: Arc<Symbols>,
    libraries: RefCell<Vec<Arc<Symbols>>>,
}

/// A C++ or Rust symbol as its source spells it.
pub fn demangle(name: &str) -> Cow<'_, str> {
    if name.starts_with("_Z") || name.starts_with("_R") {
        return addr2line::demangle_auto(name.into(), None);
    }
    name.into()
}

impl Names {
    pub fn new(program: Arc<Symbols>) -> Names {
        Names { program, libraries: RefCell::default() }
    }

    pub fn program(&self) -> &Arc<Symbols> {
        &self.program
    }

    /// The file mapped at `address`. Memory with no file may be the program's zeroed data.
    pub fn file_at(&self, address: VirtAddr, memory: &dyn Peek) -> Arc<Symbols> {
        let path = match memory.mappings().find(address) {
            Some(Mapping { source: Some(source), .. }) if *source.path != *self.program.path() => {
                &*source.path
            }
            _ => return self.program.clone(),
        };
        let mut libraries = self.libraries.borrow_mut();
        if let Some(known) = libraries.iter().find(|library| library.path() == path) {
            return known.clone();
        }
        // A recording may come from a machine where that path was another file.
        let (on_host, mut mapped) = (Symbols::of_file(path), [0; FINGERPRINT]);
        if let Some(base) = on_host.base(memory.mappings()) {
            memory.look(base, &mut mapped);
        }
        let is_same = mapped.starts_with(ELFMAG) && path.is_file() && on_host.file().starts_with(&mapped);
        let library = Arc::new(if is_same { on_host } else { Symbols::of_bytes(path, Vec::new()) });
        libraries.push(library.clone());
        library
    }

    /// The symbol that covers `address`, and how far into it that is.
    pub fn covering(&self, address: VirtAddr, memory: &dyn Peek) -> Option<(Arc<str>, u64)> {
        let file = self.file_at(address, memory);
        file.covering(address, memory.mappings()).map(|(name, offset)| (name.clone(), offset))
    }

    /// Like `covering`, but where there is no symbol the name of the mapped file serves.
    pub fn nearest(&self, address: VirtAddr, memory: &dyn Peek) -> Option<(Arc<str>, u64)> {
        self.covering(address, memory).or_else(|| {
            let path = &memory.mappings().find(address)?.source.as_ref()?.path;
            let base = self.file_at(address, memory).base(memory.mappings())?;
            Some((path.file_name()?.to_string_lossy().into(), address - base))
        })
    }

    /// As in `0x120003ca0 <main+0x10>`. An address with a label of its own goes by that.
    pub fn describe(&self, address: VirtAddr, memory: &dyn Peek) -> String {
        let label = self.file_at(address, memory).label_at(address, memory.mappings()).cloned();
        match label.map(|name| (name, 0)).or_else(|| self.nearest(address, memory)) {
            Some((name, 0)) => format!("{address} <{}>", demangle(&name)),
            Some((name, offset)) => format!("{address} <{}+{offset:#x}>", demangle(&name)),
            None => address.to_string(),
        }
    }
}
