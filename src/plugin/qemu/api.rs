//! The functions that plugins call. `build.rs` exports them from the binary.
//!
//! A reference here stands for a pointer that the API says is valid: a basic block and its instructions
//! are lent for the length of the translation callback. The functions of all versions are
//! here together, and only `qemu_plugin_insn_data` depends on which a plugin has declared.

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::ptr::{null, null_mut};

use super::glib::Bytes;
use super::guest_state::{self, Register};
use super::registry::{
    ExitCallback, Id, PluginCallback, ReturnCallback, Stage, SystemCallCallback, TranslateCallback, UserData,
    VcpuCallback, ask_for_reset, fail, register, registry, report,
};
use super::scoreboard::{self, Column, Handle};
use super::translation::{NO_REGISTERS, Translated, Translation};
use crate::cpu::{AccessCallback, AccessInfo, Comparison, Counter, ExecuteCallback, Guard, Probe};

unsafe extern "C" {
    fn strdup(text: *const c_char) -> *mut c_char;
    fn fflush(stream: *mut c_void) -> c_int;
    safe fn atexit(handler: extern "C" fn()) -> c_int;
}

/// A copy that the plugin frees, with `free` or GLib's equivalent.
fn give(text: &CStr) -> *mut c_char {
    // SAFETY: `text` ends with a null.
    unsafe { strdup(text.as_ptr()) }
}

/// The bytes of a plugin's string, or none for a null pointer.
fn take(text: *const c_char) -> Vec<u8> {
    // SAFETY: where the API takes a string, it ends with a null.
    if text.is_null() { Vec::new() } else { unsafe { CStr::from_ptr(text) }.to_bytes().to_vec() }
}

/// Puts out what plugins have printed through C's buffers.
pub fn flush_c_streams() {
    // SAFETY: a null pointer means every stream.
    unsafe { fflush(null_mut()) };
}

/// A plugin that has seen enough calls `exit`, and expects every plugin to report even so.
pub fn report_at_exit() {
    atexit(report);
}

fn call<Callback>(callback: Option<Callback>, data: *mut c_void) -> Option<Probe<Callback>> {
    Some(Probe::Call { callback: callback?, data, guard: None })
}

/// `condition` is an `enum qemu_plugin_cond`.
fn call_if(
    callback: Option<ExecuteCallback>,
    data: *mut c_void,
    condition: c_uint,
    column: Column,
    bound: u64,
) -> Option<Probe<ExecuteCallback>> {
    let comparison = match condition {
        0 => return None,
        1 => return call(callback, data),
        2 => Comparison::Equal,
        3 => Comparison::NotEqual,
        4 => Comparison::Less,
        5 => Comparison::LessOrEqual,
        6 => Comparison::Greater,
        7 => Comparison::GreaterOrEqual,
        _ => {
            fail(format!("a plugin gave {condition} as a condition; give it a QEMU_PLUGIN_COND value"));
            return None;
        }
    };
    let guard = Guard { counter: column.counter(), comparison, bound };
    Some(Probe::Call { callback: callback?, data, guard: Some(guard) })
}

/// `operation` is an `enum qemu_plugin_op`.
fn inline<Callback>(operation: c_uint, counter: Counter, operand: u64) -> Option<Probe<Callback>> {
    match operation {
        0 => Some(Probe::Add(counter, operand)),
        1 => Some(Probe::Store(counter, operand)),
        _ => {
            fail(format!("a plugin gave {operation} as an operation; give it a QEMU_PLUGIN_INLINE value"));
            None
        }
    }
}

/// `qemu_plugin_mem_value`. On a little-endian host, `low` fills every narrower member of its union too.
#[repr(C)]
struct AccessedValue {
    size_shift: c_uint,
    low: u64,
    high: u64,
}

/// `QEMU_PLUGIN_HWADDR_OPERATION_ERROR`.
const NO_PHYSICAL_MEMORY: c_uint = 1;

macro_rules! exports {
    ($(fn $name:ident($($parameters:tt)*) $(-> $result:ty)? $body:block)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name($($parameters)*) $(-> $result)? $body
    )*};
}

// A plugin's life.
exports! {
    fn qemu_plugin_reset(id: Id, done: Option<PluginCallback>) {
        ask_for_reset(id, Stage::Resetting, done);
    }

    fn qemu_plugin_uninstall(id: Id, done: Option<PluginCallback>) {
        ask_for_reset(id, Stage::Uninstalled, done);
    }

    fn qemu_plugin_register_flush_cb(id: Id, callback: Option<PluginCallback>) {
        register(id, |callbacks| &mut callbacks.flush, callback);
    }

    fn qemu_plugin_register_atexit_cb(id: Id, callback: Option<ExitCallback>, data: *mut c_void) {
        register(id, |callbacks| &mut callbacks.at_exit, callback.zip(Some(UserData(data))));
    }
}

// Threads and system calls.
exports! {
    fn qemu_plugin_register_vcpu_init_cb(id: Id, callback: Option<VcpuCallback>) {
        register(id, |callbacks| &mut callbacks.vcpu_init, callback);
    }

    fn qemu_plugin_register_vcpu_exit_cb(id: Id, callback: Option<VcpuCallback>) {
        register(id, |callbacks| &mut callbacks.vcpu_exit, callback);
    }

    // Only the vCPUs of a whole system go idle and resume, so qemu-user never calls these either.
    fn qemu_plugin_register_vcpu_idle_cb(_: Id, _: Option<VcpuCallback>) {}

    fn qemu_plugin_register_vcpu_resume_cb(_: Id, _: Option<VcpuCallback>) {}

    fn qemu_plugin_vcpu_for_each(id: Id, callback: Option<VcpuCallback>) {
        let vcpus = registry().vcpus.clone();
        let Some(callback) = callback else { return };
        for vcpu in vcpus {
            callback(id, vcpu);
        }
    }

    fn qemu_plugin_num_vcpus() -> c_int {
        scoreboard::vcpu_count() as c_int
    }

    // Version 1's. A process has no fixed number.
    fn qemu_plugin_n_vcpus() -> c_int {
        -1
    }

    fn qemu_plugin_n_max_vcpus() -> c_int {
        -1
    }

    fn qemu_plugin_register_vcpu_syscall_cb(id: Id, callback: Option<SystemCallCallback>) {
        register(id, |callbacks| &mut callbacks.system_call, callback);
    }

    fn qemu_plugin_register_vcpu_syscall_ret_cb(id: Id, callback: Option<ReturnCallback>) {
        register(id, |callbacks| &mut callbacks.system_call_return, callback);
    }
}

// Basic blocks.
exports! {
    fn qemu_plugin_register_vcpu_tb_trans_cb(id: Id, callback: Option<TranslateCallback>) {
        register(id, |callbacks| &mut callbacks.translate, callback);
    }

    fn qemu_plugin_register_vcpu_tb_exec_cb(
        basic_block: &mut Translation, callback: Option<ExecuteCallback>, flags: c_uint, data: *mut c_void,
    ) {
        basic_block.probe_entry(call(callback, data), flags);
    }

    fn qemu_plugin_register_vcpu_tb_exec_cond_cb(
        basic_block: &mut Translation, callback: Option<ExecuteCallback>, flags: c_uint,
        condition: c_uint, column: Column, bound: u64, data: *mut c_void,
    ) {
        basic_block.probe_entry(call_if(callback, data, condition, column, bound), flags);
    }

    fn qemu_plugin_register_vcpu_tb_exec_inline(
        basic_block: &mut Translation, operation: c_uint, counter: *mut u64, operand: u64,
    ) {
        basic_block.probe_entry(inline(operation, Counter::Shared(counter), operand), NO_REGISTERS);
    }

    fn qemu_plugin_register_vcpu_tb_exec_inline_per_vcpu(
        basic_block: &mut Translation, operation: c_uint, column: Column, operand: u64,
    ) {
        basic_block.probe_entry(inline(operation, column.counter(), operand), NO_REGISTERS);
    }

    fn qemu_plugin_tb_n_insns(basic_block: &Translation) -> usize {
        basic_block.instructions.len()
    }

    fn qemu_plugin_tb_vaddr(basic_block: &Translation) -> u64 {
        basic_block.start
    }

    fn qemu_plugin_tb_get_insn(basic_block: &mut Translation, index: usize) -> Option<&mut Translated> {
        basic_block.instructions.get_mut(index)
    }
}

// Instructions.
exports! {
    fn qemu_plugin_register_vcpu_insn_exec_cb(
        instruction: &mut Translated, callback: Option<ExecuteCallback>, flags: c_uint, data: *mut c_void,
    ) {
        instruction.probe_execution(call(callback, data), flags);
    }

    fn qemu_plugin_register_vcpu_insn_exec_cond_cb(
        instruction: &mut Translated, callback: Option<ExecuteCallback>, flags: c_uint,
        condition: c_uint, column: Column, bound: u64, data: *mut c_void,
    ) {
        instruction.probe_execution(call_if(callback, data, condition, column, bound), flags);
    }

    fn qemu_plugin_register_vcpu_insn_exec_inline(
        instruction: &mut Translated, operation: c_uint, counter: *mut u64, operand: u64,
    ) {
        instruction.probe_execution(inline(operation, Counter::Shared(counter), operand), NO_REGISTERS);
    }

    fn qemu_plugin_register_vcpu_insn_exec_inline_per_vcpu(
        instruction: &mut Translated, operation: c_uint, column: Column, operand: u64,
    ) {
        instruction.probe_execution(inline(operation, column.counter(), operand), NO_REGISTERS);
    }

    // Until version 3 this has only the first parameter, and returns the address of the bytes. The other
    // two are then whatever their registers hold.
    fn qemu_plugin_insn_data(instruction: &Translated, copy: *mut u8, room: usize) -> usize {
        if instruction.dialect.version < 3 {
            return instruction.bytes.as_ptr().expose_provenance();
        }
        let size = room.min(instruction.bytes.len());
        // SAFETY: the plugin has `room` bytes of its own there.
        unsafe { copy.copy_from_nonoverlapping(instruction.bytes.as_ptr(), size) };
        size
    }

    fn qemu_plugin_insn_size(instruction: &Translated) -> usize {
        instruction.bytes.len()
    }

    fn qemu_plugin_insn_vaddr(instruction: &Translated) -> u64 {
        instruction.address
    }

    // Guest memory has no fixed place on the host, so this is the translation's copy.
    fn qemu_plugin_insn_haddr(instruction: &Translated) -> *const u8 {
        instruction.bytes.as_ptr()
    }

    fn qemu_plugin_insn_disas(instruction: &Translated) -> *mut c_char {
        give(&instruction.text)
    }

    fn qemu_plugin_insn_symbol(instruction: &Translated) -> *const c_char {
        instruction.symbol.as_ref().map_or(null(), |name| registry().intern(name))
    }
}

// Loads and stores. A process has no physical addresses, so the handle for one is always null.
exports! {
    fn qemu_plugin_register_vcpu_mem_cb(
        instruction: &mut Translated, callback: Option<AccessCallback>, flags: c_uint, kinds: c_uint,
        data: *mut c_void,
    ) {
        instruction.probe_accesses(kinds, call(callback, data), flags);
    }

    fn qemu_plugin_register_vcpu_mem_inline(
        instruction: &mut Translated, kinds: c_uint, operation: c_uint, counter: *mut u64, operand: u64,
    ) {
        instruction.probe_accesses(kinds, inline(operation, Counter::Shared(counter), operand), NO_REGISTERS);
    }

    fn qemu_plugin_register_vcpu_mem_inline_per_vcpu(
        instruction: &mut Translated, kinds: c_uint, operation: c_uint, column: Column, operand: u64,
    ) {
        instruction.probe_accesses(kinds, inline(operation, column.counter(), operand), NO_REGISTERS);
    }

    fn qemu_plugin_mem_get_value(access: AccessInfo) -> AccessedValue {
        AccessedValue { size_shift: access.size_shift(), low: guest_state::accessed_value().unwrap_or(0), high: 0 }
    }

    fn qemu_plugin_mem_size_shift(access: AccessInfo) -> c_uint {
        access.size_shift()
    }

    fn qemu_plugin_mem_is_sign_extended(access: AccessInfo) -> bool {
        access.is_sign_extended()
    }

    fn qemu_plugin_mem_is_big_endian(_: AccessInfo) -> bool {
        false
    }

    fn qemu_plugin_mem_is_store(access: AccessInfo) -> bool {
        access.is_store()
    }

    fn qemu_plugin_get_hwaddr(_: AccessInfo, _address: u64) -> *mut c_void {
        null_mut()
    }

    fn qemu_plugin_hwaddr_is_io(_: *const c_void) -> bool {
        false
    }

    fn qemu_plugin_hwaddr_phys_addr(_: *const c_void) -> u64 {
        0
    }

    fn qemu_plugin_hwaddr_device_name(_: *const c_void) -> *const c_char {
        c"Invalid".as_ptr()
    }
}

// Scoreboards.
exports! {
    fn qemu_plugin_scoreboard_new(row_size: usize) -> Handle {
        Handle::create(row_size)
    }

    fn qemu_plugin_scoreboard_free(scoreboard: Handle) {
        scoreboard.free();
    }

    fn qemu_plugin_scoreboard_find(scoreboard: Handle, vcpu: c_uint) -> *mut u8 {
        scoreboard.row(vcpu)
    }

    fn qemu_plugin_u64_add(column: Column, vcpu: c_uint, step: u64) {
        column.set(vcpu, column.get(vcpu).wrapping_add(step));
    }

    fn qemu_plugin_u64_get(column: Column, vcpu: c_uint) -> u64 {
        column.get(vcpu)
    }

    fn qemu_plugin_u64_set(column: Column, vcpu: c_uint, value: u64) {
        column.set(vcpu, value);
    }

    fn qemu_plugin_u64_sum(column: Column) -> u64 {
        (0..scoreboard::vcpu_count()).map(|vcpu| column.get(vcpu)).fold(0, u64::wrapping_add)
    }
}

// Registers and memory.
exports! {
    fn qemu_plugin_get_registers() -> *mut c_void {
        guest_state::list_registers()
    }

    fn qemu_plugin_read_register(register: Register, buffer: Bytes) -> c_int {
        if guest_state::read_register(register, buffer) { Register::SIZE as c_int } else { -1 }
    }

    fn qemu_plugin_write_register(register: Register, buffer: Bytes) -> c_int {
        if guest_state::write_register(register, buffer) { Register::SIZE as c_int } else { -1 }
    }

    fn qemu_plugin_read_memory_vaddr(address: u64, buffer: Bytes, length: usize) -> bool {
        guest_state::read_memory(address, length, buffer)
    }

    fn qemu_plugin_write_memory_vaddr(address: u64, buffer: Bytes) -> bool {
        guest_state::write_memory(address, buffer)
    }
}

// Only a whole system has physical memory, or a clock to hand over. These fail as they do in qemu-user.
exports! {
    fn qemu_plugin_read_memory_hwaddr(_address: u64, _: Bytes, _length: usize) -> c_uint {
        NO_PHYSICAL_MEMORY
    }

    fn qemu_plugin_write_memory_hwaddr(_address: u64, _: Bytes) -> c_uint {
        NO_PHYSICAL_MEMORY
    }

    fn qemu_plugin_translate_vaddr(_address: u64, _physical: *mut u64) -> bool {
        false
    }

    fn qemu_plugin_request_time_control() -> *const c_void {
        null()
    }

    fn qemu_plugin_update_ns(_control: *const c_void, _time: i64) {}
}

// The program, arguments and output.
exports! {
    fn qemu_plugin_path_to_binary() -> *mut c_char {
        give(&registry().program)
    }

    fn qemu_plugin_start_code() -> u64 {
        registry().code.unwrap_or_default().start
    }

    fn qemu_plugin_end_code() -> u64 {
        registry().code.unwrap_or_default().end
    }

    fn qemu_plugin_entry_code() -> u64 {
        registry().code.unwrap_or_default().entry
    }

    fn qemu_plugin_bool_parse(name: *const c_char, value: *const c_char, result: &mut bool) -> bool {
        let parsed = super::load::boolean(&take(value)).filter(|_| !name.is_null());
        parsed.map(|parsed| *result = parsed).is_some()
    }

    fn qemu_plugin_outs(text: *const c_char) {
        // The log remembers a failure, and the run ends for it.
        if let Some(log) = &mut registry().log {
            _ = log.write_all(&take(text));
        }
    }
}
