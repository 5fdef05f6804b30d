//! Lays out a new process. Nothing is randomised.
//!
//! From the top: the signal trampoline, the stack, a gap, the interpreter, then what `mmap` hands
//! out. The heap starts after the program.

mod elf;
mod error;
mod file;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use reptfd_isa::Registers;
use reptfd_isa::gpr::SP;
use rustix::process::{Resource, getrlimit};

use self::elf::{Executable, PROGRAM_HEADER_SIZE};
pub use self::error::LoadError;
use self::error::{MISPLACED_SEGMENT, Problem};
pub use self::file::ProgramFile;
use super::abi::description::hardware_capabilities;
use super::abi::record::Record;
use super::abi::syscall::Syscall;
use super::entry::Entry;
use super::files::held::Held;
use super::files::sysroot::{self, DEBIAN_SYSROOT};
use super::tasks::process::Program;
use super::time::clock::{SECOND, TICK};
use super::{Host, Parameters};
use crate::memory::{ADDRESS_LIMIT, MapChange, Permissions};
use crate::units::VirtAddr;

/// Where signal handlers return to.
pub const TRAMPOLINE: VirtAddr = VirtAddr(ADDRESS_LIMIT - 0x8000);
/// `li v0, rt_sigreturn` and `syscall`. Unwinders and debuggers know these two words.
const TRAMPOLINE_CODE: [u32; 2] = [0x2402_0000 | Syscall::rt_sigreturn as u32, 0x0000_000c];

pub const STACK_TOP: VirtAddr = VirtAddr(ADDRESS_LIMIT - 0x1_0000);
/// Wide enough that a runaway stack faults before it reaches other data.
const STACK_GAP: u64 = 128 << 20;
/// Two thirds of the way up, as in Linux.
const PIE_BASE: u64 = 0xaa_aaaa_0000;
/// MIPS linkers align segments to this, the largest page size.
const SEGMENT_ALIGNMENT: u64 = 0x1_0000;

/// What to run.
#[derive(Clone, Debug)]
pub struct Launch {
    pub program: PathBuf,
    /// With `argv[0]`.
    pub arguments: Vec<OsString>,
    /// Each as `NAME=VALUE`.
    pub environment: Vec<OsString>,
    /// Where absolute paths are looked for first.
    pub sysroot: Option<PathBuf>,
    pub stack_size: u64,
}

impl Launch {
    /// What a stack with no limit gets.
    pub const LARGEST_STACK: u64 = ADDRESS_LIMIT / 8;

    /// What our own `RLIMIT_STACK` allows.
    pub fn inherited_stack_size() -> u64 {
        getrlimit(Resource::Stack).current.unwrap_or(u64::MAX).min(Launch::LARGEST_STACK)
    }
}

/// The address space and registers that the process starts with.
pub struct Image {
    changes: Vec<MapChange>,
    stack: Vec<u8>,
    entry: u64,
}

impl Image {
    fn stack_pointer(&self) -> VirtAddr {
        VirtAddr(STACK_TOP.0 - self.stack.len() as u64)
    }

    pub fn registers(&self) -> Registers {
        let mut registers = Registers { pc: self.entry, ..Registers::default() };
        registers.gpr[SP] = self.stack_pointer().0;
        registers
    }

    pub fn install(&self, entry: &mut Entry<'_>) {
        for change in &self.changes {
            entry.remap(change.clone());
        }
        // The stack was mapped just now, with room for this.
        _ = entry.write_bytes(self.stack_pointer(), &self.stack);
    }
}

pub struct Loader<'a> {
    pub parameters: &'a Parameters,
    pub held: &'a Held,
    pub host: &'a Host,
    /// For `AT_RANDOM`.
    pub entropy: [u8; 16],
}

impl Loader<'_> {
    fn open(&self, path: &Path) -> Result<ProgramFile<'_>, Problem> {
        ProgramFile::open(path, self.held, self.host)
    }

    pub fn load_first(&self, launch: &Launch) -> Result<(Program, Image), LoadError> {
        let file = self.open(&self.host.directory().join(&launch.program));
        let launch = Launch {
            sysroot: launch.sysroot.as_ref().map(|path| path.canonicalize().unwrap_or_else(|_| path.clone())),
            ..launch.clone()
        };
        self.load(file.map_err(|problem| LoadError { path: launch.program.clone(), problem })?, &launch)
    }

    /// `launch.program` is only a name for `file`.
    pub fn load(&self, file: ProgramFile<'_>, launch: &Launch) -> Result<(Program, Image), LoadError> {
        let Loader { parameters, host, entropy, .. } = *self;
        let refuse = |problem| LoadError { path: launch.program.clone(), problem };
        if launch.stack_size > Launch::LARGEST_STACK {
            return Err(refuse(Problem::StackTooLarge(launch.stack_size)));
        }
        let stack_size = launch.stack_size.next_multiple_of(parameters.page_size);
        let stack_bottom = VirtAddr(STACK_TOP.0 - stack_size);
        let mut mmap_top = stack_bottom.0 - STACK_GAP;

        let program = Executable::parse(file, parameters).map_err(refuse)?;
        let bias = if program.is_relocatable() { PIE_BASE } else { 0 };
        let heap_start = bias + program.end();
        if heap_start > mmap_top {
            return Err(refuse(MISPLACED_SEGMENT));
        }
        let mut changes = program.mappings(bias).map_err(refuse)?;
        let program_entry = bias.wrapping_add(program.entry());

        let mut sysroot = launch.sysroot.clone();
        let (mut entry, mut interpreter_base) = (program_entry, 0);
        if let Some(name) = program.interpreter().map_err(refuse)? {
            let path = find_interpreter(name, &mut sysroot, host).map_err(refuse)?;
            let refuse = |problem| LoadError { path: path.clone(), problem };
            let interpreter =
                self.open(&path).and_then(|file| Executable::parse(file, parameters)).map_err(refuse)?;
            let room = mmap_top.checked_sub(interpreter.end()).ok_or_else(|| refuse(MISPLACED_SEGMENT))?;
            if interpreter.is_relocatable() {
                interpreter_base = room - room % SEGMENT_ALIGNMENT;
                mmap_top = interpreter_base.max(heap_start);
            }
            changes.extend(interpreter.mappings(interpreter_base).map_err(refuse)?);
            entry = interpreter_base.wrapping_add(interpreter.entry());
        }

        let mut permissions = Permissions::READ | Permissions::WRITE;
        if program.wants_executable_stack() {
            permissions = permissions | Permissions::EXECUTE;
        }
        changes.push(MapChange::anonymous(stack_bottom..STACK_TOP, permissions, Arc::default()));
        let trampoline = TRAMPOLINE_CODE.map(u32::to_le_bytes).as_flattened().into();
        changes.push(MapChange::anonymous(
            TRAMPOLINE..TRAMPOLINE + parameters.page_size,
            Permissions::READ | Permissions::EXECUTE,
            trampoline,
        ));

        let (headers, header_count) = program.program_headers();
        let identity = host.identity();
        let facts = [
            (AT_HWCAP, hardware_capabilities()),
            (AT_PAGESZ, parameters.page_size),
            (AT_CLKTCK, SECOND / TICK),
            (AT_PHDR, bias + headers),
            (AT_PHENT, PROGRAM_HEADER_SIZE),
            (AT_PHNUM, header_count),
            (AT_BASE, interpreter_base),
            (AT_FLAGS, 0),
            (AT_ENTRY, program_entry),
            (AT_UID, identity.uid.into()),
            (AT_EUID, identity.uid.into()),
            (AT_GID, identity.gid.into()),
            (AT_EGID, identity.gid.into()),
            (AT_SECURE, 0),
        ];
        let (stack, auxiliary_vector) = build_stack(launch, entropy, &facts);
        if stack.len() as u64 > stack_size / 2 {
            return Err(refuse(Problem::StackTooSmall(launch.stack_size)));
        }
        let program = Program {
            path: program.path().to_path_buf(),
            sysroot,
            command_line: terminated(&launch.arguments),
            environment: terminated(&launch.environment),
            auxiliary_vector,
            heap_start: VirtAddr(heap_start),
            stack_size,
            mmap_top: VirtAddr(mmap_top),
        };
        Ok((program, Image { changes, stack, entry }))
    }
}

/// With no sysroot given, Debian's becomes the sysroot if the interpreter is in it.
fn find_interpreter(name: PathBuf, sysroot: &mut Option<PathBuf>, host: &Host) -> Result<PathBuf, Problem> {
    let root = sysroot.clone().unwrap_or_else(|| Path::new(DEBIAN_SYSROOT).to_owned());
    match sysroot::find(host.files(), &root, &name, true) {
        Some(path) => {
            *sysroot = Some(root);
            Ok(path)
        }
        None if name.exists() => Ok(name),
        None => Err(Problem::NoInterpreter { interpreter: name, sysroot: root }),
    }
}

fn terminated(strings: &[OsString]) -> Vec<u8> {
    strings.iter().flat_map(|string| string.as_encoded_bytes().iter().copied().chain([0])).collect()
}

const AT_NULL: u64 = 0;
const AT_PHDR: u64 = 3;
const AT_PHENT: u64 = 4;
const AT_PHNUM: u64 = 5;
const AT_PAGESZ: u64 = 6;
const AT_BASE: u64 = 7;
const AT_FLAGS: u64 = 8;
const AT_ENTRY: u64 = 9;
const AT_UID: u64 = 11;
const AT_EUID: u64 = 12;
const AT_GID: u64 = 13;
const AT_EGID: u64 = 14;
const AT_HWCAP: u64 = 16;
const AT_CLKTCK: u64 = 17;
const AT_SECURE: u64 = 23;
const AT_RANDOM: u64 = 25;
const AT_EXECFN: u64 = 31;

/// The bytes from the stack pointer to the top, and the auxiliary vector among them.
fn build_stack(launch: &Launch, entropy: [u8; 16], facts: &[(u64, u64)]) -> (Vec<u8>, Vec<u8>) {
    let mut strings = entropy.to_vec();
    strings.extend(terminated(&launch.arguments));
    strings.extend(terminated(&launch.environment));
    strings.extend(terminated(&[launch.program.clone().into()]));
    strings.resize((strings.len() + 8).next_multiple_of(16), 0);

    let entropy_address = STACK_TOP.0 - strings.len() as u64;
    let mut next_string = entropy_address + entropy.len() as u64;
    let mut pointers = vec![launch.arguments.len() as u64];
    for list in [&launch.arguments, &launch.environment] {
        for string in list {
            pointers.push(next_string);
            next_string += string.len() as u64 + 1;
        }
        pointers.push(0);
    }
    let last_facts = [(AT_RANDOM, entropy_address), (AT_EXECFN, next_string), (AT_NULL, 0)];
    let vector = facts
        .iter()
        .chain(&last_facts)
        .fold(Record::default(), |vector, &(key, value)| vector.words(&[key, value]));

    let table = Record::default().words(&pointers).bytes(&vector.0);
    let aligned = table.0.len().next_multiple_of(16);
    (table.pad_to(aligned).bytes(&strings).0, vector.0)
}
