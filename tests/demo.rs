//! The committed demo binary is what its source says it is.

mod common;

use std::path::Path;

use common::{Case, guest, qemu, reptfd, succeed, text};

fn committed() -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("guest/demo/demo.elf")
}

/// Compares behaviour, since another compiler would give other bytes.
#[test]
fn the_committed_binary_behaves_as_its_source() {
    let rebuilt = succeed(qemu().arg(guest("demo/demo")));
    Case::new(committed()).prints(&text(&rebuilt.stdout));
}

#[test]
fn the_source_runs_as_under_qemu() {
    Case::new(guest("demo/demo")).matches_qemu(0);
}

#[test]
fn the_demo_shows_that_result_and_needs_no_tools() {
    let expected = text(&succeed(qemu().arg(guest("demo/demo"))).stdout);
    let digest = expected.split_whitespace().last().expect("the guest prints a digest");
    let demo = succeed(reptfd().arg("demo").env("PATH", ""));
    let shown = text(&demo.stdout) + &text(&demo.stderr);
    assert!(shown.contains(digest), "no {digest} in:\n{shown}");
}
