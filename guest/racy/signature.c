// Threads mix entries of a small table into each other with no lock. What a thread reads decides
// where it goes next, so one reordered pair of accesses changes everything after it.
#include "race.h"

enum { ENTRIES = 64 };

static volatile uint64_t table[ENTRIES];

// The low 16 bits of an entry vouch for the others, which exposes a torn or damaged word.
static uint64_t seal(uint64_t value) { return (value & ~0xffffUL) | (uint16_t)scramble(value >> 16); }

static uint64_t read_entry(uint64_t index) {
    uint64_t value = table[index % ENTRIES];
    check(value == seal(value), "every entry is one that some thread wrote");
    return value;
}

static void work(long id) {
    uint64_t state = fold(0, id);
    start_together();
    for (long round = 0; round < size; round++) {
        state = fold(state, read_entry(state >> 20));
        table[(state >> 40) % ENTRIES] = seal(state);
    }
}

int main(int argc, char **argv) {
    parse_rounds(argc, argv, 2000);
    for (long i = 0; i < ENTRIES; i++)
        table[i] = seal(fold(1, i));
    run_team(work);
    uint64_t signature = 0;
    for (long i = 0; i < ENTRIES; i++)
        signature = fold(signature, read_entry(i));
    printf("signature: %016" PRIx64 "\n", signature);
}
