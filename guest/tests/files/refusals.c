// The errors that the manual pages give for calls on files and descriptors.
#include "../refusals.h"

#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>

static char buffer[4096];
static int file, reader, writer, folder, place, ends[2];

static void transfers(void) {
    struct iovec piece = {buffer, 1};
    REFUSED(EBADF, read, writer, buffer, 1);
    REFUSED(EBADF, read, place, buffer, 1);
    REFUSED(EISDIR, read, folder, buffer, 1);
    REFUSED(EFAULT, read, file, BAD, 1);
    REFUSED(EBADF, write, reader, buffer, 1);
    REFUSED(ESPIPE, pread64, ends[0], buffer, 1, 0L);
    REFUSED(EINVAL, pread64, file, buffer, 1, -1L);
    REFUSED(EINVAL, pwrite64, file, buffer, 1, -1L);
    REFUSED(EINVAL, readv, file, &piece, 1025);
    REFUSED(EINVAL, readv, file, &((struct iovec){buffer, -1}), 1);
    REFUSED(EBADF, writev, CLOSED, BAD, 1);
    REFUSED(EINVAL, lseek, file, -1L, SEEK_SET);
    REFUSED(EINVAL, lseek, file, 0L, 9);
    REFUSED(ENXIO, lseek, file, 99L, SEEK_DATA);
    REFUSED(ESPIPE, lseek, ends[0], 0L, SEEK_SET);
    REFUSED(EBADF, sendfile, reader, file, NULL, 1L);
    REFUSED(EBADF, sendfile, file, writer, NULL, 1L);
    REFUSED(EINVAL, sendfile, MUST(open("file", O_WRONLY | O_APPEND)), reader, NULL, 1L);
    REFUSED(EBADF, copy_file_range, reader, NULL, MUST(open("file", O_WRONLY | O_APPEND)), NULL, 1L, 0);
    REFUSED(EISDIR, copy_file_range, folder, NULL, file, NULL, 1L, 0);
    REFUSED(EINVAL, copy_file_range, file, NULL, ends[1], NULL, 1L, 0);
    REFUSED(EINVAL, copy_file_range, reader, &(long){0}, file, &(long){1}, 2L, 0);
}

static void sizes_and_advice(void) {
    REFUSED(EINVAL, ftruncate, reader, 0L);
    REFUSED(EINVAL, ftruncate, file, -1L);
    REFUSED(EBADF, ftruncate, place, 0L);
    REFUSED(EISDIR, truncate, "folder", 0L);
    REFUSED(EBADF, fallocate, reader, 0, 0L, 1L);
    REFUSED(EINVAL, fallocate, file, 0, 0L, 0L);
    REFUSED(ESPIPE, fallocate, ends[1], 0, 0L, 1L);
    REFUSED(EINVAL, fsync, ends[0]);
    REFUSED(EBADF, fsync, place);
    REFUSED(ESPIPE, fadvise64, ends[0], 0L, 0L, 0);
    REFUSED(EINVAL, fadvise64, file, 0L, 0L, 99);
    REFUSED(EINVAL, fadvise64, file, 0L, -1L, 0);
    REFUSED(EBADF, readahead, writer, 0L, 1L);
    REFUSED(EINVAL, readahead, ends[0], 0L, 1L);
    REFUSED(EINVAL, sync_file_range, file, 0L, 0L, 8);
    REFUSED(EINVAL, sync_file_range, file, -1L, 0L, 0);
    REFUSED(ESPIPE, sync_file_range, ends[0], 0L, 0L, 0);
    REFUSED(EBADF, syncfs, place);
}

static void descriptors(void) {
    REFUSED(EBADF, close, CLOSED);
    REFUSED(EINVAL, close_range, 9, 8, 0);
    REFUSED(EBADF, dup2, file, -1);
    REFUSED(EINVAL, dup3, file, file, 0);
    REFUSED(EINVAL, fcntl, file, F_DUPFD, -1);
    REFUSED(EINVAL, fcntl, file, 9999, 0);
    REFUSED(EBADF, fcntl, place, F_SETFL, 0);
    REFUSED(EBADF, fcntl, reader, F_SETLK, &(struct flock){.l_type = F_WRLCK});
    REFUSED(EINVAL, fcntl, file, F_SETLK, &(struct flock){.l_type = 9});
    REFUSED(EINVAL, fcntl, file, F_SETLK, &(struct flock){.l_start = -1});
    REFUSED(EINVAL, flock, file, 0);
    REFUSED(EBADF, flock, place, LOCK_SH);
    REFUSED(ENOTTY, ioctl, file, TCGETS, buffer);
    REFUSED(EBADF, ioctl, place, FIOCLEX, 0);
    REFUSED(EINVAL, pipe2, buffer, UNKNOWN_FLAG);
    REFUSED(EFAULT, pipe2, BAD, 0);
    REFUSED(EINVAL, memfd_create, "name", 0x100);
    REFUSED(EINVAL, read, MUST(eventfd(1, 0)), buffer, 7);
    REFUSED(EINVAL, write, MUST(eventfd(1, 0)), &(long){-1}, 8);
    REFUSED(EINVAL, write, MUST(eventfd(1, 0)), buffer, 7);
}

static void names(void) {
    REFUSED(ENOENT, open, "", O_RDONLY);
    REFUSED(ENOTDIR, open, "file/", O_RDONLY);
    REFUSED(EISDIR, open, "folder", O_WRONLY);
    REFUSED(EISDIR, open, "new/", O_WRONLY | O_CREAT, 0600);
    REFUSED(ELOOP, open, "loop", O_RDONLY);
    REFUSED(EEXIST, open, "loop", O_CREAT | O_EXCL, 0600);
    REFUSED(EINVAL, open, "folder", O_TMPFILE | O_RDONLY, 0600);
    REFUSED(EBADF, openat, CLOSED, "file", O_RDONLY);
    REFUSED(ENOTDIR, openat, file, "file", O_RDONLY);
    REFUSED(EINVAL, newfstatat, AT_FDCWD, "file", buffer, UNKNOWN_FLAG);
    REFUSED(ENOENT, newfstatat, file, "", buffer, 0);
    REFUSED(EINVAL, statx, AT_FDCWD, "file", UNKNOWN_FLAG, 0, buffer);
    REFUSED(EINVAL, statx, AT_FDCWD, "file", AT_STATX_SYNC_TYPE, 0, buffer);
    REFUSED(EINVAL, statx, AT_FDCWD, "file", 0, STATX__RESERVED, buffer);
    REFUSED(EINVAL, access, "file", 8);
    REFUSED(EINVAL, faccessat2, AT_FDCWD, "file", 0, UNKNOWN_FLAG);
    REFUSED(EINVAL, readlink, "file", buffer, 9);
    REFUSED(EINVAL, readlink, "loop", buffer, 0);
    REFUSED(ENOTDIR, getdents64, file, buffer, 99);
    REFUSED(EINVAL, getdents64, folder, buffer, 1);
    REFUSED(EBADF, getdents64, place, buffer, 99);
    REFUSED(ERANGE, getcwd, buffer, 1);
    REFUSED(ENOTDIR, chdir, "file");
    REFUSED(ENOTDIR, fchdir, file);
    REFUSED(EEXIST, mkdir, "file", 0700);
    REFUSED(EINVAL, mknod, "new", S_IFMT, 0);
    REFUSED(EPERM, mknod, "new", S_IFDIR, 0);
    REFUSED(EISDIR, unlink, "folder");
    REFUSED(EINVAL, rmdir, "folder/.");
    REFUSED(EINVAL, unlinkat, AT_FDCWD, "file", 1);
    REFUSED(EISDIR, rename, "file", "folder");
    REFUSED(EINVAL, rename, "folder", "folder/inner");
    REFUSED(EPERM, link, "folder", "new");
    REFUSED(ENOENT, symlink, "", "new");
    REFUSED(EBADF, fchmod, place, 0700);
    REFUSED(EBADF, fchown, place, -1, -1);
    REFUSED(EINVAL, fchownat, AT_FDCWD, "file", -1, -1, UNKNOWN_FLAG);
    REFUSED(EINVAL, utimensat, AT_FDCWD, "file", NULL, UNKNOWN_FLAG);
    REFUSED(EINVAL, utimensat, file, NULL, NULL, AT_SYMLINK_NOFOLLOW);
    REFUSED(EFAULT, utimensat, AT_FDCWD, NULL, NULL, 0);
    REFUSED(EINVAL, utimensat, AT_FDCWD, "file", ((struct timespec[2]){{0, -5}}), 0);
    REFUSED(EINVAL, utimes, "file", ((struct timeval[2]){{0, 1000000}}));
}

static void polling(void) {
    int epoll = MUST(epoll_create1(0));
    struct epoll_event event = {.events = EPOLLIN};
    REFUSED(EINVAL, epoll_create1, 1);
    REFUSED(EINVAL, epoll_create1, O_NONBLOCK);
    REFUSED(EPERM, epoll_ctl, epoll, EPOLL_CTL_ADD, file, &event);
    REFUSED(EINVAL, epoll_ctl, epoll, EPOLL_CTL_ADD, epoll, &event);
    REFUSED(EINVAL, epoll_ctl, ends[0], EPOLL_CTL_ADD, ends[1], &event);
    REFUSED(ENOENT, epoll_ctl, epoll, EPOLL_CTL_MOD, ends[0], &event);
    REFUSED(EINVAL, epoll_ctl, epoll, 9, ends[0], &event);
    REFUSED(EINVAL, epoll_wait, epoll, &event, 0, 0);
    REFUSED(EINVAL, epoll_wait, file, &event, 1, 0);
    REFUSED(EFAULT, poll, BAD, 1, 0);
    REFUSED(EINVAL, ppoll, NULL, 0, &((struct timespec){0, -1}), NULL, 0);
    REFUSED(EINVAL, pselect6, -1, NULL, NULL, NULL, &(struct timespec){0}, NULL);
    fd_set set = {0};
    FD_SET(60, &set);
    REFUSED(EBADF, pselect6, 61, &set, NULL, NULL, &(struct timespec){0}, NULL);
}

static void sockets(void) {
    int stream = MUST(socket(AF_UNIX, SOCK_STREAM, 0)), datagram = MUST(socket(AF_UNIX, SOCK_DGRAM, 0));
    struct sockaddr_un absent = {AF_UNIX, "absent"}, plain = {AF_UNIX, "file"};
    REFUSED(EINVAL, socket, AF_UNIX, SOCK_STREAM | UNKNOWN_FLAG, 0);
    REFUSED(EPROTONOSUPPORT, socket, AF_UNIX, SOCK_STREAM, 9);
    REFUSED(ENOTSOCK, listen, file, 1);
    REFUSED(EINVAL, listen, stream, 1);
    REFUSED(EOPNOTSUPP, listen, datagram, 1);
    REFUSED(EINVAL, accept, stream, NULL, NULL);
    REFUSED(EOPNOTSUPP, accept, datagram, NULL, NULL);
    REFUSED(EADDRINUSE, bind, stream, &plain, sizeof plain);
    REFUSED(ENOENT, connect, stream, &absent, sizeof absent);
    REFUSED(ECONNREFUSED, connect, stream, &plain, sizeof plain);
    REFUSED(ENOTCONN, getpeername, stream, buffer, &(socklen_t){99});
    REFUSED(EINVAL, getsockname, stream, buffer, &(socklen_t){-1});
    REFUSED(ENOTCONN, sendto, stream, buffer, 1, 0, NULL, 0);
    REFUSED(ENOTCONN, sendto, datagram, buffer, 1, 0, NULL, 0);
    REFUSED(EINVAL, recvfrom, stream, buffer, 1, 0, NULL, NULL);
    REFUSED(EINVAL, shutdown, stream, 9);
    REFUSED(ENOPROTOOPT, getsockopt, stream, SOL_SOCKET, 9999, buffer, &(socklen_t){4});
    REFUSED(EINVAL, setsockopt, stream, SOL_SOCKET, SO_SNDBUF, buffer, 1);
}

int main(void) {
    file = create_file("file", "text");
    reader = MUST(open("file", O_RDONLY)), writer = MUST(open("file", O_WRONLY));
    MUST(mkdir("folder", 0700));
    MUST(symlink("loop", "loop"));
    folder = MUST(open("folder", O_RDONLY)), place = MUST(open("folder", O_PATH));
    MUST(pipe(ends));
    transfers();
    sizes_and_advice();
    descriptors();
    names();
    polling();
    sockets();
    MUST(unlink("loop"));
    return all_refused();
}
