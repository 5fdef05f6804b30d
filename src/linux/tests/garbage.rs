//! A corrupted guest can pass anything. These run isolated, so nothing they do reaches the host.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

use super::*;
use crate::linux::files::descriptors::flags::*;

const TCSETS: u64 = 0x540e;
const TIOCSPTLCK: u64 = 0x8004_5431;
const TIOCGPTPEER: u64 = 0x2000_5441;

/// Mostly values that get past a call's first checks.
fn plausible(random: &mut ChaCha8Rng, seen: &[u64]) -> u64 {
    let any = random.next_u64();
    match random.next_u32() % 12 {
        0 | 1 => 0,
        2..=4 => any % 10,
        5 => 16,
        6 => DATA + any % 32 * 8,
        7 => 1 << (any % 64),
        8 => (1_u64 << (any % 64)).wrapping_neg().wrapping_sub(any >> 63),
        9 => any,
        _ => seen[any as usize % seen.len()],
    }
}

#[test]
fn random_calls_never_panic() {
    let supported: Vec<_> = (5000..5450).filter(|&number| Syscall::from_number(number).is_some()).collect();
    let frequent =
        [Syscall::mmap, Syscall::mremap, Syscall::mprotect, Syscall::futex, Syscall::fcntl, Syscall::write];
    for seed in 0..40 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut guest = Guest::isolated(b"input");
        let fd = guest.open("file", O_RDWR | O_CREAT).unwrap();
        guest.write(fd, &[7; 5000]);
        let mapping = guest.call(Syscall::mmap, &[0, 0x3000, 3, 1, fd, 0]).unwrap();
        for call in [Syscall::pipe, Syscall::eventfd, Syscall::epoll_create1, Syscall::timerfd_create] {
            guest.call(call, &[]).unwrap();
        }
        let master = guest.open("/dev/ptmx", O_RDWR).unwrap();
        guest.call(Syscall::ioctl, &[master, TIOCSPTLCK, mapping + 0x1800]).unwrap();
        guest.call(Syscall::ioctl, &[master, TIOCGPTPEER, O_RDWR.into()]).unwrap();
        let mut seen =
            vec![mapping, guest.path("file"), guest.path("other"), 4096, 0x10900, 1000, -100_i64 as u64];
        seen.extend([master, master + 1, TCSETS]);
        for _ in 0..2000 {
            let word = plausible(&mut random, &seen).to_le_bytes();
            _ = guest.port.write(VirtAddr(DATA + random.next_u64() % 32 * 8), &word);
            let choice = random.next_u32() as usize % (supported.len() + 10 * frequent.len());
            let number = supported.get(choice).copied().unwrap_or(frequent[choice % frequent.len()] as u64);
            let arguments = [(); 6].map(|()| plausible(&mut random, &seen));
            describe_call(number, arguments, &mut |address, bytes| guest.port.read(address, bytes).is_ok());

            let before = (
                guest.kernel.clone(),
                guest.host.try_clone().unwrap(),
                guest.port.registers.clone(),
                guest.port.now,
            );
            guest.start(number, &arguments);
            if !guest.settle() {
                (guest.kernel, guest.host, guest.port.registers, guest.port.now) = before;
            } else if guest.port.registers.gpr[V0] > 4096 {
                seen.push(guest.port.registers.gpr[V0]);
            }
        }
        guest.host.captured();
    }
}

#[test]
fn damaged_executables_are_refused_or_loaded() {
    let guest = Guest::isolated(b"");
    let launch = launch(guest.file("damaged"));
    let mut random = ChaCha8Rng::seed_from_u64(0);
    for _ in 0..5000 {
        let mut bytes = empty_executable();
        for _ in 0..1 + random.next_u32() % 3 {
            let (index, value) = (random.next_u32() as usize % bytes.len(), random.next_u32());
            bytes[index] = [0, 1, 3, 0xff, value as u8][(value >> 8) as usize % 5];
        }
        bytes.truncate(random.next_u32() as usize % 2000);
        std::fs::write(&launch.program, bytes).unwrap();
        match Kernel::new(&launch, guest.kernel.parameters.clone(), &guest.host) {
            Ok(mut kernel) => kernel.enter(CORE, None, &mut FlatPort::default(), &guest.host),
            Err(error) => assert!([126, 127].contains(&error.exit_status())),
        }
    }
}
