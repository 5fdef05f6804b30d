//! Reading a `-plugin` option, and installing the library that it names.

use std::error::Error;
use std::ffi::{CStr, CString, OsStr, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_LAZY, RTLD_NOW};

use super::registry::{Dialect, Id, Loaded, Stage, registry};

const OLDEST_VERSION: c_int = 0;
const NEWEST_VERSION: c_int = 5;

/// The functions that need a view of the guest, whatever the flags of the callback that calls them.
const MEMORY_FUNCTIONS: [&str; 3] =
    ["qemu_plugin_read_memory_vaddr", "qemu_plugin_write_memory_vaddr", "qemu_plugin_mem_get_value"];

/// `Dl_info`.
#[repr(C)]
struct Origin {
    file: *const c_char,
    unused: [usize; 3],
}

unsafe extern "C" {
    safe fn dladdr(address: *const c_void, origin: &mut Origin) -> c_int;
}

/// `qemu_info_t`.
#[repr(C)]
struct Info {
    target_name: *const c_char,
    oldest_version: c_int,
    version: c_int,
    system_emulation: bool,
    /// Only a whole system has these.
    vcpu_counts: [c_int; 2],
}

type Install = extern "C" fn(Id, &Info, c_int, *mut *mut c_char) -> c_int;

/// `[file=]FILE[,NAME=VALUE]...`, where two commas stand for one, and `file=` starts another plugin.
#[derive(Clone, Debug)]
pub struct PluginSpec(Vec<Plugin>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Plugin {
    file: String,
    arguments: Vec<String>,
}

pub fn boolean(text: &[u8]) -> Option<bool> {
    match text {
        b"on" | b"yes" | b"true" | b"y" => Some(true),
        b"off" | b"no" | b"false" | b"n" => Some(false),
        _ => None,
    }
}

impl FromStr for PluginSpec {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<PluginSpec, Self::Err> {
        let text = text.replace(",,", "\0");
        let mut items = text.split(',').filter(|item| !item.is_empty()).map(|item| item.replace('\0', ","));
        let first = items.next().unwrap_or_default();
        let mut plugins = Vec::new();
        let mut plugin = Plugin::named(first.strip_prefix("file=").unwrap_or(&first))?;
        for item in items {
            match name_and_value(&item) {
                ("file", file) => plugins.push(std::mem::replace(&mut plugin, Plugin::named(file)?)),
                // QEMU keeps this name for itself, in every option.
                ("id", _) => {}
                // Older command lines wrap each argument in `arg=`.
                ("arg", inner) if boolean(inner.as_bytes()).is_none() => plugin
                    .arguments
                    .push(if inner.contains('=') { inner.into() } else { format!("{inner}=on") }),
                (name, value) => plugin.arguments.push(format!("{name}={value}")),
            }
        }
        plugins.push(plugin);
        Ok(PluginSpec(plugins))
    }
}

/// `NAME` alone is on, and `noNAME` is off.
fn name_and_value(item: &str) -> (&str, &str) {
    item.split_once('=').or_else(|| Some((item.strip_prefix("no")?, "off"))).unwrap_or((item, "on"))
}

impl Plugin {
    fn named(file: &str) -> Result<Plugin, &'static str> {
        if file.is_empty() {
            return Err("it must start with the plugin's file, as in libcount.so,name=value");
        }
        Ok(Plugin { file: file.into(), arguments: Vec::new() })
    }

    /// `.so` may be left out. A name that is no file here is left to the dynamic linker's search.
    fn path(&self) -> PathBuf {
        let mut here = ["", ".so"].into_iter().map(|suffix| Path::new(".").join(self.file.clone() + suffix));
        here.find(|path| path.is_file()).unwrap_or_else(|| (&self.file).into())
    }
}

/// A file that is named twice is one plugin, with the arguments of both.
fn distinct(specs: &[PluginSpec]) -> Vec<Plugin> {
    let mut plugins: Vec<Plugin> = Vec::new();
    for plugin in specs.iter().flat_map(|spec| &spec.0) {
        match plugins.iter_mut().find(|earlier| earlier.file == plugin.file) {
            Some(earlier) => earlier.arguments.extend_from_slice(&plugin.arguments),
            None => plugins.push(plugin.clone()),
        }
    }
    plugins
}

/// The library is never closed: its callbacks and exit handlers may run until the process ends.
fn open(file: &Path, flags: c_int) -> Result<&'static Library, libloading::Error> {
    // SAFETY: this runs the library's initialisers, which is what the user asked for.
    unsafe { Library::open(Some(file), flags) }.map(|library| &*Box::leak(Box::new(library)))
}

fn version_of(library: &Library) -> Option<c_int> {
    // SAFETY: the API declares this symbol as an `int`.
    unsafe { library.get::<*const c_int>("qemu_plugin_version").ok()?.as_ref().copied() }
}

/// Whether the library that defines `install` names any of the `MEMORY_FUNCTIONS`, or cannot be read.
fn may_use_memory(install: Install) -> bool {
    let mut origin = Origin { file: std::ptr::null(), unused: [0; 3] };
    if dladdr(install as *const c_void, &mut origin) == 0 {
        return true;
    }
    // SAFETY: `dladdr` has succeeded, so this is the path of a library that is still loaded.
    let path = OsStr::from_bytes(unsafe { CStr::from_ptr(origin.file) }.to_bytes());
    let Ok(contents) = std::fs::read(path) else { return true };
    let mut strings = contents.split(|&byte| byte == 0);
    strings.any(|string| MEMORY_FUNCTIONS.iter().any(|name| string.ends_with(name.as_bytes())))
}

pub fn install_all(specs: &[PluginSpec]) -> Result<(), String> {
    // QEMU has GLib loaded, and many plugins count on that. The others do not miss it.
    _ = open(Path::new("libglib-2.0.so.0"), RTLD_LAZY | RTLD_GLOBAL);
    for spec in &distinct(specs) {
        install(spec)?;
    }
    Ok(())
}

fn install(plugin @ Plugin { file, arguments }: &Plugin) -> Result<(), String> {
    let refuse = |problem: &str| format!("cannot load the plugin {file}: {problem}");
    let path = &plugin.path();
    let opened = open(path, RTLD_NOW);
    // A plugin for another version may lack functions too, and the version is the better reason.
    let version = opened.as_ref().ok().copied().or_else(|| open(path, RTLD_LAZY).ok()).and_then(version_of);
    if let Some(version) = version.filter(|version| !(OLDEST_VERSION..=NEWEST_VERSION).contains(version)) {
        return Err(refuse(&format!(
            "it is for version {version} of QEMU's plugin API, and reptfd has versions 1 to {NEWEST_VERSION}; \
             build it with the qemu-plugin.h of a QEMU from 7.2 to 10.1"
        )));
    }
    let library = opened.map_err(|error| {
        let cause = error.source().map_or(error.to_string(), ToString::to_string);
        refuse(&format!("{cause}; give the path of a shared library built for this host"))
    })?;
    // SAFETY: the API gives this function that type.
    let Some((version, install)) = version.zip(unsafe { library.get::<Install>("qemu_plugin_install") }.ok())
    else {
        return Err(refuse(
            "it is not a QEMU plugin, which exports qemu_plugin_version and qemu_plugin_install",
        ));
    };

    // Each plugin is told what the QEMU that it was built for would tell it.
    let info = Info {
        target_name: c"mips64el".as_ptr(),
        oldest_version: if version < 2 { OLDEST_VERSION } else { 2 },
        version: version.max(1),
        system_emulation: false,
        vcpu_counts: [0; 2],
    };
    // A plugin may keep its arguments.
    let owned = arguments.iter().map(|argument| CString::new(&**argument).unwrap_or_default().into_raw());
    let pointers = owned.chain([std::ptr::null_mut()]).collect::<Vec<_>>().leak();
    let id = registry().plugins.len() as Id;
    let dialect = Dialect { version, uses_memory: may_use_memory(*install) };
    registry().plugins.push(Loaded { dialect, stage: Stage::Installed });
    match install(id, &info, arguments.len() as c_int, pointers.as_mut_ptr()) {
        0 => Ok(()),
        code => Err(refuse(&format!("it refused to install, with code {code}; check its arguments"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_are_read_as_qemu_reads_them() {
        let spec: PluginSpec = "a.so,inline,limit=3,arg=old,arg=x=1,arg=off".parse().unwrap();
        assert_eq!(spec.0[0].arguments, ["inline=on", "limit=3", "old=on", "x=1", "arg=off"]);
    }

    #[test]
    fn two_commas_are_one_and_a_file_is_required() {
        let spec: PluginSpec = "file=a,,b.so,list=1,,2".parse().unwrap();
        assert_eq!(spec.0, [Plugin { file: "a,b.so".into(), arguments: vec!["list=1,2".into()] }]);
        assert!(["", "file=", "a.so,file="].iter().all(|text| text.parse::<PluginSpec>().is_err()));
    }
}
