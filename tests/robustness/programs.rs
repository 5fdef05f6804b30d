//! A program that cannot run here is refused by name.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::common::{finish, guest_with, reptfd, require, scratch, succeed};
use crate::{assert_ends, command, demo, in_checkout};

#[track_caller]
fn assert_cannot_run(program: &Path, status: i32, words: &[&str]) {
    let output = finish(reptfd().arg(program));
    assert_ends(&output, status, words);
    assert_ends(&output, status, &[program.file_name().unwrap().to_str().unwrap()]);
}

#[track_caller]
fn assert_bytes_cannot_run(bytes: &[u8], words: &[&str]) {
    let folder = scratch();
    fs::write(folder.path().join("wrong"), bytes).unwrap();
    assert_cannot_run(&folder.path().join("wrong"), 126, words);
}

fn demo_with(offset: usize, bytes: &[u8]) -> Vec<u8> {
    let mut file = fs::read(demo()).unwrap();
    file[offset..offset + bytes.len()].copy_from_slice(bytes);
    file
}

#[test]
fn files_that_are_not_programs() {
    assert_cannot_run(Path::new("no-such-program"), 127, &["no such file"]);
    assert_cannot_run(&in_checkout("guest"), 126, &["is a folder"]);
    assert_cannot_run(Path::new("/dev/zero"), 126, &["not a regular file"]);
    assert_cannot_run(&in_checkout("guest/demo/demo.c"), 126, &["not an ELF", "compile it"]);
    assert_bytes_cannot_run(b"", &["is empty", "build it again"]);
    assert_bytes_cannot_run(b"#!/bin/sh\necho\n", &["is a script", "interpreter"]);
    for length in [10, 100, 700] {
        assert_bytes_cannot_run(&fs::read(demo()).unwrap()[..length], &["truncated"]);
    }
}

#[test]
fn other_architectures() {
    const MACHINE: usize = 18;
    assert_bytes_cannot_run(&demo_with(MACHINE, &62u16.to_le_bytes()), &["x86-64", "rebuild it"]);
    assert_bytes_cannot_run(&demo_with(MACHINE, &258u16.to_le_bytes()), &["LoongArch", "rebuild it"]);
}

#[test]
fn other_kinds_of_mips() {
    let folder = scratch();
    fs::write(folder.path().join("start.c"), "void __start(void) { for (;;); }").unwrap();
    for (flags, words) in [
        ("-c", ["object file", "link it"]),
        ("-EB", ["big-endian", "rebuild it"]),
        ("-mabi=32", ["o32", "-mabi=64"]),
        ("-mabi=n32", ["n32", "-mabi=64"]),
        ("-march=mips64r6", ["R6", "-march=mips64r2"]),
    ] {
        let mut compiler =
            Command::new(require("mips64el-linux-gnuabi64-gcc", "gcc-mips64el-linux-gnuabi64"));
        succeed(compiler.current_dir(folder.path()).args([
            flags,
            "-nostdlib",
            "-static",
            "start.c",
            "-o",
            "wrong",
        ]));
        assert_cannot_run(&folder.path().join("wrong"), 126, &words);
    }
}

#[test]
fn a_missing_interpreter_or_library() {
    let dynamic = fs::read(guest_with("faults/latent", &["-dynamic"])).unwrap();
    let folder = scratch();
    for (name, lost, words) in
        [("ld.so.1", "ld.so.9", ["ld.so.9", "-L"]), ("libc.so.6", "libq.so.6", ["libq.so.6", "-L"])]
    {
        let mut file = dynamic.clone();
        let at = file.windows(name.len()).position(|window| window == name.as_bytes()).unwrap();
        file[at..at + name.len()].copy_from_slice(lost.as_bytes());
        fs::write(folder.path().join("program"), file).unwrap();
        assert_ends(&finish(reptfd().arg(folder.path().join("program"))), 127, &words);
    }
}

#[test]
fn sizes_that_a_file_only_declares() {
    const FIRST_PROGRAM_HEADER: usize = 64;
    let file = fs::read(demo()).unwrap();
    let load = (FIRST_PROGRAM_HEADER..).step_by(56).find(|&at| file[at..at + 4] == [1, 0, 0, 0]).unwrap();
    assert_bytes_cannot_run(&demo_with(load + 40, &(1u64 << 50).to_le_bytes()), &["damaged"]);
    assert_bytes_cannot_run(
        &demo_with(load + 32, &[0, 0, 0, 0, 8, 0, 0, 0, 0, 0, 0, 0, 8, 0, 0, 0]),
        &["again"],
    );
    assert_ends(&finish(command("-s 900GB").arg(demo())), 126, &["stack", "-s"]);
}
