// The first thread loads `cell` just before the second stores to it.
#include <pthread.h>
#include <stdio.h>

#include "pause.h"

static _Alignas(256) volatile long cell[32],  turn[32];

static void *store(void *unused) {
    *turn = 1;
    while (*turn != 2)
        ;
    quiet_time(1500);
    *cell = 1;
    return unused;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, store, NULL);
    while (*turn != 1)
        ;
    *turn = 2;
    long seen = *cell;
    quiet_time(6000);
    pthread_join(thread, NULL);
    printf("%ld\n", seen);
}
