// Radix sort of SIZE 32-bit keys, a byte at a time.
//
// Integer only. Each pass scatters a thread's keys over the whole output, so threads write into
// each other's lines.
#include "harness.h"

enum { DIGIT_BITS = 8, DIGITS = 1 << DIGIT_BITS };

static uint32_t *keys, *spare;
// How many keys with each digit a thread holds, and then where among that digit's the first goes.
static long (*counts)[DIGITS];
static long totals[DIGITS];
static uint64_t keys_before, keys_after, digest;

static void sort_by_digit(uint32_t *to, const uint32_t *from, int shift, long id) {
    struct range mine = share(size, id), my_digits = share(DIGITS, id);
    memset(counts[id], 0, sizeof counts[id]);
    for (long i = mine.begin; i < mine.end; i++)
        counts[id][(from[i] >> shift) % DIGITS]++;
    barrier();

    for (long digit = my_digits.begin; digit < my_digits.end; digit++) {
        long total = 0;
        for (long thread = 0; thread < threads; thread++) {
            long count = counts[thread][digit];
            counts[thread][digit] = total;
            total += count;
        }
        totals[digit] = total;
    }
    barrier();

    long next[DIGITS];
    for (long digit = 0, start = 0; digit < DIGITS; start += totals[digit++])
        next[digit] = start + counts[id][digit];
    for (long i = mine.begin; i < mine.end; i++)
        to[next[(from[i] >> shift) % DIGITS]++] = from[i];
    barrier();
}

static void work(long id) {
    struct range mine = share(size, id);
    uint64_t before = 0, after = 0, sum = 0;
    for (long i = mine.begin; i < mine.end; i++) {
        keys[i] = scramble(i + 1);
        before += scramble(keys[i]);
    }
    for (int shift = 0; shift < 32; shift += 2 * DIGIT_BITS) {
        sort_by_digit(spare, keys, shift, id);
        sort_by_digit(keys, spare, shift + DIGIT_BITS, id);
    }
    for (long i = mine.begin; i < mine.end; i++) {
        check(i == 0 || keys[i - 1] <= keys[i], "the keys are in order");
        after += scramble(keys[i]);
        sum += digest_term(i, keys[i]);
    }
    add_atomically(&keys_before, before);
    add_atomically(&keys_after, after);
    add_atomically(&digest, sum);
}

int main(int argc, char **argv) {
    parse_arguments(argc, argv, (struct size_argument){"keys", 1, 16384, 1L << 30});
    keys = allocate(size, sizeof *keys);
    spare = allocate(size, sizeof *spare);
    counts = allocate(threads, sizeof *counts);

    run_team(work);
    check(keys_before == keys_after, "the output has the input's keys");
    printf("radix: %ld keys, digest %016" PRIx64 "\n", size, digest);
}
