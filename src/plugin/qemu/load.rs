//! Reading a `-plugin` option, and installing the library that it names.

use std::error::Error;
use std::ffi::{CString, c_char, c_int};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_LAZY, RTLD_NOW};

use super::registry::{Callbacks, Id, registry};

const API_VERSION: c_int = 1;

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

/// `[file=]FILE[,NAME=VALUE]...`, where two commas stand for one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PluginSpec {
    file: PathBuf,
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
        let file = first.strip_prefix("file=").unwrap_or(&first);
        if file.is_empty() {
            return Err("it must start with the plugin's file, as in libcount.so,name=value");
        }
        let argument = |item: String| {
            // Older command lines wrap each argument in `arg=`.
            let item =
                item.strip_prefix("arg=").filter(|rest| boolean(rest.as_bytes()).is_none()).unwrap_or(&item);
            if item.contains('=') { item.to_owned() } else { format!("{item}=on") }
        };
        Ok(PluginSpec { file: file.into(), arguments: items.map(argument).collect() })
    }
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

pub fn install(PluginSpec { file, arguments }: &PluginSpec) -> Result<(), String> {
    let refuse = |problem: &str| format!("cannot load the plugin {}: {problem}", file.display());
    // QEMU has GLib loaded, and many plugins count on that. The others do not miss it.
    _ = open(Path::new("libglib-2.0.so.0"), RTLD_LAZY | RTLD_GLOBAL);
    let path = &if file.exists() { Path::new(".").join(file) } else { file.clone() };
    let opened = open(path, RTLD_NOW);
    // A plugin for another version may lack functions too, and the version is the better reason.
    let version = opened.as_ref().ok().copied().or_else(|| open(path, RTLD_LAZY).ok()).and_then(version_of);
    if let Some(version) = version.filter(|&version| version != API_VERSION) {
        return Err(refuse(&format!(
            "it is for version {version} of QEMU's plugin API, and reptfd has version {API_VERSION}; \
             build it with the qemu-plugin.h of QEMU 7.2"
        )));
    }
    let library = opened.map_err(|error| {
        let cause = error.source().map_or(error.to_string(), ToString::to_string);
        refuse(&format!("{cause}; give the path of a shared library built for this host"))
    })?;
    // SAFETY: the API gives this function that type.
    let Some((_, install)) = version.zip(unsafe { library.get::<Install>("qemu_plugin_install") }.ok())
    else {
        return Err(refuse(
            "it is not a QEMU plugin, which exports qemu_plugin_version and qemu_plugin_install",
        ));
    };

    let info = Info {
        target_name: c"mips64el".as_ptr(),
        oldest_version: API_VERSION,
        version: API_VERSION,
        system_emulation: false,
        vcpu_counts: [0; 2],
    };
    // A plugin may keep its arguments.
    let owned = arguments.iter().map(|argument| CString::new(&**argument).unwrap_or_default().into_raw());
    let pointers = owned.chain([std::ptr::null_mut()]).collect::<Vec<_>>().leak();
    let id = registry().plugins.len() as Id;
    registry().plugins.push(Callbacks::default());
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
        let spec: PluginSpec = "file=a,,b.so,inline,limit=3,arg=old,arg=x=1,arg=off".parse().unwrap();
        assert_eq!(spec.file, Path::new("a,b.so"));
        assert_eq!(spec.arguments, ["inline=on", "limit=3", "old=on", "x=1", "arg=off"]);
        assert!("file=".parse::<PluginSpec>().is_err());
    }
}
