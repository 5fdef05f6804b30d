// Threads draw tickets from one word with ll/sc, and count how often the sc fails.
#include "race.h"

static uint64_t next_ticket;
static uint64_t failures, drawn, signature;

static int try_to_draw(uint64_t *ticket) {
    uint64_t stored;
    __asm__ volatile("lld    %0, %2\n\t"
                     "daddiu %1, %0, 1\n\t"
                     "scd    %1, %2"
                     : "=&r"(*ticket), "=&r"(stored), "+ZC"(next_ticket));
    return stored;
}

static void work(long id) {
    uint64_t failed = 0, sum = 0, seen = id, ticket;
    start_together();
    for (long round = 0; round < size; round++) {
        while (!try_to_draw(&ticket))
            failed++;
        sum += scramble(ticket);
        seen = fold(seen, ticket);
    }
    add_atomically(&failures, failed);
    add_atomically(&drawn, sum);
    add_atomically(&signature, seen);
}

int main(int argc, char **argv) {
    parse_rounds(argc, argv, 2000);
    run_team(work);
    for (long ticket = 0; ticket < threads * size; ticket++)
        drawn -= scramble(ticket);
    check(drawn == 0, "every ticket is drawn exactly once");
    printf("llsc: %" PRIu64 " tickets, %" PRIu64 " failures, signature %016" PRIx64 "\n", next_ticket,
           failures, signature);
}
