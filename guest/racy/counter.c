// Threads increment one counter with no lock, and lose updates.
#include "race.h"

static volatile long counter;
static uint64_t signature;

static void work(long id) {
    uint64_t seen = id;
    start_together();
    for (long round = 0; round < size; round++) {
        long value = counter;
        seen = fold(seen, value);
        counter = value + 1;
    }
    add_atomically(&signature, seen);
}

int main(int argc, char **argv) {
    parse_rounds(argc, argv, 4000);
    run_team(work);
    check(0 < counter && counter <= threads * size, "updates are lost, never invented");
    printf("counter: %ld of %ld, signature %016" PRIx64 "\n", counter, threads * size, signature);
}
