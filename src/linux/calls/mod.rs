//! System calls, one file a family.

mod advice;
mod attributes;
mod close;
mod control;
mod copy;
mod epoll;
mod exec;
mod fork;
mod futex;
mod groups;
mod locks;
mod memory;
mod memory_files;
mod names;
mod open;
mod paths;
mod pipes;
mod poll;
mod process;
mod segments;
mod signals;
mod sockets;
mod splice;
mod status;
mod terminals;
mod threads;
mod time;
mod transfer;
mod wait;

use self::attributes::Holder;
use self::fork::AS_FORK;
pub use self::memory::MAPPING_LIMIT;
use self::paths::{AT_FDCWD, AT_REMOVEDIR, AT_SYMLINK_NOFOLLOW};
pub use self::threads::{PERF_EVENTS_DISABLE, PERF_EVENTS_ENABLE};
use reptfd_isa::gpr::{A0, V0};

use super::abi::errno::{Errno, require};
use super::abi::syscall::Syscall;
use super::entry::{CallResult, Entry};
use super::files::descriptors::flags::{O_CREAT, O_TRUNC, O_WRONLY};
use super::memory::buffers::Buffers;
use super::tasks::ids::{LAUNCHER_PID, Pid};
use crate::units::VirtAddr;

/// A parameter type. As in Linux, an `int` ignores the upper half of its register.
trait Argument {
    fn from_register(value: u64) -> Self;
}

macro_rules! integer_arguments {
    ($($integer:ty),*) => {
        $(impl Argument for $integer {
            fn from_register(value: u64) -> Self {
                value as $integer
            }
        })*
    };
}

integer_arguments!(u64, i64, u32, i32);

impl Argument for VirtAddr {
    fn from_register(value: u64) -> Self {
        VirtAddr(value)
    }
}

/// Whether the first argument is a descriptor that cannot be from `O_PATH`, and is checked before the others.
fn starts_with_open_file(call: Syscall) -> bool {
    use Syscall::*;
    matches!(
        call,
        readv | writev | preadv | pwritev | preadv2 | pwritev2 | getdents | getdents64 | ioctl | flock
    ) || matches!(
        call,
        ftruncate | fsync | fdatasync | syncfs | fadvise64 | sync_file_range | fchmod | fchown
    ) || matches!(call, fgetxattr | fsetxattr | flistxattr | fremovexattr)
}

impl Entry<'_> {
    /// Runs the call that the registers name.
    pub fn system_call(&mut self) -> CallResult {
        let registers = self.port.registers();
        let number = registers.gpr[V0];
        let [a, b, c, d, e, f] = std::array::from_fn(|index| registers.gpr[A0 + index]);
        let Some(call) = Syscall::from_number(number) else {
            return self.unsupported(format!("unknown system call {number} fails with ENOSYS"));
        };
        macro_rules! call {
            ($method:ident($($argument:expr),*)) => {
                self.$method($(Argument::from_register($argument as u64)),*)
            };
        }
        let buffer = || Buffers::one(VirtAddr(b), c);

        if starts_with_open_file(call) {
            self.check_is_opened(a as i32)?;
        }

        use Syscall::*;
        match call {
            read => self.read(a as i32, &buffer(), None),
            write => self.write(a as i32, &buffer(), None),
            pread64 => self.read(a as i32, &buffer(), Some(d)),
            pwrite64 => self.write(a as i32, &buffer(), Some(d)),
            readv | writev | preadv | pwritev | preadv2 | pwritev2 => {
                const RWF_HIPRI: u32 = 1;
                require(
                    !matches!(call, preadv2 | pwritev2) || f as u32 & !RWF_HIPRI == 0,
                    Errno::EOPNOTSUPP,
                )?;
                let buffers = self.read_vector(VirtAddr(b), c)?;
                let positioned =
                    matches!(call, preadv | pwritev) || (matches!(call, preadv2 | pwritev2) && d != u64::MAX);
                match call {
                    readv | preadv | preadv2 => self.read(a as i32, &buffers, positioned.then_some(d)),
                    _ => self.write(a as i32, &buffers, positioned.then_some(d)),
                }
            }
            lseek => call!(lseek(a, b, c)),
            sendfile => call!(sendfile(a, b, c, d)),
            copy_file_range => call!(copy_file_range(a, b, c, d, e, f)),
            splice => call!(splice(a, b, c, d, e, f)),
            tee => call!(tee(a, b, c, d)),
            vmsplice => call!(vmsplice(a, b, c, d)),
            truncate => call!(truncate(a, b)),
            ftruncate => call!(ftruncate(a, b)),
            fallocate => call!(fallocate(a, b, c, d)),
            fsync | fdatasync => call!(fsync(a)),
            fadvise64 => call!(fadvise(a, c, d)),
            readahead => call!(readahead(a)),
            sync_file_range => call!(sync_file_range(a, b, c, d)),
            syncfs => call!(check_descriptor(a)),

            open => call!(openat(AT_FDCWD, a, b, c)),
            creat => call!(openat(AT_FDCWD, a, O_CREAT | O_WRONLY | O_TRUNC, b)),
            openat => call!(openat(a, b, c, d)),
            memfd_create => call!(memfd_create(a, b)),
            close => call!(close(a)),
            close_range => call!(close_range(a, b, c)),
            dup => call!(dup(a)),
            dup2 if a as i32 == b as i32 => call!(check_descriptor(a)).and(Ok(b as u32 as u64)),
            dup2 => call!(dup3(a, b, 0)),
            dup3 => call!(dup3(a, b, c)),
            fcntl => call!(fcntl(a, b, c)),
            ioctl => call!(ioctl(a, b, c)),
            flock => call!(flock(a, b)),
            pipe => self.pipe(),
            pipe2 => call!(pipe2(a, b)),
            eventfd => call!(eventfd(a, 0)),
            eventfd2 => call!(eventfd(a, b)),

            stat => call!(fstatat(AT_FDCWD, a, b, 0)),
            lstat => call!(fstatat(AT_FDCWD, a, b, AT_SYMLINK_NOFOLLOW)),
            fstat => call!(fstat(a, b)),
            newfstatat => call!(fstatat(a, b, c, d)),
            statx => call!(statx(a, b, c, d, e)),
            statfs => call!(statfs(a, b)),
            fstatfs => call!(fstatfs(a, b)),
            access => call!(faccessat(AT_FDCWD, a, b, 0)),
            faccessat => call!(faccessat(a, b, c, 0)),
            faccessat2 => call!(faccessat(a, b, c, d)),
            readlink => call!(readlinkat(AT_FDCWD, a, b, c)),
            readlinkat => call!(readlinkat(a, b, c, d)),
            getdents => self.getdents(a as i32, VirtAddr(b), c as u32, false),
            getdents64 => self.getdents(a as i32, VirtAddr(b), c as u32, true),
            getcwd => call!(getcwd(a, b)),
            chdir => call!(chdir(a)),
            fchdir => call!(fchdir(a)),

            mkdir => call!(mkdirat(AT_FDCWD, a, b)),
            mkdirat => call!(mkdirat(a, b, c)),
            mknod => call!(mknodat(AT_FDCWD, a, b)),
            mknodat => call!(mknodat(a, b, c)),
            unlink => call!(unlinkat(AT_FDCWD, a, 0)),
            rmdir => call!(unlinkat(AT_FDCWD, a, AT_REMOVEDIR)),
            unlinkat => call!(unlinkat(a, b, c)),
            rename => call!(renameat(AT_FDCWD, a, AT_FDCWD, b, 0)),
            renameat => call!(renameat(a, b, c, d, 0)),
            renameat2 => call!(renameat(a, b, c, d, e)),
            link => call!(linkat(AT_FDCWD, a, AT_FDCWD, b, 0)),
            linkat => call!(linkat(a, b, c, d, e)),
            symlink => call!(symlinkat(a, AT_FDCWD, b)),
            symlinkat => call!(symlinkat(a, b, c)),
            chmod => call!(fchmodat(AT_FDCWD, a, b)),
            fchmod => call!(fchmod(a, b)),
            fchmodat => call!(fchmodat(a, b, c)),
            chown => call!(fchownat(AT_FDCWD, a, b, c, 0)),
            lchown => call!(fchownat(AT_FDCWD, a, b, c, AT_SYMLINK_NOFOLLOW)),
            fchown => call!(fchown(a, b, c)),
            fchownat => call!(fchownat(a, b, c, d, e)),
            utime => call!(utime(a, b)),
            utimes => call!(futimesat(AT_FDCWD, a, b)),
            futimesat => call!(futimesat(a, b, c)),
            utimensat => call!(utimensat(a, b, c, d)),
            umask => call!(umask(a)),

            getxattr | lgetxattr | fgetxattr => {
                self.getxattr(Holder::of(call, a), VirtAddr(b), VirtAddr(c), d)
            }
            setxattr | lsetxattr | fsetxattr => {
                self.setxattr(Holder::of(call, a), VirtAddr(b), VirtAddr(c), d, e as u32)
            }
            listxattr | llistxattr | flistxattr => self.listxattr(Holder::of(call, a), VirtAddr(b), c),
            removexattr | lremovexattr | fremovexattr => self.removexattr(Holder::of(call, a), VirtAddr(b)),

            socket => call!(socket(a, b, c)),
            socketpair => call!(socketpair(a, b, c, d)),
            bind => call!(bind(a, b, c)),
            listen => call!(listen(a, b)),
            connect => call!(connect(a, b, c)),
            accept => call!(accept(a, b, c, 0)),
            accept4 => call!(accept(a, b, c, d)),
            shutdown => call!(shutdown(a, b)),
            getsockname => call!(getsockname(a, b, c)),
            getpeername => call!(getpeername(a, b, c)),
            getsockopt => call!(getsockopt(a, b, c, d, e)),
            setsockopt => call!(setsockopt(a, b, c, d, e)),
            sendto => self.sendto(a as i32, &buffer(), d as u32, VirtAddr(e), f as u32),
            recvfrom => self.recvfrom(a as i32, &buffer(), d as u32, VirtAddr(e), VirtAddr(f)),
            sendmsg => call!(sendmsg(a, b, c)),
            recvmsg => call!(recvmsg(a, b, c)),

            poll => call!(poll(a, b, c)),
            ppoll => call!(ppoll(a, b, c, d, e)),
            _newselect => call!(select(a, b, c, d, e)),
            pselect6 => call!(pselect(a, b, c, d, e, f)),
            epoll_create if a as i32 <= 0 => Err(Errno::EINVAL.into()),
            epoll_create => call!(epoll_create(0)),
            epoll_create1 => call!(epoll_create(a)),
            epoll_ctl => call!(epoll_ctl(a, b, c, d)),
            epoll_wait => call!(epoll_pwait(a, b, c, d, 0, 0)),
            epoll_pwait => call!(epoll_pwait(a, b, c, d, e, f)),
            epoll_pwait2 => call!(epoll_pwait2(a, b, c, d, e, f)),

            brk => call!(brk(a)),
            mmap => call!(mmap(a, b, c, d, e, f)),
            munmap => call!(munmap(a, b)),
            mprotect => call!(mprotect(a, b, c)),
            mremap => call!(mremap(a, b, c, d, e)),
            madvise => call!(madvise(a, b, c)),
            msync => call!(msync(a, b, c)),
            mincore => call!(mincore(a, b, c)),
            shmget => call!(shmget(a, b, c)),
            shmat => call!(shmat(a, b, c)),
            shmdt => call!(shmdt(a)),
            shmctl => call!(shmctl(a, b, c)),
            membarrier => call!(membarrier(a)),
            mlock | munlock => call!(mlock(a, b, 0)),
            mlock2 => call!(mlock(a, b, c)),
            mlockall => call!(mlockall(a)),
            // Caches are coherent and pages are never swapped out, so these hold already.
            cacheflush | munlockall | sync => Ok(0),

            clone => call!(clone_task(a, b, c, d, e)),
            fork => call!(clone_task(AS_FORK, 0, 0, 0, 0)),
            execve => call!(execveat(AT_FDCWD, a, b, c, 0)),
            execveat => call!(execveat(a, b, c, d, e)),
            wait4 => call!(wait4(a, b, c, d)),
            waitid => call!(waitid(a, b, c, d, e)),
            getpid => Ok(self.pid.into()),
            getppid => Ok(self.process().family.parent.into()),
            getpgrp => Ok(self.process().family.group.into()),
            getpgid | getsid if a as Pid == LAUNCHER_PID => Ok(LAUNCHER_PID.into()),
            getpgid => Ok(self.family_of(a as i32)?.group.into()),
            getsid => Ok(self.family_of(a as i32)?.session.into()),
            setpgid => call!(setpgid(a, b)),
            setsid => self.setsid(),

            exit => call!(exit(a)),
            exit_group => call!(exit_group(a)),
            futex => call!(futex(a, b, c, d, e, f)),
            gettid => Ok(self.tid.into()),
            set_thread_area => call!(set_thread_area(a)),
            set_tid_address => call!(set_tid_address(a)),
            set_robust_list => call!(set_robust_list(a, b)),
            get_robust_list => call!(get_robust_list(a, b, c)),
            sched_yield => self.sched_yield(),
            sched_getaffinity => call!(sched_getaffinity(a, b, c)),
            sched_setaffinity => call!(sched_setaffinity(a, b, c)),
            sched_getparam => call!(sched_getparam(a, b)),
            sched_setparam => call!(sched_setscheduler(a, 0, b)),
            sched_getscheduler => call!(sched_getscheduler(a)),
            sched_setscheduler => call!(sched_setscheduler(a, b, c)),
            sched_get_priority_max => call!(priority_bound(a, 99)),
            sched_get_priority_min => call!(priority_bound(a, 1)),
            sched_rr_get_interval => call!(sched_rr_get_interval(a, b)),
            getcpu => call!(getcpu(a, b)),
            prctl => call!(prctl(a, b)),

            rt_sigaction => call!(rt_sigaction(a, b, c, d)),
            rt_sigprocmask => call!(rt_sigprocmask(a, b, c, d)),
            rt_sigpending => call!(rt_sigpending(a, b)),
            rt_sigsuspend => call!(rt_sigsuspend(a, b)),
            rt_sigtimedwait => call!(rt_sigtimedwait(a, b, c, d)),
            rt_sigreturn => self.rt_sigreturn(),
            rt_sigqueueinfo => call!(rt_sigqueueinfo(a, b, c)),
            rt_tgsigqueueinfo => call!(rt_tgsigqueueinfo(a, b, c, d)),
            sigaltstack => call!(sigaltstack(a, b)),
            signalfd => call!(signalfd(a, b, c, 0)),
            signalfd4 => call!(signalfd(a, b, c, d)),
            kill => call!(kill(a, b)),
            tkill => self.tgkill(None, a as i32, b as i32),
            tgkill => self.tgkill(Some(a as i32), b as i32, c as i32),
            pause => self.pause(),

            clock_gettime => call!(clock_gettime(a, b)),
            clock_getres => call!(clock_getres(a, b)),
            gettimeofday => call!(gettimeofday(a, b)),
            nanosleep => call!(clock_nanosleep(time::CLOCK_MONOTONIC, 0, a, b)),
            clock_nanosleep => call!(clock_nanosleep(a, b, c, d)),
            alarm => call!(alarm(a)),
            getitimer => call!(getitimer(a, b)),
            setitimer => call!(setitimer(a, b, c)),
            timer_create => call!(timer_create(a, b, c)),
            timer_settime => call!(timer_settime(a, b, c, d)),
            timer_gettime => call!(timer_gettime(a, b)),
            timer_getoverrun => call!(timer_getoverrun(a)),
            timer_delete => call!(timer_delete(a)),
            timerfd_create => call!(timerfd_create(a, b)),
            timerfd_settime => call!(timerfd_settime(a, b, c, d)),
            timerfd_gettime => call!(timerfd_gettime(a, b)),

            getuid | geteuid | setfsuid => Ok(self.host.identity().uid.into()),
            getgid | getegid | setfsgid => Ok(self.host.identity().gid.into()),
            getresuid => self.report_ids(self.host.identity().uid, [a, b, c]),
            getresgid => self.report_ids(self.host.identity().gid, [a, b, c]),
            setuid | setgid if a as i32 == -1 => Err(Errno::EINVAL.into()),
            setuid => process::keep_id(self.host.identity().uid, &[a]),
            setgid => process::keep_id(self.host.identity().gid, &[a]),
            setreuid => process::keep_id(self.host.identity().uid, &[a, b]),
            setregid => process::keep_id(self.host.identity().gid, &[a, b]),
            setresuid => process::keep_id(self.host.identity().uid, &[a, b, c]),
            setresgid => process::keep_id(self.host.identity().gid, &[a, b, c]),
            getgroups if (a as i32) < 0 => Err(Errno::EINVAL.into()),
            getgroups | personality => Ok(0),
            setpriority => call!(setpriority(a, b)),
            getpriority => call!(getpriority(a, b)),
            uname => call!(uname(a)),
            sysinfo => call!(sysinfo(a)),
            getrlimit | setrlimit if b == 0 => Err(Errno::EFAULT.into()),
            getrlimit => call!(prlimit(0, a, 0, b)),
            setrlimit => call!(prlimit(0, a, b, 0)),
            prlimit64 => call!(prlimit(a, b, c, d)),
            getrusage => call!(getrusage(a, b)),
            times => call!(times(a)),
            getrandom => call!(getrandom(a, b, c)),

            setgroups | settimeofday | clock_settime | sethostname | setdomainname | chroot | mount
            | umount2 | reboot | ptrace => Err(Errno::EPERM.into()),
            // Libraries try these and fall back on older calls, so they earn no warning.
            clone3 | pidfd_open | rseq | openat2 | get_mempolicy | set_mempolicy | mbind => {
                Err(Errno::ENOSYS.into())
            }
            _ => self
                .unsupported(format!("system call {} is not supported and fails with ENOSYS", call.name())),
        }
    }

    fn unsupported(&mut self, warning: String) -> CallResult {
        self.kernel.held.warn(warning);
        Err(Errno::ENOSYS.into())
    }
}
