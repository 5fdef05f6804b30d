// Four threads count with `ll` and `sc`, so no increment may be lost.
#include <pthread.h>
#include <stdio.h>

_Alignas(256) long counter[32];

__attribute__((noipa)) static void *count(void *unused) {
    for (int i = 0; i < 3000; i++)
        __atomic_fetch_add(counter, 1, __ATOMIC_SEQ_CST);
    return unused;
}

int main(void) {
    pthread_t threads[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&threads[i], NULL, count, NULL);
    for (int i = 0; i < 4; i++)
        pthread_join(threads[i], NULL);
    printf("%ld\n", counter[0]);
}
