// Forty-one threads, all alive at once, each call counted.c's function.
#define main unused_main
#include "counted.c"
#undef main

enum { OTHERS = 40 };

static pthread_barrier_t all_have_counted;

static void *count(void *unused) {
    int word = 0;
    increment(&word, 300);
    pthread_barrier_wait(&all_have_counted);
    return unused;
}

int main(void) {
    pthread_barrier_init(&all_have_counted, NULL, OTHERS + 1);
    pthread_t threads[OTHERS];
    for (int i = 0; i < OTHERS; i++)
        pthread_create(&threads[i], NULL, count, NULL);
    count(NULL);
    for (int i = 0; i < OTHERS; i++)
        pthread_join(threads[i], NULL);
}
