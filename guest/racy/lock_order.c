// No data race: the result is the order in which threads win one mutex, through ll/sc and futexes.
#include "race.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static long turns, handovers, holder;
static uint64_t order;

static void work(long id) {
    uint64_t state = id;
    start_together();
    for (long round = 0; round < size; round++) {
        pthread_mutex_lock(&lock);
        turns++;
        handovers += holder != id;
        holder = id;
        state = order = fold(order, id);
        pthread_mutex_unlock(&lock);
        // An uneven pause gives the others a chance.
        for (volatile int pause = state % 16; pause > 0; pause--) {}
    }
}

int main(int argc, char **argv) {
    parse_rounds(argc, argv, 500);
    run_team(work);
    check(turns == threads * size, "the mutex loses no turn");
    printf("lock_order: %ld turns, %ld handovers, order %016" PRIx64 "\n", turns, handovers, order);
}
