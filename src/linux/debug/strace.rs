//! System calls and their results as text, for `-strace`.

use crate::linux::abi::errno::Errno;
use crate::linux::abi::syscall::Syscall;
use crate::linux::files::descriptors::flags::*;
use crate::linux::signal::Signal;
use crate::units::VirtAddr;

const STRING_LIMIT: u64 = 256;
const LIST_LIMIT: usize = 32;
const BUFFER_LIMIT: u64 = 32;

/// Reads guest memory, and returns whether it could.
type Reader<'a> = &'a mut dyn FnMut(VirtAddr, &mut [u8]) -> bool;

#[derive(Clone, Copy)]
enum Kind {
    Int,
    Long,
    Hex,
    Pointer,
    Mode,
    Text,
    /// A list like `argv`.
    Texts,
    /// Bytes that the call reads; the next argument counts them.
    Bytes,
    /// A descriptor that a path is relative to.
    At,
    Sig,
    /// The address of a `timespec` that the call reads.
    Time,
    /// The value under the mask indexes the names; the other bits are flags.
    Named(u32, &'static [&'static str], &'static [(u32, &'static str)]),
}

#[rustfmt::skip]
mod names {
    use super::{Kind, Kind::Named};
    use crate::linux::files::descriptors::flags::*;

    pub const OPEN: Kind = Named(O_ACCMODE, &["O_RDONLY", "O_WRONLY", "O_RDWR"], &[
        (O_CREAT, "O_CREAT"), (O_EXCL, "O_EXCL"), (O_NOCTTY, "O_NOCTTY"), (O_TRUNC, "O_TRUNC"),
        (O_APPEND, "O_APPEND"), (O_NONBLOCK, "O_NONBLOCK"), (O_LARGEFILE, "O_LARGEFILE"),
        (O_DIRECTORY, "O_DIRECTORY"), (O_NOFOLLOW, "O_NOFOLLOW"), (O_CLOEXEC, "O_CLOEXEC"), (O_PATH, "O_PATH"),
        (O_TMPFILE, "O_TMPFILE"),
    ]);
    pub const NEW_FD: Kind = Named(0, &[], &[(O_NONBLOCK, "O_NONBLOCK"), (O_CLOEXEC, "O_CLOEXEC")]);
    pub const AT: Kind = Named(0, &[], &[
        (0x100, "AT_SYMLINK_NOFOLLOW"), (0x200, "AT_REMOVEDIR"), (0x400, "AT_SYMLINK_FOLLOW"),
        (0x800, "AT_NO_AUTOMOUNT"), (0x1000, "AT_EMPTY_PATH"),
    ]);
    pub const ACCESS: Kind = Named(0, &[], &[(4, "R_OK"), (2, "W_OK"), (1, "X_OK")]);
    pub const PROT: Kind = Named(0, &[], &[(1, "PROT_READ"), (2, "PROT_WRITE"), (4, "PROT_EXEC")]);
    pub const MAP: Kind = Named(0xf, &["MAP_FILE", "MAP_SHARED", "MAP_PRIVATE", "MAP_SHARED_VALIDATE"], &[
        (0x10, "MAP_FIXED"), (0x400, "MAP_NORESERVE"), (0x800, "MAP_ANONYMOUS"), (0x2000, "MAP_DENYWRITE"),
        (0x1_0000, "MAP_POPULATE"), (0x4_0000, "MAP_STACK"), (0x10_0000, "MAP_FIXED_NOREPLACE"),
    ]);
    pub const REMAP: Kind = Named(0, &[], &[(1, "MREMAP_MAYMOVE"), (2, "MREMAP_FIXED")]);
    pub const ADVICE: Kind = Named(!0, &[
        "MADV_NORMAL", "MADV_RANDOM", "MADV_SEQUENTIAL", "MADV_WILLNEED", "MADV_DONTNEED",
    ], &[]);
    pub const WHENCE: Kind = Named(!0, &["SEEK_SET", "SEEK_CUR", "SEEK_END", "SEEK_DATA", "SEEK_HOLE"], &[]);
    pub const FCNTL: Kind = Named(!0, &[
        "F_DUPFD", "F_GETFD", "F_SETFD", "F_GETFL", "F_SETFL", "5", "F_SETLK", "F_SETLKW",
    ], &[]);
    pub const HOW: Kind = Named(!0, &["0", "SIG_BLOCK", "SIG_UNBLOCK", "SIG_SETMASK"], &[]);
    pub const CLOCK: Kind = Named(!0, &[
        "CLOCK_REALTIME", "CLOCK_MONOTONIC", "CLOCK_PROCESS_CPUTIME_ID", "CLOCK_THREAD_CPUTIME_ID",
        "CLOCK_MONOTONIC_RAW", "CLOCK_REALTIME_COARSE", "CLOCK_MONOTONIC_COARSE", "CLOCK_BOOTTIME",
    ], &[]);
    pub const LIMIT: Kind = Named(!0, &[
        "RLIMIT_CPU", "RLIMIT_FSIZE", "RLIMIT_DATA", "RLIMIT_STACK", "RLIMIT_CORE", "RLIMIT_NOFILE", "RLIMIT_AS",
        "RLIMIT_RSS", "RLIMIT_NPROC", "RLIMIT_MEMLOCK",
    ], &[]);
    pub const FUTEX: Kind = Named(0x7f, &[
        "FUTEX_WAIT", "FUTEX_WAKE", "FUTEX_FD", "FUTEX_REQUEUE", "FUTEX_CMP_REQUEUE", "FUTEX_WAKE_OP",
        "FUTEX_LOCK_PI", "FUTEX_UNLOCK_PI", "FUTEX_TRYLOCK_PI", "FUTEX_WAIT_BITSET", "FUTEX_WAKE_BITSET",
    ], &[(128, "FUTEX_PRIVATE_FLAG"), (256, "FUTEX_CLOCK_REALTIME")]);
    pub const WAIT: Kind = Named(0, &[], &[
        (1, "WNOHANG"), (2, "WSTOPPED"), (4, "WEXITED"), (8, "WCONTINUED"), (0x100_0000, "WNOWAIT"),
        (0x4000_0000, "__WALL"),
    ]);
    pub const DOMAIN: Kind = Named(!0, &["AF_UNSPEC", "AF_UNIX", "AF_INET"], &[]);
    pub const SOCKET: Kind = Named(0xf, &["0", "SOCK_DGRAM", "SOCK_STREAM", "SOCK_RAW", "SOCK_RDM", "SOCK_SEQPACKET"], &[
        (O_NONBLOCK, "SOCK_NONBLOCK"), (O_CLOEXEC, "SOCK_CLOEXEC"),
    ]);
    pub const CLONE: Kind = Named(0, &[], &[
        (0x100, "CLONE_VM"), (0x200, "CLONE_FS"), (0x400, "CLONE_FILES"), (0x800, "CLONE_SIGHAND"),
        (0x4000, "CLONE_VFORK"), (0x1_0000, "CLONE_THREAD"), (0x4_0000, "CLONE_SYSVSEM"),
        (0x8_0000, "CLONE_SETTLS"), (0x10_0000, "CLONE_PARENT_SETTID"), (0x20_0000, "CLONE_CHILD_CLEARTID"),
        (0x100_0000, "CLONE_CHILD_SETTID"),
    ]);
}

fn signature(call: Syscall, arguments: [u64; 6]) -> &'static [Kind] {
    use Kind::*;
    use Syscall::*;
    use names::*;
    let creates = |flags: u64| flags as u32 & (O_CREAT | O_TMPFILE) != 0;
    match call {
        getpid | getppid | gettid | getuid | geteuid | getgid | getegid | getpgrp | sched_yield | pause
        | pipe | rt_sigreturn | fork | setsid | sync => &[],
        close | dup | exit | exit_group | fsync | fdatasync | fchdir | alarm | timer_delete
        | epoll_create | getpgid | getsid => &[Int],
        brk | shmdt | set_thread_area | set_tid_address | uname | sysinfo | times => &[Pointer],
        chdir | unlink | rmdir => &[Text],
        umask => &[Mode],
        read | readv | writev | getdents | getdents64 => &[Int, Pointer, Long],
        write => &[Int, Bytes, Long],
        pread64 | preadv | pwritev => &[Int, Pointer, Long, Long],
        pwrite64 => &[Int, Bytes, Long, Long],
        lseek => &[Int, Long, WHENCE],
        open if creates(arguments[1]) => &[Text, OPEN, Mode],
        open => &[Text, OPEN],
        openat if creates(arguments[2]) => &[At, Text, OPEN, Mode],
        openat => &[At, Text, OPEN],
        creat | mkdir | chmod => &[Text, Mode],
        mkdirat | fchmodat | mknodat => &[At, Text, Mode],
        fchmod => &[Int, Mode],
        stat | lstat | statfs | utime | utimes => &[Text, Pointer],
        fstat | fstatfs | getrusage | getitimer | timer_gettime | timerfd_gettime => &[Int, Pointer],
        newfstatat | utimensat => &[At, Text, Pointer, AT],
        statx => &[At, Text, AT, Hex, Pointer],
        access => &[Text, ACCESS],
        faccessat => &[At, Text, ACCESS],
        faccessat2 => &[At, Text, ACCESS, Hex],
        readlink => &[Text, Pointer, Long],
        readlinkat => &[At, Text, Pointer, Long],
        unlinkat => &[At, Text, AT],
        rename | link | symlink => &[Text, Text],
        renameat => &[At, Text, At, Text],
        renameat2 | linkat => &[At, Text, At, Text, Hex],
        symlinkat => &[Text, At, Text],
        chown | lchown => &[Text, Int, Int],
        fchownat => &[At, Text, Int, Int, AT],
        getxattr | lgetxattr => &[Text, Text, Pointer, Long],
        fgetxattr => &[Int, Text, Pointer, Long],
        setxattr | lsetxattr => &[Text, Text, Bytes, Long, Hex],
        fsetxattr => &[Int, Text, Bytes, Long, Hex],
        listxattr | llistxattr => &[Text, Pointer, Long],
        flistxattr => &[Int, Pointer, Long],
        removexattr | lremovexattr => &[Text, Text],
        fremovexattr => &[Int, Text],
        splice => &[Int, Pointer, Int, Pointer, Long, Hex],
        tee => &[Int, Int, Long, Hex],
        vmsplice => &[Int, Pointer, Long, Hex],
        truncate => &[Text, Long],
        ftruncate => &[Int, Long],
        dup2 | flock | setpgid | listen | shutdown => &[Int, Int],
        fchown | close_range => &[Int, Int, Int],
        dup3 => &[Int, Int, NEW_FD],
        pipe2 => &[Pointer, NEW_FD],
        eventfd2 => &[Int, NEW_FD],
        epoll_create1 => &[NEW_FD],
        fcntl => &[Int, FCNTL, Hex],
        ioctl | prctl => &[Int, Hex, Pointer],
        execve => &[Text, Texts, Pointer],
        execveat => &[At, Text, Texts, Pointer, AT],
        wait4 => &[Int, Pointer, WAIT, Pointer],
        waitid => &[Int, Int, Pointer, WAIT, Pointer],
        socket => &[DOMAIN, SOCKET, Int],
        socketpair => &[DOMAIN, SOCKET, Int, Pointer],
        bind | connect => &[Int, Bytes, Int],
        accept | getsockname | getpeername => &[Int, Pointer, Pointer],
        accept4 => &[Int, Pointer, Pointer, NEW_FD],
        sendto => &[Int, Bytes, Long, Hex, Bytes, Int],
        recvfrom => &[Int, Pointer, Long, Hex, Pointer, Pointer],
        sendmsg | recvmsg | shmat => &[Int, Pointer, Hex],
        getsockopt | setsockopt => &[Int, Hex, Hex, Pointer, Hex],
        shmget => &[Hex, Long, Mode],
        shmctl => &[Int, Int, Pointer],
        memfd_create => &[Text, Hex],
        mmap => &[Pointer, Long, PROT, MAP, Int, Hex],
        mprotect => &[Pointer, Long, PROT],
        munmap | getcwd | set_robust_list | rt_sigsuspend | rt_sigpending | clone3 => &[Pointer, Long],
        mremap => &[Pointer, Long, Long, REMAP],
        madvise => &[Pointer, Long, ADVICE],
        getrandom | msync | cacheflush => &[Pointer, Long, Hex],
        clone => &[CLONE, Pointer, Pointer, Pointer, Pointer],
        futex => match arguments[1] & 0x7f {
            0 | 6 | 9 => &[Pointer, FUTEX, Int, Time],
            3..=5 => &[Pointer, FUTEX, Int, Int, Pointer, Hex],
            _ => &[Pointer, FUTEX, Int],
        },
        sched_getaffinity | sched_setaffinity => &[Int, Long, Pointer],
        rt_sigaction => &[Sig, Pointer, Pointer, Long],
        rt_sigprocmask => &[HOW, Pointer, Pointer, Long],
        rt_sigtimedwait => &[Pointer, Pointer, Time, Long],
        kill | tkill => &[Int, Sig],
        tgkill => &[Int, Int, Sig],
        sigaltstack | gettimeofday | getcpu => &[Pointer, Pointer],
        clock_gettime | clock_getres => &[CLOCK, Pointer],
        nanosleep => &[Time, Pointer],
        clock_nanosleep => &[CLOCK, Hex, Time, Pointer],
        setitimer => &[Int, Pointer, Pointer],
        timer_create => &[CLOCK, Pointer, Pointer],
        timer_settime | timerfd_settime => &[Int, Hex, Pointer, Pointer],
        getrlimit | setrlimit => &[LIMIT, Pointer],
        prlimit64 => &[Int, LIMIT, Pointer, Pointer],
        poll => &[Pointer, Int, Int],
        ppoll => &[Pointer, Int, Time, Pointer],
        _newselect => &[Int, Pointer, Pointer, Pointer, Pointer],
        pselect6 => &[Int, Pointer, Pointer, Pointer, Time, Pointer],
        epoll_ctl => &[Int, Int, Int, Pointer],
        epoll_wait | epoll_pwait => &[Int, Pointer, Int, Int],
        _ => &[Hex; 6],
    }
}

/// As in `openat(AT_FDCWD, "input", O_RDONLY)`. `read` copies guest memory, and returns whether it
/// could.
pub fn describe_call(number: u64, arguments: [u64; 6], read: Reader<'_>) -> String {
    let (name, kinds) = match Syscall::from_number(number) {
        Some(call) => (call.name().to_owned(), signature(call, arguments)),
        None => (format!("syscall_{number}"), &[Kind::Hex; 6][..]),
    };
    let describe = |(index, &kind)| {
        let (value, next) = (arguments[index], arguments.get(index + 1).copied().unwrap_or(0));
        describe_argument(kind, value, next, read).unwrap_or_else(|| format!("{value:#x}"))
    };
    format!("{name}({})", kinds.iter().enumerate().map(describe).collect::<Vec<_>>().join(", "))
}

/// As in `3`, `0xfff7ff0000` or `-1 ENOENT`.
pub fn describe_result(v0: u64, a3: u64) -> String {
    match u16::try_from(v0).ok().and_then(|number| Errno(number).name()) {
        // A count is below 2 GiB, so anything above is an address.
        _ if a3 == 0 && v0 >> 31 != 0 => format!("{v0:#x}"),
        _ if a3 == 0 => v0.to_string(),
        Some(name) => format!("-1 {name}"),
        None => format!("-1 errno {v0}"),
    }
}

/// `None` if there is nothing better to show than the number.
fn describe_argument(kind: Kind, value: u64, next: u64, read: Reader<'_>) -> Option<String> {
    let address = VirtAddr(value);
    Some(match kind {
        Kind::Pointer | Kind::Text | Kind::Texts | Kind::Bytes | Kind::Time if value == 0 => {
            "NULL".to_owned()
        }
        Kind::Hex if value == 0 => "0".to_owned(),
        Kind::Hex | Kind::Pointer => return None,
        Kind::At if value as i32 == -100 => "AT_FDCWD".to_owned(),
        Kind::Int | Kind::At => (value as i32).to_string(),
        Kind::Long => (value as i64).to_string(),
        Kind::Mode => format!("0{:o}", value as u32),
        Kind::Sig => match Signal::new(value as i32) {
            Ok(signal) if !signal.is_real_time() => signal.name().to_owned(),
            _ => (value as i32).to_string(),
        },
        Kind::Text => {
            let mut text = Vec::new();
            let mut byte = [0];
            while (text.len() as u64) < STRING_LIMIT
                && read(address + text.len() as u64, &mut byte).then_some(byte)? != [0]
            {
                text.extend(byte);
            }
            quote(&text, byte != [0])
        }
        Kind::Texts => {
            let (mut texts, mut pointer) = (Vec::new(), [0; 8]);
            while read(address + 8 * texts.len() as u64, &mut pointer).then_some(pointer)? != [0; 8] {
                if texts.len() == LIST_LIMIT {
                    texts.push("...".to_owned());
                    break;
                }
                texts.push(describe_argument(Kind::Text, u64::from_le_bytes(pointer), 0, read)?);
            }
            format!("[{}]", texts.join(", "))
        }
        Kind::Bytes => {
            let mut bytes = vec![0; next.min(BUFFER_LIMIT) as usize];
            read(address, &mut bytes).then(|| quote(&bytes, next > BUFFER_LIMIT))?
        }
        Kind::Time => {
            let mut words = [[0; 8]; 2];
            let [seconds, nanoseconds] =
                read(address, words.as_flattened_mut()).then(|| words.map(i64::from_le_bytes))?;
            format!("{{{seconds}.{nanoseconds:09}}}")
        }
        Kind::Named(mask, values, flags) => describe_bits(value as u32, mask, values, flags),
    })
}

fn quote(bytes: &[u8], is_cut: bool) -> String {
    format!("\"{}\"{}", bytes.escape_ascii(), if is_cut { "..." } else { "" })
}

fn describe_bits(bits: u32, mask: u32, values: &[&str], flags: &[(u32, &str)]) -> String {
    let value = values.get((bits & mask) as usize).map(|&name| (mask, name));
    let known: Vec<_> =
        value.into_iter().chain(flags.iter().copied().filter(|(flag, _)| bits & flag != 0)).collect();
    let rest = known.iter().fold(bits, |rest, (named, _)| rest & !named);
    let mut parts: Vec<_> = known.into_iter().map(|(_, name)| name.to_owned()).collect();
    if rest != 0 || parts.is_empty() {
        parts.push(if rest < 16 { rest.to_string() } else { format!("{rest:#x}") });
    }
    parts.join("|")
}
