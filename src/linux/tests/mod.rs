//! The kernel driven by hand, with no processor: a test plays both the guest and the machine.

mod bounds;
mod garbage;
mod isolation;
mod rollback;

use std::path::{Path, PathBuf};

use reptfd_isa::gpr::{A0, A3, V0};
use reptfd_isa::{Access, Registers, Trap};
use tempfile::TempDir;

use super::abi::errno::Errno;
use super::abi::record::Record;
use super::abi::syscall::Syscall;
use super::*;
use crate::memory::{MapChange, Memory, PAGE_SIZE};
use crate::units::{CoreId, Cycle, SpaceId, VirtAddr};

const CORE: CoreId = CoreId(0);
const DATA: u64 = 0x1_2000_0000;
const DATA_SIZE: u64 = 0x10_0000;
const HELD_LIMIT: u64 = 0x8000;

/// A core with flat memory. It takes only small writes, to keep random calls quick.
#[derive(Clone)]
struct FlatPort {
    now: Cycle,
    registers: Registers,
    space: SpaceId,
    memory: Memory,
}

impl Default for FlatPort {
    fn default() -> FlatPort {
        let memory = Memory::new(PAGE_SIZE);
        FlatPort { now: Cycle(0), registers: Registers::default(), space: SpaceId::FIRST, memory }
    }
}

impl FlatPort {
    fn write(&mut self, address: VirtAddr, bytes: &[u8]) -> Result<(), BadAddress> {
        self.write_in(self.space, address, bytes)
    }

    fn permit(
        &self,
        space: SpaceId,
        address: VirtAddr,
        length: usize,
        access: Access,
    ) -> Result<(), BadAddress> {
        if self.memory.allows(space, address, length as u64, access) { Ok(()) } else { Err(BadAddress) }
    }
}

impl Port for FlatPort {
    fn now(&self) -> Cycle {
        self.now
    }

    fn registers(&mut self) -> &mut Registers {
        &mut self.registers
    }

    fn space(&self) -> SpaceId {
        self.space
    }

    fn switch_to(&mut self, space: SpaceId, _: u32) {
        self.space = space;
    }

    fn memory(&self) -> &Memory {
        &self.memory
    }

    fn remap_in(&mut self, space: SpaceId, change: MapChange) {
        assert!(change.is_well_formed(), "{change:?}");
        self.memory.apply(space, &change);
    }

    fn read_in(&mut self, space: SpaceId, address: VirtAddr, bytes: &mut [u8]) -> Result<(), BadAddress> {
        self.permit(space, address, bytes.len(), Access::Load)
            .map(|()| self.memory.read(space, address, bytes))
    }

    fn read_output(&mut self, _: Stream, address: VirtAddr, bytes: &mut [u8]) -> Result<(), BadAddress> {
        self.read(address, bytes)
    }

    fn write_in(&mut self, space: SpaceId, address: VirtAddr, bytes: &[u8]) -> Result<(), BadAddress> {
        if bytes.len() as u64 > 4 * HELD_LIMIT {
            return Err(BadAddress);
        }
        self.permit(space, address, bytes.len(), Access::Store)
            .map(|()| self.memory.write(space, address, bytes))
    }
}

/// An executable that is one writable segment of zeros.
fn empty_executable() -> Vec<u8> {
    let identification = Record::default().bytes(b"\x7fELF\x02\x01\x01").pad_to(16);
    let header =
        identification.u16(2).u16(8).u32(1).words(&[DATA, 64, 0]).u32(0).u16(64).u16(56).u16(1).pad_to(64);
    header.u32(1).u32(6).words(&[0, DATA, DATA, 0, DATA_SIZE, 4096]).0
}

fn launch(program: PathBuf) -> Launch {
    Launch { program, arguments: Vec::new(), environment: Vec::new(), sysroot: None, stack_size: 0x1_0000 }
}

/// What a rollback restores.
#[derive(Clone)]
struct Checkpoint {
    kernel: Kernel,
    port: FlatPort,
}

struct Guest {
    kernel: Kernel,
    port: FlatPort,
    host: Host,
    /// The state at the last commit.
    verified: Checkpoint,
    directory: TempDir,
    next_string: u64,
}

impl Guest {
    fn on_real_host() -> Guest {
        Guest::new(|_| Host::new())
    }

    fn isolated(stdin: &[u8]) -> Guest {
        Guest::new(|directory| Host::isolated(stdin.into(), Some(directory.to_owned())))
    }

    fn new(host: impl FnOnce(&Path) -> Host) -> Guest {
        let directory = TempDir::new().unwrap();
        let program = directory.path().join("program");
        std::fs::write(&program, empty_executable()).unwrap();
        let parameters = Parameters {
            cores: 1,
            hardware: super::Hardware::of(&Default::default()),
            frequency: 1_000_000_000,
            seed: 0,
            time_slice: 10_000,
            memory_limit: 1 << 20,
            thread_limit: 8,
            process_limit: 4,
            page_size: PAGE_SIZE,
            held_output_limit: HELD_LIMIT,
        };
        let (host, mut port) = (host(directory.path()), FlatPort::default());
        let mut kernel = Kernel::new(&launch(program), parameters, &host).unwrap();
        kernel.enter(CORE, None, &mut port, &host);
        let verified = Checkpoint { kernel: kernel.clone(), port: port.clone() };
        Guest { kernel, port, host, verified, directory, next_string: DATA + DATA_SIZE / 2 }
    }

    fn file(&self, name: &str) -> PathBuf {
        self.directory.path().canonicalize().unwrap().join(name)
    }

    /// Puts bytes in guest memory, with a NUL after them.
    fn place(&mut self, bytes: &[u8]) -> u64 {
        let address = self.next_string;
        self.port.write(VirtAddr(address), bytes).unwrap();
        self.next_string += bytes.len() as u64 + 1;
        address
    }

    fn path(&mut self, name: &str) -> u64 {
        self.place(self.file(name).as_os_str().as_encoded_bytes())
    }

    fn peek(&mut self, address: u64, length: u64) -> Vec<u8> {
        let mut bytes = vec![0; length as usize];
        self.port.read(VirtAddr(address), &mut bytes).unwrap();
        bytes
    }

    /// Has the kernel read in a mapped page, as a load from it would.
    fn touch(&mut self, address: u64) {
        let trap = Trap::Memory { address, access: Access::Load };
        self.kernel.enter(CORE, Some(trap), &mut self.port, &self.host);
    }

    /// Ends the segment without committing it.
    fn end_segment(&mut self) -> (Effects, Checkpoint) {
        (self.kernel.take_effects(), Checkpoint { kernel: self.kernel.clone(), port: self.port.clone() })
    }

    fn commit_segment(&mut self, (effects, checkpoint): (Effects, Checkpoint)) {
        self.host.commit(effects).unwrap();
        self.verified = checkpoint;
        self.kernel.committed();
    }

    fn commit(&mut self) {
        let segment = self.end_segment();
        self.commit_segment(segment);
    }

    fn roll_back(&mut self) {
        self.kernel = self.verified.kernel.clone();
        self.port = FlatPort { now: self.port.now, ..self.verified.port.clone() };
        self.kernel.committed();
    }

    fn start(&mut self, number: u64, arguments: &[u64]) {
        self.port.now = self.port.now + 100;
        self.port.registers.gpr[V0] = number;
        self.port.registers.gpr[A0..A0 + 6].fill(0);
        self.port.registers.gpr[A0..][..arguments.len()].copy_from_slice(arguments);
        self.kernel.enter(CORE, Some(Trap::Syscall), &mut self.port, &self.host);
    }

    /// Commits and enters the kernel for as long as it asks. Returns whether a thread then runs.
    fn settle(&mut self) -> bool {
        for _ in 0..200 {
            let (attention, running) = (self.kernel.attention(CORE), self.kernel.running(CORE).is_some());
            match self.kernel.status() {
                Status::AwaitsCommit => self.commit(),
                Status::Running if attention <= self.port.now || (!running && attention < Cycle::NEVER) => {
                    self.port.now = self.port.now.max(attention);
                    self.kernel.enter(CORE, None, &mut self.port, &self.host);
                }
                Status::Running => return running,
                Status::Ended(_) => return false,
            }
        }
        false
    }

    fn finish(&mut self) -> Result<u64, Errno> {
        assert!(self.settle(), "the call never returned");
        let gpr = &self.port.registers.gpr;
        if gpr[A3] == 0 { Ok(gpr[V0]) } else { Err(Errno(gpr[V0] as u16)) }
    }

    fn call(&mut self, call: Syscall, arguments: &[u64]) -> Result<u64, Errno> {
        self.start(call as u64, arguments);
        self.finish()
    }

    fn on_paths(&mut self, call: Syscall, names: &[&str]) -> Result<u64, Errno> {
        let mut arguments: Vec<_> = names.iter().map(|name| self.path(name)).collect();
        arguments.push(0o755);
        self.call(call, &arguments)
    }

    fn open(&mut self, name: &str, flags: u32) -> Result<u64, Errno> {
        let path = self.path(name);
        self.call(Syscall::open, &[path, flags.into(), 0o644])
    }

    fn write(&mut self, fd: u64, bytes: &[u8]) {
        let address = self.place(bytes);
        assert_eq!(self.call(Syscall::write, &[fd, address, bytes.len() as u64]), Ok(bytes.len() as u64));
    }

    fn read(&mut self, fd: u64, length: u64) -> Vec<u8> {
        let count = self.call(Syscall::read, &[fd, DATA, length]).unwrap();
        self.peek(DATA, count)
    }

    /// A whole file, through a descriptor of its own.
    fn contents(&mut self, name: &str) -> Result<Vec<u8>, Errno> {
        let fd = self.open(name, 0)?;
        let contents = self.read(fd, DATA_SIZE / 2);
        self.call(Syscall::close, &[fd]).map(|_| contents)
    }
}

#[test]
fn a_snapshot_can_be_shared_between_host_threads() {
    fn shareable<T: Send + Sync>() {}
    shareable::<(Kernel, Host, Effects)>();
}

#[test]
fn calls_and_results_are_described() {
    let mut guest = Guest::isolated(b"");
    let text = guest.place(b"a\n");
    let mut describe = |number, arguments| {
        describe_call(number, arguments, &mut |address, bytes| guest.port.read(address, bytes).is_ok())
    };
    let creating = [-100_i64 as u64, text, 0x301, 0o644, 0, 0];
    assert_eq!(describe(5247, creating), r#"openat(AT_FDCWD, "a\n", O_WRONLY|O_CREAT|O_TRUNC, 0644)"#);
    assert_eq!(describe(5001, [1, 8, 2, 0, 0, 0]), "write(1, 0x8, 2)");
    assert_eq!(describe(4001, [0; 6]), "syscall_4001(0, 0, 0, 0, 0, 0)");
    assert_eq!(describe_result(89, 1), "-1 ENOSYS");
    assert_eq!(describe_result(0xff_f7ff_0000, 0), "0xfff7ff0000");
}
