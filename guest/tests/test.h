// Assertions for the test guests. Each guest starts in an empty folder, and exits with 1 at the
// first expectation that fails.
#pragma once

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define FAIL(format, ...) \
    (dprintf(STDERR_FILENO, "%s:%d: " format "\n", __FILE_NAME__, __LINE__, __VA_ARGS__), _exit(1))

#define EXPECT(claim) ((claim) ? (void)0 : FAIL("expected %s", #claim))

#define EXPECT_EQ(actual, expected)                                                    \
    ({                                                                                 \
        long actual_ = (long)(actual), expected_ = (long)(expected);                   \
        if (actual_ != expected_)                                                      \
            FAIL("%s is %ld, not %ld (errno %d)", #actual, actual_, expected_, errno); \
    })

#define EXPECT_TEXT(actual, expected)                                   \
    ({                                                                  \
        const char *text_ = (actual);                                   \
        if (strcmp(text_, expected) != 0)                               \
            FAIL("%s is \"%s\", not \"%s\"", #actual, text_, expected); \
    })

#define EXPECT_ERROR(call, error)                                                       \
    ({                                                                                  \
        errno = 0;                                                                      \
        long returned_ = (long)(call);                                                  \
        if (returned_ != -1 || errno != (error))                                        \
            FAIL("%s gave %ld with errno %d, not %s", #call, returned_, errno, #error); \
    })

// The value of a call that must not return -1.
#define MUST(call)                                         \
    ({                                                     \
        __auto_type result_ = (call);                      \
        if ((long)result_ == -1)                           \
            FAIL("%s failed with errno %d", #call, errno); \
        result_;                                           \
    })

#define PAGE sysconf(_SC_PAGESIZE)
#define READ_WRITE (PROT_READ | PROT_WRITE)
#define MILLISECOND 1000000L

static inline int passed(void) { return puts("passed") == EOF; }

static inline long nanoseconds(clockid_t clock) {
    struct timespec now;
    MUST(clock_gettime(clock, &now));
    return now.tv_sec * 1000000000 + now.tv_nsec;
}

static inline struct timespec after_a_millisecond(clockid_t clock) {
    long then = nanoseconds(clock) + MILLISECOND;
    return (struct timespec){then / 1000000000, then % 1000000000};
}

static inline char *map_pages(long count, int protection) {
    return MUST(mmap(NULL, count * PAGE, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
}

static inline void put_text(int descriptor, const char *text) {
    EXPECT_EQ(write(descriptor, text, strlen(text)), strlen(text));
}

// What one read gives, as a string that lasts until the thread's next call.
static inline const char *get_text(int descriptor) {
    static __thread char text[256];
    text[MUST(read(descriptor, text, sizeof text - 1))] = '\0';
    return text;
}

// Open for reading and writing, at its start.
static inline int create_file(const char *path, const char *text) {
    int file = MUST(open(path, O_RDWR | O_CREAT | O_TRUNC, 0600));
    put_text(file, text);
    MUST(lseek(file, 0, SEEK_SET));
    return file;
}

static inline const char *text_of_file(const char *path) {
    int file = MUST(open(path, O_RDONLY));
    const char *text = get_text(file);
    MUST(close(file));
    return text;
}

static inline pthread_t start(void *(*body)(void *), void *argument) {
    pthread_t thread;
    EXPECT_EQ(pthread_create(&thread, NULL, body, argument), 0);
    return thread;
}

static inline void *join(pthread_t thread) {
    void *result;
    EXPECT_EQ(pthread_join(thread, &result), 0);
    return result;
}
