// Work shows up as CPU time.
#include "../test.h"

#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <sys/times.h>

static long microseconds_used(void) {
    struct rusage usage;
    MUST(getrusage(RUSAGE_SELF, &usage));
    return (usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1000000 + usage.ru_utime.tv_usec +
           usage.ru_stime.tv_usec;
}

int main(void) {
    long used = microseconds_used(), thread_time = nanoseconds(CLOCK_THREAD_CPUTIME_ID);
    for (int tries = 0; microseconds_used() == used; tries++) {
        EXPECT(tries < 10000);
        for (volatile int i = 0; i < 10000; i++) {}
    }
    EXPECT(microseconds_used() > used);
    EXPECT(nanoseconds(CLOCK_THREAD_CPUTIME_ID) > thread_time);
    EXPECT(nanoseconds(CLOCK_PROCESS_CPUTIME_ID) > 0);

    struct tms ticks;
    MUST(times(&ticks));
    EXPECT_EQ(ticks.tms_cutime, 0);
    struct sysinfo system;
    MUST(sysinfo(&system));
    EXPECT(system.totalram > 0 && system.freeram <= system.totalram);
    return passed();
}
