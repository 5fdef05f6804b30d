// Always gets the same result, and surrounds it with what timing decides: the order of lines, the
// rounding of a sum, and the time taken. Its argument picks which of those it prints.
#include "../tests/test.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t ready;
static const char *noise;
static double sum;

static void *work(void *argument) {
    long id = (long)argument;
    pthread_barrier_wait(&ready);
    for (int turn = 1; turn <= 20; turn++) {
        pthread_mutex_lock(&lock);
        sum = (float)(sum + 1.0 / (turn * 7 + id));
        if (strstr(noise, "order"))
            printf("thread %ld takes turn %d\n", id, turn);
        pthread_mutex_unlock(&lock);
        sched_yield();
    }
    return NULL;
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
    printf("sum %.*f\n", strstr(noise, "rounding") ? 9 : 2, sum);
    if (strstr(noise, "time"))
        printf("Total time: %ld ns\n", nanoseconds(CLOCK_MONOTONIC) - began);
}
