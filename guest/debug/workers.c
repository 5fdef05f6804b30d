// Three threads each add up a series: something to stop in and look at.
// flags: -g -O0
#include <pthread.h>
#include <stdio.h>

enum { WORKERS = 3, ROUNDS = 20 };

static double totals[WORKERS];

static double term(long id, int round, double weight) { return weight * (id + round); }

static void *work(void *argument) {
    long id = (long)argument;
    for (int round = 0; round < ROUNDS; round++)
        totals[id] += term(id, round, round + 0.25);
    return NULL;
}

int main(void) {
    pthread_t threads[WORKERS];
    for (long id = 0; id < WORKERS; id++)
        pthread_create(&threads[id], NULL, work, (void *)id);
    for (long id = 0; id < WORKERS; id++)
        pthread_join(threads[id], NULL);
    printf("%.1f\n", totals[0] + totals[1] + totals[2]);
}
