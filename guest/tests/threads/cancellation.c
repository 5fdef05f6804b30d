// Cancellation unwinds through a signal frame, from a blocked call or from anywhere at all.
// flags: -fexceptions -fasynchronous-unwind-tables
#include "../test.h"

#include <semaphore.h>

static sem_t ready;
static int cleanups;

static void clean_up(void *count) { ++*(int *)count; }

static void block(void) {
    int ends[2];
    MUST(pipe(ends));
    sem_post(&ready);
    get_text(ends[0]);
}

static void spin(void) {
    sem_post(&ready);
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL);
    for (volatile int forever = 1; forever;) {}
}

static void *run_with_cleanup(void *body) {
    pthread_cleanup_push(clean_up, &cleanups);
    ((void (*)(void))body)();
    pthread_cleanup_pop(0);
    return NULL;
}

static void cancel_during(void (*body)(void)) {
    pthread_t victim = start(run_with_cleanup, body);
    sem_wait(&ready);
    usleep(500);
    EXPECT_EQ(pthread_cancel(victim), 0);
    EXPECT(join(victim) == PTHREAD_CANCELED);
}

int main(void) {
    sem_init(&ready, 0, 0);
    cancel_during(block);
    cancel_during(spin);
    EXPECT_EQ(cleanups, 2);
    return passed();
}
