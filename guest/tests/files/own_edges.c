// A write gives an edge only to those who wait to read, and a read only to those who wait to write.
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "../test.h"

static int edges(int epoll) {
    struct epoll_event event;
    return MUST(epoll_wait(epoll, &event, 1, 0));
}

static int watching(int descriptor, int events) {
    int epoll = MUST(epoll_create1(0));
    MUST(epoll_ctl(epoll, EPOLL_CTL_ADD, descriptor, &(struct epoll_event){.events = events | EPOLLET}));
    edges(epoll);
    return epoll;
}

int main(void) {
    int ends[2];
    char byte;
    MUST(pipe(ends));
    int reader = watching(ends[0], EPOLLIN), writer = watching(ends[1], EPOLLOUT);
    put_text(ends[1], "ab");
    EXPECT_EQ(edges(reader), 1);
    EXPECT_EQ(edges(writer), 0);
    MUST(read(ends[0], &byte, 1));
    EXPECT_EQ(edges(reader), 0);

    int counter = MUST(eventfd(0, 0)), adder = watching(counter, EPOLLOUT);
    eventfd_t value;
    MUST(eventfd_write(counter, 1));
    EXPECT_EQ(edges(adder), 0);
    MUST(eventfd_read(counter, &value));
    EXPECT_EQ(edges(adder), 1);
    return passed();
}
