// The errors that the manual pages give for calls on memory, processes, signals and time.
#include "../refusals.h"

#include <linux/futex.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/shm.h>
#include <sys/timerfd.h>
#include <sys/wait.h>

#define NOBODY 0x3fffffff
#define SET_SIZE (_NSIG / 8)

static long buffer[64];

static void memory(void) {
    int anonymous = MAP_PRIVATE | MAP_ANONYMOUS, ends[2];
    close(create_file("file", "text"));
    int reader = MUST(open("file", O_RDONLY));
    char *shared = MUST(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, reader, 0));
    char *page = map_pages(3, READ_WRITE), *hole = page + PAGE;
    MUST(munmap(hole, PAGE));
    MUST(pipe(ends));
    REFUSED(EINVAL, mmap, NULL, 0L, PROT_READ, anonymous, -1, 0L);
    REFUSED(EINVAL, mmap, NULL, PAGE, PROT_READ, MAP_ANONYMOUS, -1, 0L);
    REFUSED(EINVAL, mmap, page + 1, PAGE, PROT_READ, anonymous | MAP_FIXED, -1, 0L);
    REFUSED(EEXIST, mmap, page, PAGE, PROT_READ, anonymous | MAP_FIXED_NOREPLACE, -1, 0L);
    REFUSED(ENOMEM, mmap, NULL, 1L << 62, PROT_READ, anonymous, -1, 0L);
    REFUSED(EINVAL, mmap, NULL, PAGE, PROT_READ, MAP_PRIVATE, reader, 1L);
    REFUSED(EBADF, mmap, NULL, PAGE, PROT_READ, MAP_PRIVATE, CLOSED, 0L);
    REFUSED(EBADF, mmap, NULL, PAGE, PROT_READ, MAP_PRIVATE, MUST(open("file", O_PATH)), 0L);
    REFUSED(EACCES, mmap, NULL, PAGE, READ_WRITE, MAP_SHARED, reader, 0L);
    REFUSED(EACCES, mmap, NULL, PAGE, PROT_READ, MAP_PRIVATE, MUST(open("file", O_WRONLY)), 0L);
    REFUSED(ENODEV, mmap, NULL, PAGE, PROT_READ, MAP_PRIVATE, ends[0], 0L);
    REFUSED(EINVAL, munmap, page + 1, PAGE);
    REFUSED(EINVAL, munmap, page, 0L);
    REFUSED(EINVAL, mprotect, page + 1, PAGE, PROT_READ);
    REFUSED(EINVAL, mprotect, page, PAGE, 0x1000);
    REFUSED(ENOMEM, mprotect, hole, PAGE, PROT_READ);
    REFUSED(EACCES, mprotect, shared, PAGE, READ_WRITE);
    REFUSED(EINVAL, mremap, page, PAGE, 0L, 0);
    REFUSED(EINVAL, mremap, page, PAGE, PAGE, MREMAP_FIXED, hole);
    REFUSED(EFAULT, mremap, hole, PAGE, 2 * PAGE, MREMAP_MAYMOVE);
    REFUSED(ENOMEM, mremap, page, PAGE, 3 * PAGE, 0);
    REFUSED(EINVAL, madvise, page, PAGE, 999);
    REFUSED(ENOMEM, madvise, hole, PAGE, MADV_NORMAL);
    REFUSED(EINVAL, msync, page, PAGE, MS_SYNC | MS_ASYNC);
    REFUSED(ENOMEM, msync, hole, PAGE, MS_SYNC);
    REFUSED(ENOMEM, mincore, hole, PAGE, buffer);
    REFUSED(EINVAL, mincore, page + 1, PAGE, buffer);
    REFUSED(ENOMEM, mlock, hole, PAGE);
    REFUSED(ENOMEM, munlock, hole, PAGE);
    REFUSED(EINVAL, mlock2, page, PAGE, 2);
    REFUSED(EINVAL, mlockall, 0);
    REFUSED(EINVAL, mlockall, MCL_ONFAULT);
    REFUSED(EINVAL, mlockall, 8);
    REFUSED(EINVAL, membarrier, 1 << 30, 0, 0);
    REFUSED(EINVAL, shmget, IPC_PRIVATE, 0L, 0600);
    REFUSED(EINVAL, shmat, -1, NULL, 0);
    REFUSED(EINVAL, shmdt, page);
    REFUSED(EINVAL, shmctl, -1, IPC_STAT, buffer);
}

static void processes(void) {
    REFUSED(ECHILD, wait4, -1, NULL, 0, NULL);
    REFUSED(EINVAL, wait4, -1, NULL, 0x100, NULL);
    REFUSED(EINVAL, waitid, P_ALL, 0, buffer, 0, NULL);
    REFUSED(EINVAL, clone, CLONE_THREAD, 0, 0, 0, 0);
    REFUSED(EACCES, execve, "file", buffer, buffer);
    REFUSED(ENOENT, execve, "absent", buffer, buffer);
    REFUSED(ESRCH, getpgid, NOBODY);
    REFUSED(ESRCH, getsid, NOBODY);
    REFUSED(EINVAL, setpgid, 0, -1);
    REFUSED(EINVAL, getgroups, -1, buffer);
    REFUSED(EINVAL, getpriority, 9, 0);
    REFUSED(ESRCH, getpriority, PRIO_PROCESS, NOBODY);
    REFUSED(ESRCH, getpriority, PRIO_PGRP, NOBODY);
    REFUSED(EINVAL, setpriority, 9, 0, 0);
    REFUSED(ESRCH, setpriority, PRIO_PROCESS, NOBODY, 0);
    REFUSED(EINVAL, setuid, -1);
    REFUSED(EINVAL, setgid, -1);
    REFUSED(EINVAL, getrlimit, 99, buffer);
    REFUSED(EFAULT, getrlimit, RLIMIT_CORE, NULL);
    REFUSED(EFAULT, setrlimit, RLIMIT_CORE, NULL);
    REFUSED(ESRCH, prlimit64, NOBODY, RLIMIT_CORE, NULL, buffer);
    REFUSED(EINVAL, getrusage, 9, buffer);
    REFUSED(EINVAL, getrandom, buffer, 1L, 8);
    REFUSED(EINVAL, getrandom, buffer, 1L, GRND_RANDOM | GRND_INSECURE);
    REFUSED(EINVAL, prctl, 9999, 0L);
    REFUSED(EINVAL, prctl, PR_SET_DUMPABLE, 2L);
    REFUSED(EINVAL, prctl, PR_SET_PDEATHSIG, 999L);
    REFUSED(EFAULT, uname, BAD);
    REFUSED(EFAULT, sysinfo, BAD);
    REFUSED(EFAULT, times, BAD);
}

static void threads(void) {
    int word = 0;
    REFUSED(EINVAL, sched_getaffinity, 0, 1, buffer);
    REFUSED(EINVAL, sched_setaffinity, 0, 8, &(long){0});
    REFUSED(EINVAL, sched_getparam, -1, buffer);
    REFUSED(EINVAL, sched_getparam, 0, NULL);
    REFUSED(EINVAL, sched_setparam, 0, NULL);
    REFUSED(EINVAL, sched_setparam, 0, &(int){1});
    REFUSED(EINVAL, sched_getscheduler, -1);
    REFUSED(ESRCH, sched_getscheduler, NOBODY);
    REFUSED(EINVAL, sched_setscheduler, 0, 99, &word);
    REFUSED(EINVAL, sched_setscheduler, 0, SCHED_FIFO, &word);
    REFUSED(EINVAL, sched_get_priority_max, 99);
    REFUSED(ESRCH, sched_rr_get_interval, NOBODY, buffer);
    REFUSED(EINVAL, sched_rr_get_interval, -1, buffer);
    REFUSED(EINVAL, set_robust_list, buffer, 1L);
    REFUSED(EAGAIN, futex, &word, FUTEX_WAIT, 1, NULL);
    REFUSED(EINVAL, futex, (char *)&word + 1, FUTEX_WAKE, 1);
    REFUSED(EINVAL, futex, &word, FUTEX_WAKE_BITSET, 1, NULL, NULL, 0);
    REFUSED(EINVAL, futex, &word, FUTEX_WAIT, 0, &((struct timespec){0, -1}));
    REFUSED(EINVAL, futex, &word, FUTEX_REQUEUE, -1, 0L, buffer);
    REFUSED(ENOSYS, futex, &word, 99, 0, NULL);
    REFUSED(ENOSYS, futex, &word, FUTEX_WAKE | FUTEX_CLOCK_REALTIME, 1);
    REFUSED(EPERM, futex, &word, FUTEX_UNLOCK_PI, 0);
}

static void signals(void) {
    REFUSED(EINVAL, rt_sigaction, SIGKILL, buffer, NULL, SET_SIZE);
    REFUSED(EINVAL, rt_sigaction, 0, NULL, buffer, SET_SIZE);
    REFUSED(EINVAL, rt_sigprocmask, 9, buffer, NULL, SET_SIZE);
    REFUSED(EINVAL, rt_sigsuspend, buffer, 1L);
    REFUSED(EAGAIN, rt_sigtimedwait, &(sigset_t){0}, NULL, &(struct timespec){0}, SET_SIZE);
    REFUSED(EINVAL, kill, getpid(), 999);
    REFUSED(ESRCH, kill, NOBODY, 0);
    REFUSED(EINVAL, tgkill, getpid(), 0, 0);
    REFUSED(ENOMEM, sigaltstack, &((stack_t){.ss_sp = buffer, .ss_size = 1}), NULL);
    REFUSED(EINVAL, sigaltstack, &((stack_t){.ss_flags = 8, .ss_size = 1 << 20}), NULL);
    REFUSED(EINVAL, signalfd4, -1, buffer, SET_SIZE, 1);
    REFUSED(EINVAL, signalfd4, STDIN_FILENO, buffer, SET_SIZE, 0);
}

static void clocks(void) {
    struct itimerspec never = {0};
    REFUSED(EINVAL, clock_gettime, 99, buffer);
    REFUSED(EINVAL, clock_getres, 99, buffer);
    REFUSED(EINVAL, nanosleep, &((struct timespec){0, 1000000000}), NULL);
    REFUSED(EINVAL, nanosleep, &((struct timespec){-1, 0}), NULL);
    REFUSED(EOPNOTSUPP, clock_nanosleep, CLOCK_MONOTONIC_RAW, 0, &never, NULL);
    REFUSED(EOPNOTSUPP, clock_nanosleep, CLOCK_REALTIME_COARSE, 0, &never, NULL);
    REFUSED(EINVAL, getitimer, 9, buffer);
    REFUSED(EINVAL, setitimer, 0, ((long[4]){0, 1000000}), NULL);
    REFUSED(EINVAL, timer_create, 99, NULL, buffer);
    REFUSED(EOPNOTSUPP, timer_create, CLOCK_MONOTONIC_COARSE, NULL, buffer);
    REFUSED(EINVAL, timer_create, CLOCK_MONOTONIC, &(struct sigevent){.sigev_notify = 9}, buffer);
    REFUSED(EINVAL, timer_settime, 99, 0, &never, NULL);
    REFUSED(EINVAL, timer_settime, 99, 0, NULL, NULL);
    REFUSED(EINVAL, timer_delete, 99);
    REFUSED(EINVAL, timerfd_create, CLOCK_MONOTONIC_RAW, 0);
    REFUSED(EINVAL, timerfd_create, CLOCK_MONOTONIC, 1);
    REFUSED(EINVAL, timerfd_settime, MUST(timerfd_create(CLOCK_MONOTONIC, 0)), 4, &never, NULL);
    REFUSED(EINVAL, timerfd_gettime, STDIN_FILENO, buffer);
    REFUSED(EBADF, timerfd_gettime, CLOSED, buffer);
}

int main(void) {
    memory();
    processes();
    threads();
    signals();
    clocks();
    return all_refused();
}
