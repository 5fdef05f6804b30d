// Clocks advance, agree with each other and never go back, even between threads.
#include "../test.h"

#include <sys/time.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static long latest;

static void *read_in_turn(void *unused) {
    for (int i = 0; i < 100; i++) {
        pthread_mutex_lock(&lock);
        long now = nanoseconds(CLOCK_MONOTONIC);
        EXPECT(now >= latest);
        latest = now;
        pthread_mutex_unlock(&lock);
    }
    return unused;
}

int main(void) {
    long began = nanoseconds(CLOCK_MONOTONIC);
    pthread_t other = start(read_in_turn, NULL);
    read_in_turn(NULL);
    join(other);
    EXPECT(latest > began);

    struct timeval day;
    MUST(syscall(SYS_gettimeofday, &day, NULL));
    EXPECT(day.tv_sec > 946684800 && labs(nanoseconds(CLOCK_REALTIME) / 1000000000 - day.tv_sec) < 60);

    struct timespec resolution;
    MUST(clock_getres(CLOCK_MONOTONIC, &resolution));
    EXPECT(resolution.tv_sec == 0 && resolution.tv_nsec > 0);
    EXPECT_ERROR(clock_gettime(1000, &resolution), EINVAL);
    return passed();
}
