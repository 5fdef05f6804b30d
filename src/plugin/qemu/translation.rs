//! A block as plugins see it, with what they have attached to it.

use std::ffi::{CString, c_uint, c_void};
use std::sync::Arc;

use reptfd_isa::{Op, decode};

use crate::plugin::Context;
use crate::symbols::Disassembler;

pub type ExecuteCallback = extern "C" fn(c_uint, *mut c_void);
pub type AccessCallback = extern "C" fn(c_uint, AccessInfo, u64, *mut c_void);

/// The bits of `enum qemu_plugin_mem_rw`.
const LOADS: c_uint = 1;
const STORES: c_uint = 2;

/// `qemu_plugin_meminfo_t`, which is opaque to plugins.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct AccessInfo(u32);

impl AccessInfo {
    const SIGN_EXTENDED: u32 = 1 << 8;
    const STORE: u32 = 1 << 9;

    pub fn size_shift(self) -> c_uint {
        self.0 & 0xff
    }

    pub fn is_sign_extended(self) -> bool {
        self.0 & AccessInfo::SIGN_EXTENDED != 0
    }

    pub fn is_store(self) -> bool {
        self.0 & AccessInfo::STORE != 0
    }
}

/// What a plugin wants done.
#[derive(Clone, Copy)]
pub enum Action<Callback> {
    Call(Callback, *mut c_void),
    Add(*mut u64, u64),
}

impl<Callback: Copy> Action<Callback> {
    fn is_addition(&self) -> bool {
        matches!(self, Action::Add(..))
    }

    #[inline]
    fn take(&self, call: impl FnOnce(Callback, *mut c_void)) {
        match *self {
            Action::Call(callback, data) => call(callback, data),
            // SAFETY: the plugin gave this as the address of a counter that outlives the translation.
            Action::Add(counter, step) => unsafe {
                counter.write_unaligned(counter.read_unaligned().wrapping_add(step));
            },
        }
    }
}

/// `struct qemu_plugin_insn`.
pub struct Translated {
    pub address: u64,
    pub bytes: [u8; 4],
    pub text: CString,
    pub symbol: Option<Arc<str>>,
    pub on_execute: Vec<Action<ExecuteCallback>>,
    /// Each with the kinds of access that it is for.
    pub on_access: Vec<(c_uint, Action<AccessCallback>)>,
    extends_sign: bool,
}

/// `struct qemu_plugin_tb`.
pub struct Translation {
    pub start: u64,
    pub instructions: Vec<Translated>,
    pub on_execute: Vec<Action<ExecuteCallback>>,
}

impl Translation {
    pub fn new(start: u64, words: &[u32], context: &Context<'_>, disassembler: &Disassembler) -> Translation {
        let translate = |(address, &word): (u64, &u32)| Translated {
            address,
            bytes: word.to_le_bytes(),
            text: CString::new(disassembler.text(word, address)).unwrap_or_default(),
            symbol: context.symbol(address).map(|(name, _)| name),
            on_execute: Vec::new(),
            on_access: Vec::new(),
            extends_sign: matches!(
                decode(word).op,
                Op::Lb | Op::Lh | Op::Lw | Op::Ll | Op::Gslbx | Op::Gslhx | Op::Gslwx
            ),
        };
        let instructions = (start..).step_by(4).zip(words).map(translate).collect();
        Translation { start, instructions, on_execute: Vec::new() }
    }

    /// In QEMU a callback sees its counters as they were before the inline operations at the same place.
    pub fn put_additions_last(&mut self) {
        self.on_execute.sort_by_key(Action::is_addition);
        for instruction in &mut self.instructions {
            instruction.on_execute.sort_by_key(Action::is_addition);
            instruction.on_access.sort_by_key(|(_, action)| action.is_addition());
        }
    }

    /// False once the code has been rewritten.
    pub fn is_of(&self, words: &[u32]) -> bool {
        self.instructions
            .iter()
            .map(|instruction| u32::from_le_bytes(instruction.bytes))
            .eq(words.iter().copied())
    }

    pub fn instruction_at(&self, pc: u64) -> Option<&Translated> {
        self.instructions.get((pc.wrapping_sub(self.start) / 4) as usize)
    }

    pub fn entered(&self, vcpu: c_uint) {
        self.on_execute.iter().for_each(|action| action.take(|callback, data| callback(vcpu, data)));
    }
}

impl Translated {
    pub fn executed(&self, vcpu: c_uint) {
        self.on_execute.iter().for_each(|action| action.take(|callback, data| callback(vcpu, data)));
    }

    pub fn accessed(&self, vcpu: c_uint, is_store: bool, address: u64, size: usize) {
        let (kind, flag) = match is_store {
            true => (STORES, AccessInfo::STORE),
            false => (LOADS, if self.extends_sign { AccessInfo::SIGN_EXTENDED } else { 0 }),
        };
        let info = AccessInfo(size.next_power_of_two().ilog2() | flag);
        for (_, action) in self.on_access.iter().filter(|(kinds, _)| kinds & kind != 0) {
            action.take(|callback, data| callback(vcpu, info, address, data));
        }
    }
}
