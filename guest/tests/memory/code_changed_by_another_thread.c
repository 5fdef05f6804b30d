// One thread rewrites a function that another has been running.
#include "code.h"

enum { ROUNDS = 10 };

static volatile uint32_t *code;
static pthread_barrier_t turn;

static void *run_each_version(void *unused) {
    for (int round = 0; round < ROUNDS; round++) {
        pthread_barrier_wait(&turn);
        EXPECT_EQ(call(code), round);
        pthread_barrier_wait(&turn);
    }
    return unused;
}

int main(void) {
    code = map_code();
    pthread_barrier_init(&turn, NULL, 2);
    pthread_t runner = start(run_each_version, NULL);
    for (int round = 0; round < ROUNDS; round++) {
        emit_return(code, round);
        flush(code);
        pthread_barrier_wait(&turn);
        pthread_barrier_wait(&turn);
    }
    join(runner);
    return passed();
}
