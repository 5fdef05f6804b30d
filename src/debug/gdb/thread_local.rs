//! Where a thread's own copy of a module's thread-local variables is.
//!
//! ```text
//!   dtv  private | the program's area | libraries' areas ...
//!                ^ the thread pointer less 0x7000
//! ```
//!
//! A library that is loaded later may get its area elsewhere, at the thread's first use. The `dtv`
//! lists those by module number. glibc exports the places of both facts in its `struct link_map`.

use super::connection::numbers;
use super::stop::{Refusal, Reply, Stop};
use crate::cpu::Peek;
use crate::symbols::Names;
use crate::units::VirtAddr;

const THREAD_POINTER_BIAS: u64 = 0x7000;
/// Of the thread's control block, and of an entry of the `dtv`.
const TWO_WORDS: u64 = 16;
/// The place of `l_prev`, which is null in the program's own `link_map`.
const PREVIOUS_LINK: u64 = 32;

/// Reads the field of `link_map` that the C library's symbol describes by size, count and offset.
fn field(link_map: VirtAddr, descriptor: &str, names: &Names, memory: &dyn Peek) -> Option<u64> {
    let mut mapped = memory.mappings().iter().filter(|mapping| mapping.source.is_some());
    let place = mapped.find_map(|it| names.file_at(it.start, memory).find(descriptor, memory.mappings()))?;
    let mut offset = [0; 4];
    super::unread::look(memory, place.start + 8, &mut offset);
    memory.doubleword(link_map + u32::from_le_bytes(offset).into())
}

/// `None` if the thread has no area for the module yet.
fn area(thread_pointer: u64, link_map: VirtAddr, names: &Names, memory: &dyn Peek) -> Option<u64> {
    let first_area = thread_pointer.checked_sub(THREAD_POINTER_BIAS)?;
    if link_map == VirtAddr(0) || memory.doubleword(link_map + PREVIOUS_LINK)? == 0 {
        return Some(first_area);
    }
    let offset = field(link_map, "_thread_db_link_map_l_tls_offset", names, memory)?;
    if offset as i64 > 0 {
        return first_area.checked_add(offset);
    }
    let module = field(link_map, "_thread_db_link_map_l_tls_modid", names, memory)?;
    let vector = memory.doubleword(VirtAddr(first_area.checked_sub(TWO_WORDS)?))?;
    let length = memory.doubleword(VirtAddr(vector.checked_sub(TWO_WORDS)?))?;
    let entry = (1..=length).contains(&module).then(|| VirtAddr(vector) + module.wrapping_mul(TWO_WORDS))?;
    memory.doubleword(entry).filter(|&area| area != 0 && area != u64::MAX)
}

impl Stop<'_, '_> {
    /// `arguments` are a thread, an offset, and the address of the module's `link_map`.
    pub fn find_thread_local(&self, arguments: &str) -> Reply {
        let (name, place) = arguments.split_once(',').ok_or(Refusal::Malformed)?;
        let [offset, link_map] = numbers(place).ok_or(Refusal::Malformed)?;
        let thread = self.inferior.threads.get(self.named_thread(name)?).ok_or(Refusal::NoSuchThread)?;
        let names = &self.inferior.processes.get(&thread.process).ok_or(Refusal::NoSuchThread)?.names;
        let find = |memory: &dyn Peek| area(thread.registers.user_local, VirtAddr(link_map), names, memory);
        let area = self.look_at(thread.process, find).ok_or(Refusal::BadAddress)?;
        Ok(format!("{:x}", area.wrapping_add(offset)).into())
    }
}
