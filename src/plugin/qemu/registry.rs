//! What the plugins have registered. The lock is never held while a plugin runs, since it may call back.

use std::collections::BTreeSet;
use std::ffi::{CString, c_char, c_int, c_uint, c_void};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use super::Subject;
use super::scoreboard::Handle;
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

/// The callbacks for one event, in the order that QEMU calls them: the latest to be added is first.
pub struct Subscribers<C>(Vec<(Id, C)>);

impl<C> Default for Subscribers<C> {
    fn default() -> Subscribers<C> {
        Subscribers(Vec::new())
    }
}

impl<C> Subscribers<C> {
    /// A plugin has at most one, and a new one takes the place of the old.
    fn set(&mut self, id: Id, callback: Option<C>) {
        let place = self.0.iter().position(|&(other, _)| other == id).unwrap_or(0);
        self.remove(id);
        self.0.splice(place..place, callback.map(|callback| (id, callback)));
    }

    fn remove(&mut self, id: Id) {
        self.0.retain(|&(other, _)| other != id);
    }
}

#[derive(Default)]
pub struct Callbacks {
    pub vcpu_init: Subscribers<VcpuCallback>,
    pub vcpu_exit: Subscribers<VcpuCallback>,
    pub translate: Subscribers<TranslateCallback>,
    pub system_call: Subscribers<SystemCallCallback>,
    pub system_call_return: Subscribers<ReturnCallback>,
    pub flush: Subscribers<PluginCallback>,
    pub at_exit: Subscribers<(ExitCallback, UserData)>,
}

impl Callbacks {
    fn remove(&mut self, id: Id) {
        self.vcpu_init.remove(id);
        self.vcpu_exit.remove(id);
        self.translate.remove(id);
        self.system_call.remove(id);
        self.system_call_return.remove(id);
        self.flush.remove(id);
        self.at_exit.remove(id);
    }
}

/// Where a plugin is in its life. It can ask only for a later stage than its present one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Installed,
    /// Until it has been told that its callbacks are gone.
    Resetting,
    /// It can register nothing more. Its library stays loaded.
    Uninstalled,
}

/// How a plugin is to be served.
#[derive(Clone, Copy)]
pub struct Dialect {
    /// Of the API, as it declares.
    pub version: c_int,
    /// Whether it may use memory or accessed values, which no flag of a callback's announces.
    pub uses_memory: bool,
}

pub struct Loaded {
    pub dialect: Dialect,
    pub stage: Stage,
}

/// Where the program's own code is, and where the process starts: in its dynamic linker, if it has one.
#[derive(Clone, Copy, Default)]
pub struct CodeLayout {
    pub start: u64,
    pub end: u64,
    pub entry: u64,
}

#[derive(Default)]
pub struct Registry {
    pub plugins: Vec<Loaded>,
    pub scoreboards: Vec<Handle>,
    pub allows_writes: bool,
    /// The first thing that a plugin asked for and could not have. The run ends for it.
    pub failure: Option<String>,
    pub callbacks: Callbacks,
    pub vcpus: Vec<c_uint>,
    pub program: CString,
    /// Known from the first basic block on.
    pub code: Option<CodeLayout>,
    pub log: Option<Box<dyn Write + Send>>,
    /// Plugins that want all their callbacks removed, each with whom to tell.
    resets: Vec<(Id, Option<PluginCallback>)>,
    /// Plugins keep the names of symbols for as long as they like.
    symbols: BTreeSet<CString>,
}

static REGISTRY: LazyLock<Mutex<Registry>> = LazyLock::new(Mutex::default);

/// Spares each basic block the lock.
static HAS_RESETS: AtomicBool = AtomicBool::new(false);

pub fn registry() -> MutexGuard<'static, Registry> {
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Registry {
    pub fn begin(&mut self, subject: &Subject<'_>, log: Box<dyn Write + Send>) {
        self.allows_writes = subject.is_writable;
        self.program = CString::new(subject.program.as_os_str().as_bytes()).unwrap_or_default();
        self.log = Some(log);
    }

    /// A copy of `name` that lasts as long as the process.
    pub fn intern(&mut self, name: &str) -> *const c_char {
        let name = CString::new(name).unwrap_or_default();
        self.symbols.insert(name.clone());
        self.symbols.get(&name).map_or(std::ptr::null(), |kept| kept.as_ptr())
    }
}

pub fn fail(reason: String) {
    registry().failure.get_or_insert(reason);
}

pub fn register<C>(id: Id, event: fn(&mut Callbacks) -> &mut Subscribers<C>, callback: Option<C>) {
    let registry = &mut *registry();
    if registry.plugins.get(id as usize).is_some_and(|plugin| plugin.stage != Stage::Uninstalled) {
        event(&mut registry.callbacks).set(id, callback);
    }
}

/// Calls each plugin that has a callback for `event`.
pub fn each_plugin<C: Copy>(event: fn(&Callbacks) -> &Subscribers<C>, mut call: impl FnMut(Id, C)) {
    let subscribers = event(&registry().callbacks).0.clone();
    for (id, callback) in subscribers {
        call(id, callback);
    }
}

/// Removes a plugin's callbacks and tells `done`: at once if nothing has run, or else before the next
/// basic block, when none of them is running.
pub fn ask_for_reset(id: Id, stage: Stage, done: Option<PluginCallback>) {
    let mut registry = registry();
    let Some(plugin) = registry.plugins.get_mut(id as usize).filter(|plugin| plugin.stage < stage) else {
        return;
    };
    plugin.stage = stage;
    if registry.code.is_some() {
        registry.resets.push((id, done));
        HAS_RESETS.store(true, Ordering::Relaxed);
    } else {
        drop(registry);
        reset(id, done);
    }
}

fn reset(id: Id, done: Option<PluginCallback>) {
    registry().callbacks.remove(id);
    if let Some(done) = done {
        done(id);
    }
    if let stage @ Stage::Resetting = &mut registry().plugins[id as usize].stage {
        *stage = Stage::Installed;
    }
}

/// Returns whether there were any, in which case every translation must go.
pub fn carry_out_resets() -> bool {
    if !HAS_RESETS.load(Ordering::Relaxed) {
        return false;
    }
    HAS_RESETS.store(false, Ordering::Relaxed);
    let resets = std::mem::take(&mut registry().resets);
    each_plugin(|callbacks| &callbacks.flush, |id, callback| callback(id));
    for (id, done) in resets {
        reset(id, done);
    }
    true
}

/// Lets the plugins report, unless they have, and puts out what they have printed.
pub extern "C" fn report() {
    let Subscribers(at_exit) = std::mem::take(&mut registry().callbacks).at_exit;
    for (id, (callback, data)) in at_exit {
        callback(id, data.0);
    }
    if let Some(log) = &mut registry().log {
        _ = log.flush();
    }
}
