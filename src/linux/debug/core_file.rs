//! Core files, in the ELF layout of Linux's `fs/binfmt_elf.c`.
//!
//! A thread's registers are known only once it has entered the kernel, so each thread of the dying
//! process adds its own as it exits, and the last one writes the file. The file holds only pages
//! that were touched: a segment is a run of them, with the untouched ones after it.

use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use goblin::elf::header::{ELFCLASS64, ELFDATA2LSB, ELFMAG, EM_MIPS, ET_CORE, EV_CURRENT};
use goblin::elf::note::{NT_FILE, NT_PRPSINFO, NT_PRSTATUS, NT_SIGINFO};
use goblin::elf::program_header::{PF_R, PF_W, PF_X, PT_LOAD, PT_NOTE};
use reptfd_isa::{Access, Fcsr, Registers};

use crate::linux::abi::record::Record;
use crate::linux::abi::registers::USER_STATUS;
use crate::linux::entry::Entry;
use crate::linux::host::Effect;
use crate::linux::signal::SignalInfo;
use crate::linux::tasks::ids::Tid;
use crate::linux::tasks::process::{Family, RLIMIT_CORE};
use crate::linux::time::clock::timeval;
use crate::memory::{Mapping, PAGE_SIZE};
use crate::units::VirtAddr;

const NT_PRFPREG: u32 = 2;
const NT_AUXV: u32 = 6;

const HEADER_SIZE: u16 = 64;
const SEGMENT_HEADER_SIZE: u16 = 56;
const SECTION_HEADER_SIZE: u16 = 64;
/// As the count of segments, it says that a section header has the real one.
const PN_XNUM: usize = 0xffff;

/// What a dying process has gathered for its core file.
#[derive(Clone, Debug)]
pub struct CoreDump {
    cause: SignalInfo,
    bad_address: u64,
    /// The notes of the threads that have exited, the one that took the signal first.
    threads: Vec<Arc<[u8]>>,
}

struct Segment {
    range: Range<VirtAddr>,
    flags: u32,
    /// The bytes at its start that are in the file.
    stored: u64,
}

fn note(kind: u32, contents: &[u8]) -> Vec<u8> {
    let head = Record::default().u32(5).u32(contents.len() as u32).u32(kind).bytes(b"CORE").pad_to(20);
    head.bytes(contents).pad_to(20 + contents.len().next_multiple_of(4)).0
}

fn segment_flags(mapping: &Mapping) -> u32 {
    let flags = [(Access::Load, PF_R), (Access::Store, PF_W), (Access::Fetch, PF_X)];
    flags.into_iter().filter(|&(access, _)| mapping.permissions.allow(access)).map(|(_, flag)| flag).sum()
}

fn lay_out(notes: &[u8], segments: &[Segment], pages: &[u8]) -> Vec<u8> {
    let count = 1 + segments.len();
    let headers_end = u64::from(HEADER_SIZE) + count as u64 * u64::from(SEGMENT_HEADER_SIZE);
    let sections = u16::from(count >= PN_XNUM);
    let notes_start = headers_end + u64::from(sections * SECTION_HEADER_SIZE);
    let pages_start = (notes_start + notes.len() as u64).next_multiple_of(PAGE_SIZE);

    let mut file = (Record::default().bytes(ELFMAG).bytes(&[ELFCLASS64, ELFDATA2LSB, EV_CURRENT]).pad_to(16))
        .u16(ET_CORE)
        .u16(EM_MIPS)
        .u32(EV_CURRENT.into())
        .words(&[0, HEADER_SIZE.into(), headers_end * u64::from(sections)])
        .u32(0);
    let sizes =
        [HEADER_SIZE, SEGMENT_HEADER_SIZE, count.min(PN_XNUM) as u16, SECTION_HEADER_SIZE, sections, 0];
    file = sizes.into_iter().fold(file, Record::u16);
    file = file.u32(PT_NOTE).u32(0).words(&[notes_start, 0, 0, notes.len() as u64, 0, 4]);
    let mut offset = pages_start;
    for &Segment { range: Range { start, end }, flags, stored } in segments {
        file = file.u32(PT_LOAD).u32(flags).words(&[offset, start.0, 0, stored, end - start, PAGE_SIZE]);
        offset += stored;
    }
    if sections != 0 {
        const SH_INFO: usize = 44;
        file = file.pad_to(headers_end as usize + SH_INFO).u32(count as u32);
    }
    file.pad_to(notes_start as usize).bytes(notes).pad_to(pages_start as usize).bytes(pages).0
}

impl Entry<'_> {
    /// Returns whether the signal that is about to kill the process will leave a core file.
    pub fn begin_core_dump(&mut self, cause: SignalInfo, bad_address: Option<u64>) -> bool {
        let dumps = cause.signal.dumps_core()
            && self.process().is_alive()
            && self.process().is_dumpable
            && self.process().limit(RLIMIT_CORE) >= self.page_size();
        if dumps {
            let dump = CoreDump { cause, bad_address: bad_address.unwrap_or(0), threads: Vec::new() };
            self.process_mut().core_dump = Some(dump);
        }
        dumps
    }

    /// For each thread as it exits.
    pub fn continue_core_dump(&mut self) {
        let Some(mut dump) = self.process_mut().core_dump.take() else { return };
        let registers = self.port.registers().clone();
        dump.threads.push(self.thread_notes(&dump, &registers).into());
        if self.kernel.scheduler.threads_of(self.pid).nth(1).is_some() {
            self.process_mut().core_dump = Some(dump);
        } else {
            self.write_core_file(&dump);
        }
    }

    /// The id, and those of the parent, the group and the session.
    fn with_ids(&self, record: Record, id: Tid) -> Record {
        let Family { parent, group, session, .. } = self.process().family;
        [id, parent, group, session].into_iter().fold(record, Record::u32)
    }

    /// A `struct elf_prstatus`, and the floating-point registers.
    fn thread_notes(&self, dump: &CoreDump, registers: &Registers) -> Vec<u8> {
        let (signal, signals) = (dump.cause.signal.number(), &self.thread().signals);
        let is_culprit = dump.threads.is_empty();
        let time = self.kernel.frequency.nanoseconds(self.kernel.scheduler.thread_cycles(self.tid));
        let head = (Record::default().u32(signal.into()).pad_to(12).u16(signal.into()).pad_to(16))
            .words(&[signals.pending.set() as u64, signals.blocked as u64]);
        let bad_address = if is_culprit { dump.bad_address } else { 0 };
        let status = (self.with_ids(head, self.tid).words(&timeval(time)).pad_to(112))
            .words(&registers.gpr)
            .words(&[registers.lo, registers.hi, registers.restart_pc(), bad_address, USER_STATUS])
            .pad_to(472)
            .u32(1)
            .pad_to(480);
        let floats =
            Record::default().words(&registers.fpr).u32(registers.fcsr.get()).u32(Fcsr::IMPLEMENTATION);
        let mut notes = [note(NT_PRSTATUS, &status.0), note(NT_PRFPREG, &floats.0)].concat();
        if is_culprit {
            notes.extend(note(NT_SIGINFO, &dump.cause.to_record().0));
        }
        notes
    }

    /// A `struct elf_prpsinfo`, the auxiliary vector, and the mapped files.
    fn process_notes(&self) -> Vec<u8> {
        let (process, identity) = (self.process(), self.host.identity());
        let command_line = process.program.command_line.iter().take(79);
        let arguments: Vec<u8> = command_line.map(|&byte| if byte == 0 { b' ' } else { byte }).collect();
        let head = Record::default().bytes(b"\0R").pad_to(16).u32(identity.uid).u32(identity.gid);
        let info =
            self.with_ids(head, self.pid).bytes(&process.name).pad_to(56).bytes(&arguments).pad_to(136);

        let (mut count, mut ranges, mut paths) = (0, Record::default(), Record::default());
        for mapping in self.port.mappings().iter() {
            if let Some(source) = &mapping.source {
                count += 1;
                ranges = ranges.words(&[mapping.start.0, mapping.end.0, source.offset / PAGE_SIZE]);
                paths = paths.bytes(source.path.as_os_str().as_bytes()).bytes(&[0]);
            }
        }
        let files = Record::default().words(&[count, PAGE_SIZE]).bytes(&ranges.0).bytes(&paths.0);
        [
            note(NT_PRPSINFO, &info.0),
            note(NT_AUXV, &process.program.auxiliary_vector),
            note(NT_FILE, &files.0),
        ]
        .concat()
    }

    /// In order. A debugger takes the others from the mapped file, or as zeros. Which pages were merely
    /// read is neither verified nor restored by a rollback, so it must not matter.
    fn pages_to_store(&self, mapping: &Mapping) -> Vec<VirtAddr> {
        let memory = self.port.memory();
        let mut pages = memory.written_pages(self.space(), mapping.start..mapping.end);
        if let Some(window) = mapping.window.filter(|window| window.is_shared) {
            let start = VirtAddr(window.offset);
            let in_object = memory.written_pages(window.onto, start..start + (mapping.end - mapping.start));
            pages.extend(in_object.into_iter().map(|page| mapping.start + (page - start)));
            pages.sort_unstable();
            pages.dedup();
        } else if mapping.source.is_some() && segment_flags(mapping) == PF_R | PF_X {
            // Of code, only the page with the build id.
            pages = vec![mapping.start];
        }
        pages
    }

    fn write_core_file(&mut self, dump: &CoreDump) {
        let limit = self.process().limit(RLIMIT_CORE);
        let (mut segments, mut pages) = (Vec::new(), Vec::new());
        for mapping in self.port.mappings().clone().iter() {
            let mut segment =
                Segment { range: mapping.start..mapping.end, flags: segment_flags(mapping), stored: 0 };
            for page in self.pages_to_store(mapping) {
                let mut bytes = [0; PAGE_SIZE as usize];
                // Pages past the limit are still counted, so that a debugger knows them to be missing.
                let fits = (pages.len() as u64) < limit;
                if segment.flags == 0 || (fits && self.port.read(page, &mut bytes).is_err()) {
                    continue;
                } else if fits {
                    pages.extend_from_slice(&bytes);
                }
                if page != segment.range.start + segment.stored {
                    segments.push(Segment { range: segment.range.start..page, ..segment });
                    (segment.range.start, segment.stored) = (page, 0);
                }
                segment.stored += PAGE_SIZE;
            }
            segments.push(segment);
        }
        let notes = [self.process_notes(), dump.threads.concat()].concat();
        let mut bytes = lay_out(&notes, &segments, &pages);
        if bytes.len() as u64 > limit {
            bytes.truncate(limit as usize);
            self.kernel.held.warn(format!("the core file is cut short at {limit} bytes; raise `ulimit -c`"));
        }
        let name = String::from_utf8_lossy(&self.process().name).replace('/', "!");
        let path = self.surroundings().directory.join(format!("{name}.{}.core", self.pid));
        self.kernel.held.push(Effect::CoreFile { path, bytes });
    }
}
