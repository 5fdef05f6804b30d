//! Whatever a guest has set up, one call takes bounded time, memory and stack.

use std::os::fd::AsRawFd;

use super::*;
use crate::linux::files::descriptors::flags::*;
use crate::memory::{ADDRESS_LIMIT, PAGE_SIZE};

const MIB: u64 = 1 << 20;
const READ: u64 = 1;
const READ_WRITE: u64 = 3;
const SHARED: u64 = 1;
const PRIVATE: u64 = 2;
const ANONYMOUS: u64 = 0x800;

fn with_empty_file() -> (Guest, u64) {
    let mut guest = Guest::isolated(b"");
    let fd = guest.open("file", O_RDWR | O_CREAT).unwrap();
    (guest, fd)
}

#[test]
fn a_descriptor_that_names_itself_is_a_link() {
    let mut guest = Guest::on_real_host();
    let (pipe, _writer) = std::io::pipe().unwrap();
    let fd = pipe.as_raw_fd() as u64;
    for _ in 3..fd {
        guest.call(Syscall::dup, &[1]).unwrap();
    }
    let path = guest.place(format!("/dev/fd/{fd}").as_bytes());
    assert_eq!(guest.call(Syscall::open, &[path, (O_PATH | O_NOFOLLOW).into()]), Ok(fd));
    assert_eq!(guest.call(Syscall::fstat, &[fd, DATA]), Ok(0));
}

#[test]
fn a_write_back_reaches_every_part_of_a_large_mapping() {
    let (mut guest, fd) = with_empty_file();
    let size = 33 * MIB + 5;
    guest.call(Syscall::ftruncate, &[fd, size]).unwrap();
    let view = guest.call(Syscall::mmap, &[0, 40 * MIB, READ_WRITE, SHARED, fd, 0]).unwrap();
    let mut expected = vec![0; size as usize];
    for offset in (4..size).step_by(PAGE_SIZE as usize) {
        expected[offset as usize] = (offset % 251) as u8;
        guest.touch(view + offset);
        guest.port.write(VirtAddr(view + offset), &[expected[offset as usize]]).unwrap();
    }
    guest.call(Syscall::munmap, &[view, 40 * MIB]).unwrap();
    guest.commit();
    assert!(guest.host.captured().files[&guest.file("file")] == Some(expected));
}

#[test]
fn a_mapped_file_costs_only_what_is_touched() {
    let (mut guest, fd) = with_empty_file();
    guest.call(Syscall::ftruncate, &[fd, 1 << 30]).unwrap();
    let before = guest.port.memory.touched();
    let views = [(); 8].map(|()| guest.call(Syscall::mmap, &[0, 1 << 30, READ, SHARED, fd, 0]).unwrap());
    for view in views {
        guest.touch(view + MIB);
    }
    assert_eq!(guest.port.memory.touched() - before, 16 << 10);
}

#[test]
fn freed_spaces_are_used_again_and_hold_no_memory() {
    let mut guest = Guest::isolated(b"");
    let before = guest.port.memory.touched();
    for _ in 0..10 {
        let view = guest.call(Syscall::mmap, &[0, MIB, READ_WRITE, SHARED | ANONYMOUS]).unwrap();
        guest.port.write(VirtAddr(view), b"x").unwrap();
        assert_eq!(guest.port.mappings().find(VirtAddr(view)).unwrap().window.unwrap().onto, SpaceId(1));
        guest.call(Syscall::munmap, &[view, MIB]).unwrap();
    }
    assert_eq!(guest.port.memory.touched(), before);
}

#[test]
fn a_mapping_cannot_grow_past_the_largest_offset() {
    let (mut guest, fd) = with_empty_file();
    let offset = ADDRESS_LIMIT - 2 * PAGE_SIZE;
    let view = guest.call(Syscall::mmap, &[0, PAGE_SIZE, READ, PRIVATE, fd, offset]).unwrap();
    assert_eq!(guest.call(Syscall::mremap, &[view, PAGE_SIZE, MIB, 1]), Err(Errno::EOVERFLOW));
}

#[test]
fn making_holes_stops_at_the_limit_on_mappings() {
    let mut guest = Guest::isolated(b"");
    let start = guest.call(Syscall::mmap, &[0, 1 << 30, READ, PRIVATE | ANONYMOUS]).unwrap();
    let mut unmap = |page| guest.call(Syscall::munmap, &[start + page * PAGE_SIZE, PAGE_SIZE]);
    assert_eq!((0..70_000).find_map(|hole| unmap(2 * hole + 1).err()), Some(Errno::ENOMEM));
    assert_eq!(unmap(0), Ok(0));
}

#[test]
fn making_holes_stops_at_the_limit_on_locks() {
    const F_SETLK: u64 = 6;
    const F_WRLCK: u64 = 1;
    const F_UNLCK: u64 = 2;
    let (mut guest, fd) = with_empty_file();
    let mut set = |kind, start, length| {
        let lock = guest.place(&Record::default().words(&[kind, start, length]).0);
        guest.call(Syscall::fcntl, &[fd, F_SETLK, lock])
    };
    set(F_WRLCK, 0, 0).unwrap();
    assert_eq!((0..5000).find_map(|hole| set(F_UNLCK, 2 * hole + 1, 1).err()), Some(Errno::ENOLCK));
    assert_eq!(set(F_UNLCK, 0, 0), Ok(0));
}

/// There are 200 to the power of 5 ways from the outermost instance to the counter.
#[test]
fn an_epoll_instance_is_looked_at_once_however_it_is_reached() {
    const EPOLL_CTL_ADD: u64 = 1;
    let mut guest = Guest::isolated(b"");
    let readable = guest.place(&Record::default().words(&[1, 0]).0);
    let mut inner = guest.call(Syscall::eventfd, &[0]).unwrap();
    for _ in 0..5 {
        let outer = guest.call(Syscall::epoll_create1, &[0]).unwrap();
        for _ in 0..200 {
            let copy = guest.call(Syscall::dup, &[inner]).unwrap();
            guest.call(Syscall::epoll_ctl, &[outer, EPOLL_CTL_ADD, copy, readable]).unwrap();
        }
        inner = outer;
    }
    assert_eq!(guest.call(Syscall::epoll_wait, &[inner, DATA, 1, 0]), Ok(0));
    let sixth = guest.call(Syscall::epoll_create1, &[0]).unwrap();
    assert_eq!(guest.call(Syscall::epoll_ctl, &[sixth, EPOLL_CTL_ADD, inner, readable]), Err(Errno::ELOOP));
}

#[test]
fn an_overlay_has_no_longer_paths_than_a_disk() {
    for mut guest in [Guest::on_real_host(), Guest::isolated(b"")] {
        let (top, name) = (guest.path(""), guest.place(&[b'd'; 200]));
        guest.call(Syscall::chdir, &[top]).unwrap();
        let mut descend = |_| {
            guest.call(Syscall::mkdir, &[name, 0o700]).and_then(|_| guest.call(Syscall::chdir, &[name])).err()
        };
        assert_eq!((0..30).find_map(&mut descend), Some(Errno::ENAMETOOLONG));
    }
}
