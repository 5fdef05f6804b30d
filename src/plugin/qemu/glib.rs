//! The GLib arrays that the API passes. GLib is found at run time, so reptfd does not depend on it.

use std::ffi::{c_int, c_uint, c_void};
use std::sync::LazyLock;

use libloading::os::unix::Library;

use super::registry::fail;

/// The public part of a `GByteArray`.
#[repr(C)]
pub struct ByteArray {
    data: *const u8,
    length: c_uint,
}

/// A plugin's `GByteArray *`.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Bytes(*mut ByteArray);

struct Functions {
    array_new: extern "C" fn(is_terminated: c_int, is_cleared: c_int, item_size: c_uint) -> *mut c_void,
    array_append: extern "C" fn(*mut c_void, *const c_void, c_uint) -> *mut c_void,
    bytes_append: extern "C" fn(Bytes, *const u8, c_uint) -> Bytes,
    bytes_set_size: extern "C" fn(Bytes, c_uint) -> Bytes,
}

fn find_functions() -> Option<Functions> {
    let loaded = Library::this();
    // SAFETY: these are the types that GLib gives them, and no library is ever closed.
    unsafe {
        Some(Functions {
            array_new: *loaded.get("g_array_new").ok()?,
            array_append: *loaded.get("g_array_append_vals").ok()?,
            bytes_append: *loaded.get("g_byte_array_append").ok()?,
            bytes_set_size: *loaded.get("g_byte_array_set_size").ok()?,
        })
    }
}

fn functions() -> Option<&'static Functions> {
    static FOUND: LazyLock<Option<Functions>> = LazyLock::new(find_functions);
    if FOUND.is_none() {
        fail("a plugin needs GLib's arrays, and libglib-2.0.so.0 was not found; install it".into());
    }
    FOUND.as_ref()
}

/// A `GArray` that the plugin frees.
pub fn array_of<T>(items: &[T]) -> *mut c_void {
    let Some(glib) = functions() else { return std::ptr::null_mut() };
    let array = (glib.array_new)(1, 1, size_of::<T>() as c_uint);
    (glib.array_append)(array, items.as_ptr().cast(), items.len() as c_uint)
}

impl Bytes {
    pub fn to_vec(self) -> Vec<u8> {
        // SAFETY: the plugin's array holds `length` bytes at `data`, which is null only if it has none.
        unsafe {
            match self.0.as_ref() {
                None | Some(ByteArray { length: 0, .. }) => Vec::new(),
                Some(array) => std::slice::from_raw_parts(array.data, array.length as usize).to_vec(),
            }
        }
    }

    /// Returns whether it could.
    pub fn append(self, bytes: &[u8]) -> bool {
        let Some(glib) = functions() else { return false };
        !(glib.bytes_append)(self, bytes.as_ptr(), bytes.len() as c_uint).0.is_null()
    }

    /// Returns whether it could.
    pub fn replace(self, bytes: &[u8]) -> bool {
        let Some(glib) = functions() else { return false };
        (glib.bytes_set_size)(self, 0);
        self.append(bytes)
    }
}
