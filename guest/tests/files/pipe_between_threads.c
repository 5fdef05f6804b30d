// A write larger than the pipe blocks its own thread only, until the reader has taken it all.
#include "../test.h"

enum { BYTES = 200000 };

static unsigned char sent[BYTES], received[BYTES + 1];
static int ends[2];

static void *send_all(void *unused) {
    EXPECT_EQ(write(ends[1], sent, BYTES), BYTES);
    MUST(close(ends[1]));
    return unused;
}

int main(void) {
    for (int i = 0; i < BYTES; i += 7)
        sent[i] = i;
    MUST(pipe(ends));
    pthread_t sender = start(send_all, NULL);
    long total = 0;
    for (long count; (count = MUST(read(ends[0], received + total, BYTES + 1 - total)));)
        total += count;
    join(sender);
    EXPECT_EQ(total, BYTES);
    EXPECT(memcmp(sent, received, BYTES) == 0);
    return passed();
}
