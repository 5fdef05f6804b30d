// Threads take strict turns through one condition variable, so a lost wake-up is a deadlock.
#include "../test.h"

enum { THREADS = 4, TURNS = 25 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static long turn;

static void *take_turns(void *id) {
    pthread_mutex_lock(&lock);
    for (int i = 0; i < TURNS; i++) {
        while (turn % THREADS != (long)id)
            pthread_cond_wait(&changed, &lock);
        turn++;
        pthread_cond_broadcast(&changed);
    }
    pthread_mutex_unlock(&lock);
    return NULL;
}

int main(void) {
    pthread_t threads[THREADS];
    for (long id = 0; id < THREADS; id++)
        threads[id] = start(take_turns, (void *)id);
    for (long id = 0; id < THREADS; id++)
        join(threads[id]);
    EXPECT_EQ(turn, THREADS * TURNS);
    return passed();
}
