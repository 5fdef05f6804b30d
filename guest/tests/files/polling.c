// poll reports readiness, hang-ups and bad descriptors; it times out, and wakes for another thread.
#include "../test.h"

#include <poll.h>

static int ends[2];

static void *write_later(void *unused) {
    usleep(1000);
    put_text(ends[1], "x");
    return unused;
}

int main(void) {
    MUST(pipe(ends));
    struct pollfd set[] = {{ends[0], POLLIN, 0}, {ends[1], POLLOUT, 0}, {-1, POLLIN, 0}, {99, POLLIN, 0}};
    EXPECT_EQ(poll(set, 4, 0), 2);
    EXPECT(!set[0].revents && set[1].revents == POLLOUT && !set[2].revents && set[3].revents == POLLNVAL);

    long began = nanoseconds(CLOCK_MONOTONIC);
    EXPECT_EQ(poll(set, 1, 1), 0);
    EXPECT(nanoseconds(CLOCK_MONOTONIC) - began >= MILLISECOND);

    pthread_t writer = start(write_later, NULL);
    EXPECT_EQ(ppoll(set, 1, NULL, NULL), 1);
    EXPECT_EQ(set[0].revents, POLLIN);
    join(writer);
    MUST(close(ends[1]));
    EXPECT_EQ(poll(set, 1, -1), 1);
    EXPECT_EQ(set[0].revents, POLLIN | POLLHUP);
    return passed();
}
