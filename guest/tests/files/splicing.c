// `splice`, `tee` and `vmsplice` move bytes between pipes, files, sockets and the inherited streams.
#include "../test.h"

#include <sys/socket.h>
#include <sys/uio.h>

static int first[2], second[2];

static void *write_late(void *text) {
    usleep(1000);
    put_text(first[1], text);
    return NULL;
}

int main(void) {
    int file = create_file("file", "0123456789"), pair[2];
    loff_t offset = 2;
    MUST(pipe(first));
    MUST(pipe(second));
    MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, pair));

    EXPECT_EQ(splice(file, &offset, first[1], NULL, 4, 0), 4);
    EXPECT(offset == 6 && lseek(file, 0, SEEK_CUR) == 0);
    EXPECT_EQ(tee(first[0], second[1], 3, 0), 3);
    EXPECT_TEXT(get_text(second[0]), "234");
    EXPECT_EQ(splice(first[0], NULL, file, &offset, 99, SPLICE_F_MOVE), 4);
    EXPECT_EQ(offset, 10);
    EXPECT_EQ(splice(file, NULL, first[1], NULL, 99, 0), 10);
    EXPECT_EQ(splice(file, NULL, first[1], NULL, 99, 0), 0);
    EXPECT_EQ(splice(first[0], NULL, pair[0], NULL, 99, 0), 10);
    EXPECT_EQ(splice(pair[1], NULL, second[1], NULL, 99, 0), 10);
    EXPECT_TEXT(get_text(second[0]), "0123452345");

    char text[8] = "";
    EXPECT_EQ(vmsplice(first[1], (struct iovec[]){{"ab", 2}, {"c", 1}}, 2, 0), 3);
    EXPECT_EQ(vmsplice(first[0], &(struct iovec){text, 7}, 1, 0), 3);
    EXPECT_TEXT(text, "abc");

    EXPECT_ERROR(splice(first[0], NULL, file, NULL, 1, SPLICE_F_NONBLOCK), EAGAIN);
    pthread_t writer = start(write_late, "late");
    EXPECT_EQ(splice(first[0], NULL, second[1], NULL, 99, 0), 4);
    join(writer);
    EXPECT_TEXT(get_text(second[0]), "late");

    // A full pipe takes nothing, and the source keeps it.
    static char plenty[1 << 20];
    long capacity = MUST(vmsplice(second[1], &(struct iovec){plenty, sizeof plenty}, 1, 0));
    EXPECT(capacity > 0 && capacity <= fcntl(second[1], F_GETPIPE_SZ));
    put_text(first[1], "kept");
    EXPECT_ERROR(splice(first[0], NULL, second[1], NULL, 4, SPLICE_F_NONBLOCK), EAGAIN);

    EXPECT_ERROR(splice(file, NULL, pair[0], NULL, 1, 0), EINVAL);
    EXPECT_ERROR(splice(first[0], NULL, first[1], NULL, 1, 0), EINVAL);
    EXPECT_ERROR(splice(first[0], &offset, file, NULL, 1, 0), ESPIPE);
    EXPECT_ERROR(splice(first[1], NULL, file, NULL, 1, 0), EBADF);
    EXPECT_ERROR(splice(first[0], NULL, file, NULL, 1, 0x100), EINVAL);
    EXPECT_ERROR(splice(first[0], NULL, MUST(open("file", O_WRONLY | O_APPEND)), NULL, 1, 0), EINVAL);
    EXPECT_ERROR(tee(first[0], file, 1, 0), EINVAL);
    EXPECT_ERROR(vmsplice(file, &(struct iovec){"a", 1}, 1, 0), EBADF);
    signal(SIGPIPE, SIG_IGN);
    close(second[0]);
    EXPECT_ERROR(splice(first[0], NULL, second[1], NULL, 4, 0), EPIPE);

    close(first[1]);
    EXPECT_EQ(splice(first[0], NULL, STDOUT_FILENO, NULL, 99, 0), 4);
    EXPECT_EQ(splice(first[0], NULL, STDOUT_FILENO, NULL, 99, 0), 0);
    EXPECT_EQ(splice(file, &(loff_t){0}, STDOUT_FILENO, NULL, 3, 0), 3);
    while (MUST(splice(STDIN_FILENO, NULL, STDOUT_FILENO, NULL, 5000, 0)) > 0) {
    }
    return passed();
}
