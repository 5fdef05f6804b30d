// The process lives until its last thread ends.
#include "../test.h"

static void *outlive(void *first) {
    EXPECT_EQ(join((pthread_t)first), 7);
    passed();
    return NULL;
}

int main(void) {
    start(outlive, (void *)pthread_self());
    pthread_exit((void *)7);
}
