// A data race that ends in a crash. docs/first-race.md finds it.
// flags: -g -O0
#include <pthread.h>
#include <stdio.h>

struct job {
    long size;
};

static struct job *current;
static int finished;

static void begin(struct job *job) { current = job; }

static void retire(void) { current = NULL; }

static void *work(void *unused) {
    for (long round = 0; round < 1000000; round++) {
        struct job job = {round};
        begin(&job);
        for (int step = 0; step < 100; step++)
            job.size++;
        retire();
    }
    __atomic_store_n(&finished, 1, __ATOMIC_RELEASE);
    return unused;
}

static long progress(void) {
    if (current == NULL)
        return 0;
    return current->size;
}

int main(void) {
    pthread_t worker;
    long most = 0;
    pthread_create(&worker, NULL, work, NULL);
    while (!__atomic_load_n(&finished, __ATOMIC_ACQUIRE)) {
        long seen = progress();
        most = seen > most ? seen : most;
    }
    pthread_join(worker, NULL);
    printf("largest job seen: %ld\n", most);
}
