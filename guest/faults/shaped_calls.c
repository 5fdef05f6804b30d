// Random system calls on processes, sockets, pipes, attributes and terminals. Most arguments have
// the right shape, so that the calls get past their first checks.
//
// Run it only with --isolated: it signals, creates and removes whatever it draws.
//
// shaped_calls isolated SEED
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#define COUNT(array) (sizeof(array) / sizeof(array)[0])
#define PICK(...) ({ long all[] = {__VA_ARGS__}; all[below(COUNT(all))]; })

// Each letter of a shape is a case of `argument`.
static const struct { long number; const char *shape; } CALLS[] = {
    {SYS_socket, "1k0"},        {SYS_socketpair, "1k0b"},   {SYS_bind, "faz"},         {SYS_listen, "fs"},
    {SYS_connect, "faz"},       {SYS_accept4, "fblF"},      {SYS_shutdown, "fs"},      {SYS_getsockname, "fbl"},
    {SYS_getpeername, "fbl"},   {SYS_getsockopt, "fLObl"},  {SYS_setsockopt, "fLObs"}, {SYS_sendto, "fbnFaz"},
    {SYS_recvfrom, "fbnFbl"},   {SYS_sendmsg, "fmF"},       {SYS_recvmsg, "fmF"},      {SYS_sendmsg, "fm0"},
    {SYS_splice, "fofonF"},     {SYS_tee, "ffnF"},          {SYS_vmsplice, "fvsF"},    {SYS_sendfile, "ffon"},
    {SYS_copy_file_range, "fofon0"}, {SYS_pipe2, "bF"},     {SYS_setxattr, "pxbns"},   {SYS_fsetxattr, "fxbns"},
    {SYS_getxattr, "pxbn"},     {SYS_fgetxattr, "fxbn"},    {SYS_llistxattr, "pbn"},   {SYS_removexattr, "px"},
    {SYS_ioctl, "ftb"},         {SYS_ioctl, "fts"},         {SYS_ioctl, "Ttb"},        {SYS_write, "Tbn"},
    {SYS_read, "Tbn"},          {SYS_read, "fbn"},          {SYS_write, "fbn"},        {SYS_close, "f"},
    {SYS_dup3, "ff0"},          {SYS_open, "pw0"},          {SYS_fcntl, "fcF"},        {SYS_fcntl, "fcb"},
    {SYS_flock, "fs"},          {SYS_unlink, "p"},          {SYS_rename, "pp"},        {SYS_mknod, "pN0"},
    {SYS_readlink, "pbn"},      {SYS_epoll_ctl, "Esfb"},    {SYS_epoll_wait, "Ebs0"},  {SYS_poll, "bs0"},
    {SYS_wait4, "PbFb"},        {SYS_waitid, "sPbFb"},      {SYS_kill, "Pg"},          {SYS_setpgid, "PP"},
    {SYS_setsid, ""},           {SYS_getsid, "P"},          {SYS_shmget, "snw"},       {SYS_shmat, "s0F"},
    {SYS_shmctl, "ssb"},        {SYS_memfd_create, "xs"},   {SYS_ftruncate, "fn"},     {SYS_mmap, "0n31f0"},
};

static unsigned long state;
static long terminal, poller, buffer[1024];

static unsigned long draw(void) {
    state = state * 6364136223846793005 + 1442695040888963407;
    return state ^ state >> 32;
}

static long below(unsigned long bound) { return (draw() >> 8) % bound; }

static long wild(void) { return PICK(0, -1, 1L << below(64), (1UL << below(64)) - 1, draw()); }

static long argument(char shape) {
    static struct sockaddr_un address;
    static struct iovec parts[8];
    static struct msghdr message;
    static struct { struct cmsghdr head; int files[4]; } control;
    static long offset;
    static socklen_t length;
    if (below(40) == 0) return wild();
    switch (shape) {
    case 'f': return 3 + below(16);
    case 'T': return terminal + below(2);
    case 'E': return poller;
    case 's': return below(9);
    case 'n': return PICK(0, 1, below(100), below(100), 4096, sizeof buffer);
    case 'F': return PICK(0, 0, 1L << below(16), 1L << below(8) | 1L << below(8));
    case 'k': return PICK(SOCK_STREAM, SOCK_DGRAM, SOCK_SEQPACKET) | PICK(0, SOCK_NONBLOCK);
    case 'L': return SOL_SOCKET;
    case 'O': return PICK(SO_SNDBUF, SO_RCVBUF, SO_RCVTIMEO, SO_SNDTIMEO, SO_PASSCRED, SO_PEERCRED, below(64));
    case 'c': return PICK(F_SETFL, F_SETLK, F_GETLK, F_OFD_SETLK, F_SETPIPE_SZ, F_ADD_SEALS, below(16));
    case 'w': return PICK(O_RDWR, O_RDWR | O_CREAT, O_WRONLY | O_APPEND, O_PATH, O_NONBLOCK, 01600);
    case 'N': return PICK(0010600, 0140600, 0100600);
    case 'P': return PICK(0, -1, getpid() + below(6), getpid() + 1, -getpid() - below(4));
    case 'g': return PICK(0, SIGCONT, SIGCHLD, SIGWINCH, SIGUSR1, SIGTSTP);
    case 'z': return PICK(2, 4, 4, sizeof address);
    case 'l': return length = PICK(0, 4, 16, 200, wild()), (long)&length;
    case 'o': return offset = PICK(0, below(5000), wild()), PICK(0, 0, (long)&offset);
    case 'x': return PICK((long)"user.a", (long)"user.b", (long)"user.", (long)"trusted.c", (long)"");
    case 'p':
        return PICK((long)"a", (long)"b", (long)"file", (long)".", (long)"/dev/ptmx", (long)"/dev/pts/0",
                    (long)"/dev/tty", (long)"/dev/shm/a", (long)"/proc/self/fd/5", (long)"/proc/1001/maps");
    case 't':
        return PICK(TCGETS, TCSETS, TCSETSF, TCFLSH, TCXONC, TIOCSWINSZ, TIOCSCTTY, TIOCNOTTY, TIOCSPGRP, TIOCGPGRP,
                    TIOCPKT, TIOCSTI, TIOCSIG, TIOCSPTLCK, TIOCGPTPEER, TIOCOUTQ, FIONREAD, FIONBIO);
    case 'b':
        for (int word = 0; word < 6; word++) buffer[word] = PICK(0, below(20), draw(), wild(), 0x0a04037f1517110d);
        return (long)buffer;
    case 'a':
        address.sun_family = AF_UNIX;
        memcpy(address.sun_path, (char *)PICK((long)"a", (long)"b", (long)"\0c"), 2);
        return (long)&address;
    case 'v':
        for (unsigned part = 0; part < COUNT(parts); part++)
            parts[part] = (struct iovec){buffer, below(20) ? below(300) : wild()};
        return (long)parts;
    case 'm':
        control.head = (struct cmsghdr){.cmsg_len = below(8) ? (long)CMSG_LEN(4 * below(5)) : wild(),
                                        .cmsg_level = SOL_SOCKET, .cmsg_type = PICK(SCM_RIGHTS, SCM_RIGHTS, 2)};
        for (int file = 0; file < 4; file++) control.files[file] = argument('f');
        message = (struct msghdr){(void *)PICK(0, 0, argument('a')), argument('z'), (void *)argument('v'), below(4),
                                  &control, PICK(0, sizeof control, control.head.cmsg_len), 0};
        return (long)&message;
    default: return shape - '0';
    }
}

static void ignore(int signal) { (void)signal; }

// A call that would wait for ever is interrupted instead.
static void keep_interrupting(void) {
    for (int signal = SIGHUP; signal <= SIGXFSZ; signal++)
        if (signal != SIGSEGV && signal != SIGBUS && signal != SIGILL)
            sigaction(signal, &(struct sigaction){.sa_handler = ignore}, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 50}, {0, 50}}, NULL);
}

int main(int count, char **arguments) {
    if (count != 3 || strcmp(arguments[1], "isolated") != 0) {
        fputs("this deletes files at random; use: reptfd --isolated shaped_calls isolated SEED\n", stderr);
        return 2;
    }
    state = strtoul(arguments[count - 1], NULL, 10);
    int ends[2];
    terminal = posix_openpt(O_RDWR);
    unlockpt(terminal);
    ioctl(terminal, TIOCGPTPEER, O_RDWR);
    socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
    socketpair(AF_UNIX, SOCK_DGRAM, 0, ends);
    for (int pipes = 0; pipes < 2; pipes++) pipe2(ends, 0);
    open("file", O_RDWR | O_CREAT, 0600);
    poller = syscall(SYS_epoll_create1, 0);
    listen(socket(AF_UNIX, SOCK_STREAM, 0), 1);
    keep_interrupting();

    for (int left = 600; left > 0; left--) {
        if (below(150) == 0 && syscall(SYS_clone, SIGCHLD | PICK(0, CLONE_FILES, CLONE_FS, CLONE_PARENT), 0, 0, 0, 0) == 0) {
            left = 1 + draw() % 100;
            keep_interrupting();
            if (below(4) == 0) execl((char *)argument('p'), "other", NULL);
        }
        unsigned long which = below(COUNT(CALLS));
        long values[6] = {0};
        for (int index = 0; CALLS[which].shape[index]; index++) values[index] = argument(CALLS[which].shape[index]);
        syscall(CALLS[which].number, values[0], values[1], values[2], values[3], values[4], values[5]);
    }
    return 0;
}
