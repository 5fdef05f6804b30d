//! What the process knows about itself, apart from threads, descriptors and signals.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::mapped_files::MappedFiles;
use crate::units::VirtAddr;

pub const UNLIMITED: u64 = u64::MAX;

pub const RLIMIT_STACK: usize = 3;
const RLIMIT_CORE: usize = 4;
pub const RLIMIT_NOFILE: usize = 5;

/// What never changes after loading.
#[derive(Debug)]
pub struct Program {
    /// Absolute, with links resolved.
    pub path: PathBuf,
    pub sysroot: Option<PathBuf>,
    /// Each of these three as its file in `/proc/self` has it.
    pub command_line: Vec<u8>,
    pub environment: Vec<u8>,
    pub auxiliary_vector: Vec<u8>,
    pub heap_start: VirtAddr,
    pub stack_size: u64,
    /// `mmap` hands out addresses downwards from here.
    pub mmap_top: VirtAddr,
}

#[derive(Clone, Debug)]
pub struct Process {
    pub program: Arc<Program>,
    pub directory: Arc<Path>,
    pub umask: u32,
    pub heap_end: VirtAddr,
    pub mapped_files: MappedFiles,
    /// The soft and hard value of each resource limit.
    pub limits: [[u64; 2]; 16],
    /// The first thread's exit status, which is the process's if its threads leave one by one.
    pub leader_status: u8,
}

impl Process {
    pub fn new(program: Program, directory: &Path, umask: u32) -> Process {
        let mut limits = [[UNLIMITED; 2]; 16];
        limits[RLIMIT_STACK][0] = program.stack_size;
        limits[RLIMIT_CORE][0] = 0;
        limits[RLIMIT_NOFILE] = [1024, 4096];
        Process {
            heap_end: program.heap_start,
            program: Arc::new(program),
            directory: directory.into(),
            umask,
            mapped_files: MappedFiles::default(),
            limits,
            leader_status: 0,
        }
    }
}
