// When a thread dies holding a robust mutex, the kernel wakes a waiter and tells it so.
#include "../test.h"

static pthread_mutex_t lock;
static pthread_barrier_t held;

static void *die_holding(void *unused) {
    EXPECT_EQ(pthread_mutex_lock(&lock), 0);
    pthread_barrier_wait(&held);
    usleep(1000);
    return unused;
}

int main(void) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    EXPECT_EQ(pthread_mutex_init(&lock, &attributes), 0);
    pthread_barrier_init(&held, NULL, 2);
    pthread_t owner = start(die_holding, NULL);
    pthread_barrier_wait(&held);
    EXPECT_EQ(pthread_mutex_lock(&lock), EOWNERDEAD);
    EXPECT_EQ(pthread_mutex_consistent(&lock), 0);
    EXPECT_EQ(pthread_mutex_unlock(&lock), 0);
    EXPECT_EQ(pthread_mutex_trylock(&lock), 0);
    join(owner);
    return passed();
}
