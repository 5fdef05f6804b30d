// Each thread counts in its own bytes of a line that all share, and now and then looks at a neighbour's.
#include "race.h"

static _Alignas(64) volatile uint32_t counts[MAX_THREADS];
static uint64_t signature;

static void work(long id) {
    long neighbour = (id + 1) % threads;
    uint64_t seen = id;
    uint32_t last = 0;
    start_together();
    for (long round = 0; round < size; round++) {
        counts[id]++;
        if (round % 16 == 0) {
            uint32_t now = counts[neighbour];
            check(now >= last, "a neighbour's count never goes back");
            seen = fold(seen, last = now);
        }
    }
    add_atomically(&signature, seen);
}

int main(int argc, char **argv) {
    parse_rounds(argc, argv, 8000);
    run_team(work);
    for (long id = 0; id < threads; id++)
        check(counts[id] == size, "writes to other bytes of a line lose none of ours");
    printf("false_sharing: signature %016" PRIx64 "\n", signature);
}
