// One thread makes a value, a second takes it over and passes it on, and the first thread prints it.
// flags: -g
#include <pthread.h>
#include <stdio.h>

volatile long baton, finish;

__attribute__((noipa)) long make(long seed) { return seed * 3; }

static void *maker(void *unused) {
    baton = make(14);
    return unused;
}

static void *carrier(void *unused) {
    finish = baton + 1000;
    return unused;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, maker, NULL);
    pthread_join(thread, NULL);
    pthread_create(&thread, NULL, carrier, NULL);
    pthread_join(thread, NULL);
    printf("ready\nresult %ld\n", finish);
}
