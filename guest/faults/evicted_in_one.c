// Stores 42, and then fills the line's set, so that random replacement may evict it in one group and not in the
// other. Later it asks for the line again, lets another thread take it, and prints what it reads back.
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>

#include "pause.h"

enum { WAY = 8192, WAYS = 4 };

_Alignas(WAY) volatile long line[WAY / sizeof(long)];
_Alignas(WAY) static volatile char rivals[WAYS][WAY];
static struct {
    _Alignas(1024) char in_other_sets[256];
    atomic_int value;
} turn;

static void *take_line(void *unused) {
    while (turn.value != 1) {}
    line[1]++;
    turn.value = 2;
    return unused;
}

int main(void) {
    pthread_t other;
    pthread_create(&other, NULL, take_line, NULL);
    line[0] = 42;
    for (int way = 0; way < WAYS; way++) rivals[way][0];
    quiet_time(1000000);
    line[1];
    turn.value = 1;
    while (turn.value != 2) {}
    long seen = line[0];
    // So that the groups' written lines agree in the end.
    line[0] = 0;
    pthread_join(other, NULL);
    printf("%ld\n", seen);
}
