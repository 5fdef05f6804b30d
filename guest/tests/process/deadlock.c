// Two threads each wait for the lock that the other holds.
#include "../test.h"

static pthread_mutex_t locks[2] = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER};
static pthread_barrier_t both_hold_one;

static void *take_both(void *first) {
    pthread_mutex_lock(&locks[(long)first]);
    pthread_barrier_wait(&both_hold_one);
    pthread_mutex_lock(&locks[!first]);
    EXPECT(!"a deadlock");
    return NULL;
}

int main(void) {
    put_text(STDOUT_FILENO, "about to deadlock\n");
    pthread_barrier_init(&both_hold_one, NULL, 2);
    start(take_both, (void *)1);
    take_both(NULL);
}
