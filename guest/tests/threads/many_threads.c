// 256 threads are alive at once.
#include "../test.h"

enum { THREADS = 256 };

static pthread_barrier_t all_here;
static long values[THREADS];

static void *read_neighbour(void *id) {
    values[(long)id] = 3 * (long)id;
    pthread_barrier_wait(&all_here);
    return (void *)values[((long)id + 1) % THREADS];
}

int main(void) {
    pthread_t threads[THREADS];
    pthread_barrier_init(&all_here, NULL, THREADS);
    for (long id = 0; id < THREADS; id++)
        threads[id] = start(read_neighbour, (void *)id);
    for (long id = 0; id < THREADS; id++)
        EXPECT_EQ(join(threads[id]), 3 * ((id + 1) % THREADS));
    return passed();
}
