//! The guest as gdb sees it while it is stopped.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use super::goal::Plan;
use super::lent::Lent;
use super::points::Points;
use super::threads::Threads;
use crate::symbols::{Names, Symbols};

/// How gdb ended a stop.
pub enum Resume {
    Forward(Plan),
    /// By one instruction of a thread, or to a breakpoint.
    Backward(Option<u32>),
    Detach,
    Kill,
}

pub struct Inferior {
    pub is_writable: bool,
    pub is_reversible: bool,
    pub threads: Threads,
    pub points: Points,
    pub memory: Lent,
    pub auxiliary_vector: Vec<u8>,
    /// The thread in whose turn the machine stopped. Only its registers can be changed.
    pub running: Option<u32>,
    /// The thread that gdb last showed an interest in. A step backwards often names none.
    pub focus: u32,
    pub plan: Plan,
    pub resume: Option<Resume>,
    pub names: Names,
    /// By descriptor.
    pub open_files: Vec<Arc<Symbols>>,
}

impl AsMut<Lent> for Inferior {
    fn as_mut(&mut self) -> &mut Lent {
        &mut self.memory
    }
}

impl Inferior {
    pub fn new(program: Arc<Symbols>) -> Inferior {
        Inferior {
            is_writable: false,
            is_reversible: false,
            threads: Threads::default(),
            points: Points::default(),
            memory: Lent::default(),
            auxiliary_vector: Vec::new(),
            running: None,
            focus: 0,
            plan: Plan::default(),
            resume: None,
            names: Names::new(program),
            open_files: Vec::new(),
        }
    }

    /// The program or the mapped library that the guest knows by `name`. gdb gets no other file.
    pub fn find_file(&self, name: &[u8]) -> Option<Arc<Symbols>> {
        let (path, memory) = (Path::new(OsStr::from_bytes(name)), self.memory.peek()?);
        if path == self.names.program().path() {
            return Some(self.names.program().clone());
        }
        // Mappings name the host's file, with the sysroot added and links followed.
        let wanted = path.file_name()?;
        let mapped = memory.mappings().iter().filter(|mapping| mapping.source.is_some());
        mapped.map(|mapping| self.names.file_at(mapping.start, memory)).find(|file| {
            let Some((elf, _)) = file.loaded(memory.mappings()) else { return false };
            file.path().file_name() == Some(wanted) || elf.soname.is_some_and(|soname| soname == wanted)
        })
    }
}
