// Four threads count to the argument, or for ever, and then the first calls `done`.
// flags: -g -O1
#include <pthread.h>
#include <stdlib.h>

enum { THREADS = 4 };

static volatile long limit = -1;

static void *count(void *unused) {
    for (volatile long counted = 0; counted != limit; counted++) {
    }
    return unused;
}

__attribute__((noipa)) static int done(void) { return 0; }

int main(int argc, char **argv) {
    pthread_t threads[THREADS];
    if (argc > 1)
        limit = atol(argv[1]);
    for (int id = 0; id < THREADS; id++)
        pthread_create(&threads[id], NULL, count, NULL);
    for (int id = 0; id < THREADS; id++)
        pthread_join(threads[id], NULL);
    return done();
}
