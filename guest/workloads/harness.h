// What the workloads and the racy programs share: `PROGRAM [THREADS] [SIZE]`, a team of threads,
// reproducible input and a digest.
#pragma once

#include <inttypes.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_THREADS = 256 };

static long threads = 4;
static long size;

// A failed self-check exits with 1, so that it is told apart from a usage error (2).
static inline void check(int holds, const char *claim) {
    if (!holds) {
        printf("FAILED: %s\n", claim);
        exit(1);
    }
}

static inline int parse_number(const char *text, long least, long most, long *value) {
    char *end;
    *value = strtol(text, &end, 10);
    return end != text && *end == '\0' && least <= *value && *value <= most;
}

struct size_argument {
    const char *meaning;
    long least, usual, most;
};

static inline void parse_arguments(int argc, char **argv, struct size_argument limits) {
    size = limits.usual;
    if (argc > 3 || (argc > 1 && !parse_number(argv[1], 1, MAX_THREADS, &threads)) ||
        (argc > 2 && !parse_number(argv[2], limits.least, limits.most, &size))) {
        fprintf(stderr, "usage: %s [THREADS] [SIZE]\n", argv[0]);
        fprintf(stderr, "  THREADS  1 to %d; default 4\n", MAX_THREADS);
        fprintf(stderr, "  SIZE     %s, %ld to %ld; default %ld\n", limits.meaning, limits.least, limits.most,
                limits.usual);
        exit(2);
    }
}

static inline void *allocate(size_t count, size_t bytes_each) {
    void *memory = calloc(count, bytes_each);
    check(memory != NULL, "there is enough memory");
    return memory;
}

static pthread_barrier_t team_barrier;
static void (*team_work)(long id);

static inline void barrier(void) { pthread_barrier_wait(&team_barrier); }

static inline void *team_member(void *id) {
    team_work((long)id);
    return NULL;
}

// Runs work(0) to work(threads - 1) at once. The caller is thread 0, so N threads need N cores.
static inline void run_team(void (*work)(long id)) {
    pthread_t team[MAX_THREADS];
    team_work = work;
    pthread_barrier_init(&team_barrier, NULL, threads);
    for (long id = 1; id < threads; id++)
        check(pthread_create(&team[id], NULL, team_member, (void *)id) == 0, "a thread starts");
    work(0);
    for (long id = 1; id < threads; id++)
        pthread_join(team[id], NULL);
    pthread_barrier_destroy(&team_barrier);
}

struct range {
    long begin, end;
};

// The contiguous part of [0, count) that belongs to thread `id`.
static inline struct range share(long count, long id) {
    return (struct range){count * id / threads, count * (id + 1) / threads};
}

// One to one, so a changed input always changes the output.
static inline uint64_t scramble(uint64_t x) {
    x = (x ^ x >> 31) * 0xd1b54a32d192ed03;
    x = (x ^ x >> 29) * 0xd1b54a32d192ed03;
    return x ^ x >> 32;
}

// Element `index` of a fixed sequence in [-0.5, 0.5). Any thread can produce any part of it.
static inline double noise(long index) { return (int64_t)scramble(index + 1) * 0x1p-64; }

static inline uint64_t bits_of(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

// A digest is the sum of one term for each result, so it does not matter which thread adds which.
static inline uint64_t digest_term(long index, uint64_t value) {
    return scramble(value + index * 0x9e3779b97f4a7c15);
}

static inline void add_atomically(uint64_t *total, uint64_t part) {
    __atomic_fetch_add(total, part, __ATOMIC_RELAXED);
}
