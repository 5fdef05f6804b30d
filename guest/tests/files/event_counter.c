// An eventfd adds up writes, gives them back whole or one at a time, and wakes a blocked reader.
#include "../test.h"

#include <sys/eventfd.h>

static eventfd_t take(int counter) {
    eventfd_t value;
    MUST(eventfd_read(counter, &value));
    return value;
}

static void *wait_for_event(void *counter) { return (void *)take((long)counter); }

int main(void) {
    int counter = MUST(eventfd(2, EFD_NONBLOCK));
    MUST(eventfd_write(counter, 3));
    EXPECT_EQ(take(counter), 5);
    EXPECT_ERROR(eventfd_read(counter, &(eventfd_t){0}), EAGAIN);
    EXPECT_ERROR(write(counter, "1234", 4), EINVAL);

    counter = MUST(eventfd(0, EFD_SEMAPHORE));
    pthread_t waiter = start(wait_for_event, (void *)(long)counter);
    usleep(1000);
    MUST(eventfd_write(counter, 2));
    EXPECT_EQ(join(waiter), 1);
    EXPECT_EQ(take(counter), 1);
    return passed();
}
