//! Nothing unverified leaves, nothing verified is repeated, and the guest cannot tell.

use std::fs;
use std::io::Write;

use rustix::fs::{CWD, FileType, Mode, mknodat};

use super::*;
use crate::linux::files::descriptors::flags::*;

#[test]
fn output_appears_only_when_committed_and_only_once() {
    let mut guest = Guest::isolated(b"");
    guest.write(1, b"kept ");
    assert_eq!(guest.host.captured().stdout, b"");
    guest.commit();
    guest.write(1, b"lost");
    guest.roll_back();
    guest.write(1, b"again");
    guest.commit();
    assert_eq!(guest.host.captured().stdout, b"kept again");
}

#[test]
fn writes_of_uncommitted_segments_are_seen_by_the_guest_alone() {
    let mut guest = Guest::on_real_host();
    fs::write(guest.file("log"), "0").unwrap();
    let fd = guest.open("log", O_WRONLY | O_APPEND).unwrap();
    guest.write(fd, b"1");
    let first = guest.end_segment();
    guest.write(fd, b"2");
    let second = guest.end_segment();
    guest.write(fd, b"3");
    assert_eq!(guest.contents("log").unwrap(), b"0123");
    assert_eq!(fs::read(guest.file("log")).unwrap(), b"0");

    guest.commit_segment(first);
    assert_eq!(guest.contents("log").unwrap(), b"0123");
    drop(second);
    guest.roll_back();
    assert_eq!(guest.contents("log").unwrap(), b"01");
    guest.write(fd, b"4");
    guest.commit();
    assert_eq!(fs::read(guest.file("log")).unwrap(), b"014");
}

#[test]
fn held_truncation_and_holes_read_as_they_will_on_disk() {
    let mut guest = Guest::on_real_host();
    fs::write(guest.file("data"), "abcdef").unwrap();
    let fd = guest.open("data", O_RDWR).unwrap();
    guest.call(Syscall::ftruncate, &[fd, 2]).unwrap();
    guest.call(Syscall::lseek, &[fd, 2, 2]).unwrap();
    guest.write(fd, b"z");
    assert_eq!(guest.contents("data").unwrap(), b"ab\0\0z");
    guest.commit();
    assert_eq!(fs::read(guest.file("data")).unwrap(), b"ab\0\0z");
}

#[test]
fn a_request_waits_for_its_commit_and_its_answer_outlives_a_rollback() {
    let mut guest = Guest::on_real_host();
    let path = guest.path("new");
    let create = [path, (O_WRONLY | O_CREAT | O_EXCL).into(), 0o644];
    guest.commit();
    guest.start(Syscall::open as u64, &create);
    assert_eq!(guest.kernel.status(), Status::AwaitsCommit);
    guest.roll_back();
    assert!(!guest.file("new").exists());

    assert_eq!(guest.call(Syscall::open, &create), Ok(3));
    guest.write(3, b"lost");
    guest.roll_back();
    assert_eq!(guest.finish(), Ok(3));
    guest.write(3, b"x");
    guest.commit();
    assert_eq!(fs::read(guest.file("new")).unwrap(), b"x");
}

/// A FIFO that the test holds open at both ends, and the guest's descriptor for it.
fn open_fifo(guest: &mut Guest, flags: u32) -> (fs::File, u64) {
    mknodat(CWD, guest.file("fifo"), FileType::Fifo, Mode::RWXU, 0).unwrap();
    let ours = fs::File::options().read(true).write(true).open(guest.file("fifo")).unwrap();
    (ours, guest.open("fifo", flags).unwrap())
}

#[test]
fn stream_input_is_taken_once_and_given_again() {
    let mut guest = Guest::on_real_host();
    let (mut writer, fd) = open_fifo(&mut guest, O_RDONLY);
    writer.write_all(b"first").unwrap();
    assert_eq!(guest.read(fd, 4096), b"first");
    writer.write_all(b"second").unwrap();
    drop(writer);

    guest.roll_back();
    assert_eq!(guest.finish(), Ok(5));
    assert_eq!(guest.peek(DATA, 5), b"first");
    assert_eq!(guest.read(fd, 4096), b"second");
    assert_eq!(guest.read(fd, 4096), b"");
}

#[test]
fn a_reader_that_has_gone_breaks_the_next_write() {
    let mut guest = Guest::on_real_host();
    let (reader, fd) = open_fifo(&mut guest, O_WRONLY);
    drop(reader);
    guest.write(fd, b"x");
    guest.commit();
    guest.write(fd, b"");
    guest.start(Syscall::write as u64, &[fd, DATA, 1]);
    assert!(matches!(
        guest.kernel.status(),
        Status::Ended(Termination::Killed(Crash { name: "SIGPIPE", .. }))
    ));
}

#[test]
fn a_write_above_the_limit_is_committed_in_parts() {
    let mut guest = Guest::isolated(b"");
    let bytes: Vec<_> = (0..3 * HELD_LIMIT + 5).map(|index| (index % 251) as u8).collect();
    guest.write(1, &bytes);
    guest.roll_back();
    assert_eq!(guest.finish(), Ok(bytes.len() as u64));
    guest.commit();
    assert_eq!(guest.host.captured().stdout, bytes);
}

#[test]
fn seekable_input_and_randomness_roll_back() {
    let mut guest = Guest::isolated(b"abcd");
    let mut attempt = || {
        guest.roll_back();
        guest.call(Syscall::getrandom, &[DATA, 8]).unwrap();
        (guest.peek(DATA, 8), guest.read(0, 2))
    };
    assert_eq!(attempt(), attempt());
}

#[test]
fn stores_to_a_shared_mapping_are_held_like_writes() {
    let mut guest = Guest::on_real_host();
    fs::write(guest.file("data"), "abcd").unwrap();
    let fd = guest.open("data", O_RDWR).unwrap();
    let address = guest.call(Syscall::mmap, &[0, 4096, 3, 1, fd, 0]).unwrap();
    guest.touch(address);
    guest.port.write(VirtAddr(address + 3), b"D").unwrap();
    guest.write(fd, b"A");
    assert_eq!(guest.peek(address, 4), b"AbcD");
    guest.start(Syscall::exit_group as u64, &[0]);
    assert_eq!(fs::read(guest.file("data")).unwrap(), b"abcd");
    guest.commit();
    assert_eq!(fs::read(guest.file("data")).unwrap(), b"AbcD");
}

#[test]
fn a_mapped_page_is_the_same_after_a_rollback_whatever_the_host_has_done() {
    let mut guest = Guest::on_real_host();
    fs::write(guest.file("data"), "abcd").unwrap();
    let fd = guest.open("data", O_RDWR).unwrap();
    let address = guest.call(Syscall::mmap, &[0, 4096, 1, 2, fd, 0]).unwrap();
    guest.write(fd, b"A");
    let segment = guest.end_segment();
    guest.touch(address);
    guest.commit_segment(segment);
    for _ in 0..2 {
        fs::write(guest.file("data"), "changed").unwrap();
        guest.roll_back();
        guest.touch(address);
        assert_eq!(guest.peek(address, 5), b"Abcd\0");
    }

    guest.call(Syscall::munmap, &[address, 4096]).unwrap();
    let address = guest.call(Syscall::mmap, &[0, 4096, 1, 2, fd, 0]).unwrap();
    guest.touch(address);
    assert_eq!(guest.peek(address, 7), b"changed");
}

#[test]
fn a_socket_of_the_hosts_is_out_of_reach() {
    let mut guest = Guest::on_real_host();
    let listener = std::os::unix::net::UnixListener::bind(guest.file("socket")).unwrap();
    listener.set_nonblocking(true).unwrap();
    let address = Record::default().u16(1).bytes(guest.file("socket").as_os_str().as_encoded_bytes()).0;
    let arguments =
        [guest.call(Syscall::socket, &[1, 2]).unwrap(), guest.place(&address), address.len() as u64];
    assert_eq!(guest.call(Syscall::connect, &arguments), Err(Errno::ECONNREFUSED));
    guest.commit();
    assert!(listener.accept().is_err());
}
