//! C++ and OpenMP programs, with their runtimes linked statically and dynamically, do as under QEMU.

mod common;

use common::{Case, guest_with};

fn matches_qemu_however_linked(name: &str) {
    for flags in [&[][..], &["-dynamic"]] {
        Case::new(guest_with(&format!("tests/languages/{name}"), flags)).matches_qemu(0);
    }
}

#[test]
fn exceptions() {
    matches_qemu_however_linked("exceptions");
}

#[test]
fn standard_threads() {
    matches_qemu_however_linked("standard_threads");
}

#[test]
fn streams() {
    matches_qemu_however_linked("streams");
}

#[test]
fn openmp_loops() {
    matches_qemu_however_linked("openmp_loops");
}

#[test]
fn openmp_tasks() {
    matches_qemu_however_linked("openmp_tasks");
}

/// QEMU shows the host's cores.
#[test]
fn openmp_places() {
    for (kind, expected) in [
        ("cores", "8 places, 1 processors in each\n"),
        ("sockets", "1 places, 8 processors in each\n"),
        ("ll_caches", "1 places, 8 processors in each\n"),
    ] {
        let case = Case::new(guest_with("tests/languages/openmp_places", &[]));
        case.options(["-E", &format!("OMP_PLACES={kind}")]).prints(expected);
    }
}
