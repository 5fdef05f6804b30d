//! What the plugins have registered. The lock is never held while a plugin runs, since it may call back.

use std::collections::BTreeSet;
use std::ffi::{CString, c_char, c_uint, c_void};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use super::translation::Translation;

/// A plugin's index in the registry.
pub type Id = u64;

pub type PluginCallback = extern "C" fn(Id);
pub type ExitCallback = extern "C" fn(Id, *mut c_void);
pub type VcpuCallback = extern "C" fn(Id, c_uint);
pub type TranslateCallback = extern "C" fn(Id, *mut Translation);
pub type SystemCallCallback = extern "C" fn(Id, c_uint, i64, u64, u64, u64, u64, u64, u64, u64, u64);
pub type ReturnCallback = extern "C" fn(Id, c_uint, i64, i64);

/// A pointer that a plugin wants back.
#[derive(Clone, Copy)]
pub struct UserData(pub *mut c_void);

// SAFETY: it is only ever handed back, and QEMU also does that on any thread.
unsafe impl Send for UserData {}

#[derive(Clone, Copy, Default)]
pub struct Callbacks {
    pub vcpu_init: Option<VcpuCallback>,
    pub vcpu_exit: Option<VcpuCallback>,
    pub translate: Option<TranslateCallback>,
    pub system_call: Option<SystemCallCallback>,
    pub system_call_return: Option<ReturnCallback>,
    pub flush: Option<PluginCallback>,
    pub at_exit: Option<(ExitCallback, UserData)>,
}

/// Where the program's own code is.
#[derive(Clone, Copy, Default)]
pub struct CodeLayout {
    pub start: u64,
    pub end: u64,
    pub entry: u64,
}

#[derive(Default)]
pub struct Registry {
    pub plugins: Vec<Callbacks>,
    pub vcpus: Vec<c_uint>,
    pub program: CString,
    pub code: CodeLayout,
    pub log: Option<Box<dyn Write + Send>>,
    /// Plugins that want all their callbacks removed, each with whom to tell.
    resets: Vec<(Id, Option<PluginCallback>)>,
    /// Plugins keep the names of symbols for as long as they like.
    symbols: BTreeSet<CString>,
}

static REGISTRY: LazyLock<Mutex<Registry>> = LazyLock::new(Mutex::default);

/// Spares each block the lock.
static HAS_RESETS: AtomicBool = AtomicBool::new(false);

pub fn registry() -> MutexGuard<'static, Registry> {
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Registry {
    pub fn begin(&mut self, program: &Path, log: Box<dyn Write + Send>) {
        self.program = CString::new(program.as_os_str().as_bytes()).unwrap_or_default();
        self.log = Some(log);
    }

    /// It happens before the next block, when none of the plugin's callbacks is running.
    pub fn ask_for_reset(&mut self, id: Id, done: Option<PluginCallback>) {
        if self.resets.iter().all(|&(other, _)| other != id) {
            self.resets.push((id, done));
        }
        HAS_RESETS.store(true, Ordering::Relaxed);
    }

    /// A copy of `name` that lasts as long as the process.
    pub fn intern(&mut self, name: &str) -> *const c_char {
        let name = CString::new(name).unwrap_or_default();
        self.symbols.insert(name.clone());
        self.symbols.get(&name).map_or(std::ptr::null(), |kept| kept.as_ptr())
    }
}

pub fn register(id: Id, change: impl FnOnce(&mut Callbacks)) {
    if let Some(plugin) = registry().plugins.get_mut(id as usize) {
        change(plugin);
    }
}

/// Calls each plugin that has the chosen callback.
pub fn each_plugin<C>(choose: impl Fn(&Callbacks) -> Option<C>, mut call: impl FnMut(Id, C)) {
    let chosen: Vec<_> = registry().plugins.iter().map(choose).collect();
    for (id, callback) in (0..).zip(chosen) {
        callback.into_iter().for_each(|callback| call(id, callback));
    }
}

/// Returns whether there were any, in which case every translation must go.
pub fn carry_out_resets() -> bool {
    if !HAS_RESETS.load(Ordering::Relaxed) {
        return false;
    }
    HAS_RESETS.store(false, Ordering::Relaxed);
    let resets = std::mem::take(&mut registry().resets);
    each_plugin(|plugin| plugin.flush, |id, callback| callback(id));
    for (id, done) in resets {
        register(id, |plugin| *plugin = Callbacks::default());
        done.into_iter().for_each(|done| done(id));
    }
    true
}
