// The guest of `reptfd demo`: four threads stir a grid and print a digest of it.
//
// A band of the grid is larger than an L1 and passes to the next thread every round, so most of
// the grid is in L2 at any moment. Every round reads every word and no step loses information, so a
// bit that flips in any word before the last round changes the digest.
//
// flags: -nostdlib -ffreestanding -fno-pic -mno-abicalls -G0 -fno-asynchronous-unwind-tables
// flags: -Wl,--build-id=none
#include "system.h"

enum { THREADS = 4, ROUNDS = 16, WORDS = 32768, BAND = WORDS / THREADS, STACK_BYTES = 4096 };

_Alignas(64) uint64_t grid[WORDS];

static uint64_t band_digests[THREADS];
static _Alignas(16) char stacks[THREADS][STACK_BYTES];

static uint64_t mix(uint64_t x) {
    x *= 0xd1b54a32d192ed03;
    return x ^ x >> 32;
}

static void barrier(void) {
    static int arrived, generation;
    int mine = __atomic_load_n(&generation, __ATOMIC_ACQUIRE);
    if (__atomic_add_fetch(&arrived, 1, __ATOMIC_ACQ_REL) == THREADS) {
        arrived = 0;
        __atomic_store_n(&generation, mine + 1, __ATOMIC_RELEASE);
        futex(&generation, FUTEX_WAKE_PRIVATE, THREADS);
    }
    while (__atomic_load_n(&generation, __ATOMIC_ACQUIRE) == mine)
        futex(&generation, FUTEX_WAIT_PRIVATE, mine);
}

// Returns the last word, which depends on all the others.
__attribute__((noinline)) static uint64_t stir(uint64_t *band, uint64_t carry) {
    for (long i = 0; i < BAND; i++)
        carry = band[i] = mix(band[i] + carry + i);
    return carry;
}

static void work(long id) {
    for (long round = 0; round < ROUNDS; round++) {
        long band = (id + round) % THREADS;
        band_digests[band] = stir(&grid[band * BAND], round * THREADS + band);
        barrier();
    }
}

static void print_digest(uint64_t digest) {
    static const char label[] = "4 threads stirred 256 KiB 16 times: digest ";
    char digits[17];
    for (int i = 15; i >= 0; i--, digest >>= 4)
        digits[i] = "0123456789abcdef"[digest % 16];
    digits[16] = '\n';
    system_call(__NR_write, 1, (long)label, sizeof label - 1);
    system_call(__NR_write, 1, (long)digits, sizeof digits);
}

void __start(void) {
    for (long id = 1; id < THREADS; id++)
        if (start_thread(work, id, stacks[id] + STACK_BYTES) < 0)
            system_call(__NR_exit_group, 1, 0, 0);
    work(0);

    uint64_t digest = 0;
    for (long band = 0; band < THREADS; band++)
        digest = mix(digest + band_digests[band]);
    print_digest(digest);
    system_call(__NR_exit_group, 0, 0, 0);
}
