// sharing PERCENT: four threads each add to a counter, and that many times in a hundred it is one that
// all of them use. The marked region lies well inside their work.
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

enum { THREADS = 4, TURNS = 20000 };

static struct {
    _Alignas(256) atomic_long count;
} counters[THREADS + 1];

static int percent;

static void *work(void *own) {
    for (int turn = 0; turn < TURNS; turn++)
        atomic_fetch_add(&counters[turn % 100 < percent ? THREADS : (long)own].count, 1);
    return NULL;
}

int main(int argc, char **argv) {
    percent = argc > 1 ? atoi(argv[1]) : 0;
    pthread_t threads[THREADS];
    for (long index = 0; index < THREADS; index++) pthread_create(&threads[index], NULL, work, (void *)index);
    usleep(50);
    prctl(PR_TASK_PERF_EVENTS_ENABLE);
    usleep(200);
    prctl(PR_TASK_PERF_EVENTS_DISABLE);
    long total = 0;
    for (int index = 0; index < THREADS; index++) pthread_join(threads[index], NULL);
    for (int index = 0; index <= THREADS; index++) total += counters[index].count;
    printf("%ld\n", total);
}
