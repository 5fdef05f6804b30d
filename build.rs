//! QEMU plugins find the functions of their API in the program that loads them.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-link-arg-bins=-Wl,--export-dynamic-symbol=qemu_plugin_*");
}
