// The kernel hands a priority-inheritance mutex from owner to waiter, and times a waiter out.
#include "../test.h"

static pthread_mutex_t lock;
static long counter;

static void *count(void *unused) {
    for (int i = 0; i < 50; i++) {
        EXPECT_EQ(pthread_mutex_lock(&lock), 0);
        long value = counter;
        sched_yield();
        counter = value + 1;
        EXPECT_EQ(pthread_mutex_unlock(&lock), 0);
    }
    return unused;
}

static void *give_up(void *unused) {
    struct timespec deadline = after_a_millisecond(CLOCK_REALTIME);
    EXPECT_EQ(pthread_mutex_timedlock(&lock, &deadline), ETIMEDOUT);
    return unused;
}

int main(void) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
    EXPECT_EQ(pthread_mutex_init(&lock, &attributes), 0);

    EXPECT_EQ(pthread_mutex_lock(&lock), 0);
    pthread_t counters[] = {start(count, NULL), start(count, NULL), start(count, NULL)};
    join(start(give_up, NULL));
    EXPECT_EQ(pthread_mutex_unlock(&lock), 0);
    for (int i = 0; i < 3; i++)
        join(counters[i]);
    EXPECT_EQ(counter, 150);
    return passed();
}
