// Always gets the same result, and surrounds it with what timing decides: the order of lines, the
// rounding of a sum, and the time taken. Its argument picks which of those it prints.
#include <float.h>

#include "../tests/test.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t ready;
static const char *noise;
static long total;

static void *work(void *argument) {
    long id = (long)argument;
    pthread_barrier_wait(&ready);
    for (int turn = 1; turn <= 20; turn++) {
        pthread_mutex_lock(&lock);
        total += turn * 7 + id;
        if (strstr(noise, "order"))
            printf("thread %ld takes turn %d\n", id, turn);
        pthread_mutex_unlock(&lock);
        sched_yield();
    }
    return NULL;
}

// `value`, from 1 to 2, but for rounding. Every step rounds up, so the error grows with their number.
// Errors of both signs, as from a sum in the threads' order, would now and then come out the same.
static double blurred(double value, long steps) {
    const double step = 0.75 * DBL_EPSILON;
    for (long done = 0; done < steps; done++)
        value += step;
    return value - steps * step;
}

int main(int argc, char **argv) {
    EXPECT_EQ(argc, 2);
    noise = argv[1];
    long began = nanoseconds(CLOCK_MONOTONIC);
    pthread_t threads[3];
    pthread_barrier_init(&ready, NULL, 4);
    for (long id = 0; id < 3; id++)
        pthread_create(&threads[id], NULL, work, (void *)id);
    work((void *)3);
    for (long id = 0; id < 3; id++)
        pthread_join(threads[id], NULL);
    // One of a campaign's fault-free runs has half the clock rate, so this always differs.
    long taken = nanoseconds(CLOCK_MONOTONIC) - began;
    printf("sum %.*f\n", strstr(noise, "rounding") ? 16 : 2, blurred(total / 4000.0, taken / 500));
    if (strstr(noise, "time"))
        printf("Total time: %ld ns\n", taken);
}
