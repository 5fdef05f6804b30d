//! An isolated host behaves as the real one does, and leaves it alone.

use std::fs;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

use super::*;
use crate::linux::files::descriptors::flags::*;

fn populate(guest: &Guest) {
    fs::create_dir(guest.file("d")).unwrap();
    fs::write(guest.file("a"), "old a").unwrap();
    fs::write(guest.file("d/a"), "old d/a").unwrap();
}

#[test]
fn changes_are_captured_and_never_reach_the_host() {
    let mut guest = Guest::isolated(b"");
    populate(&guest);
    let fd = guest.open("a", O_WRONLY | O_APPEND).unwrap();
    guest.write(fd, b"!");
    guest.on_paths(Syscall::rename, &["d/a", "b"]).unwrap();
    guest.open("temporary", O_WRONLY | O_CREAT).unwrap();
    guest.on_paths(Syscall::unlink, &["temporary"]).unwrap();

    let expected = [("a", Some("old a!")), ("b", Some("old d/a")), ("d/a", None)];
    let expected = expected.map(|(name, contents)| (guest.file(name), contents.map(Vec::from)));
    assert_eq!(guest.host.captured(), Captured { files: expected.into(), ..Captured::default() });
    assert_eq!(fs::read(guest.file("a")).unwrap(), b"old a");
    assert!(guest.file("d/a").exists() && !guest.file("b").exists());
}

#[test]
fn a_copy_of_the_host_is_independent() {
    let mut guest = Guest::isolated(b"");
    let fd = guest.open("out", O_WRONLY | O_CREAT).unwrap();
    guest.write(fd, b"shared");
    guest.commit();
    let (copy, before) = (guest.host.try_clone().unwrap(), guest.host.captured());
    guest.write(fd, b" and more");
    guest.write(1, b"text");
    guest.commit();
    assert_eq!(copy.captured(), before);
    assert!(Host::new().try_clone().is_none());
}

#[test]
fn a_file_too_large_to_keep_is_reported() {
    let mut guest = Guest::isolated(b"");
    let fd = guest.open("sparse", O_WRONLY | O_CREAT).unwrap();
    guest.call(Syscall::pwrite64, &[fd, DATA, 1, 1 << 40]).unwrap();
    guest.commit();
    assert!(guest.host.captured().overflowed);
}

#[test]
fn random_changes_have_the_results_that_they_have_on_disk() {
    const NAMES: [&str; 7] = ["a", "b", "d", "e", "d/a", "d/b", "e/a"];
    for seed in 0..100 {
        let [on_disk, in_memory] = [Guest::on_real_host(), Guest::isolated(b"")].map(|mut guest| {
            populate(&guest);
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let mut pick = |count: usize| random.next_u32() as usize % count;
            let mut act = |index: u8| {
                let (name, other, choice) = (NAMES[pick(NAMES.len())], NAMES[pick(NAMES.len())], pick(9));
                let result = match choice {
                    0 => guest.on_paths(Syscall::mkdir, &[name]),
                    1 => guest.on_paths(Syscall::rmdir, &[name]),
                    2 => guest.on_paths(Syscall::unlink, &[name]),
                    3 => guest.on_paths(Syscall::rename, &[name, other]),
                    4 => guest.on_paths(Syscall::link, &[name, other]),
                    5 => guest.on_paths(Syscall::symlink, &[name, other]),
                    _ => guest
                        .open(name, O_WRONLY | [O_CREAT, O_TRUNC, O_APPEND][choice - 6])
                        .inspect(|&fd| guest.write(fd, &[index])),
                };
                let written = guest.open(other, O_RDWR).and_then(|_| guest.contents(other));
                (choice, name, other, result, written)
            };
            (0..30).map(&mut act).collect::<Vec<_>>()
        });
        for (real, isolated) in on_disk.iter().zip(&in_memory) {
            assert_eq!(real, isolated, "seed {seed}");
        }
    }
}
