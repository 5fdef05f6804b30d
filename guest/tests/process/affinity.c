// A thread that is pinned to a core runs there.
#include "../test.h"

#include <sched.h>

int main(void) {
    cpu_set_t allowed, one, now;
    MUST(sched_getaffinity(0, sizeof allowed, &allowed));
    EXPECT(CPU_ISSET(sched_getcpu(), &allowed));
    for (int core = 0; core < CPU_SETSIZE; core++) {
        if (!CPU_ISSET(core, &allowed))
            continue;
        CPU_ZERO(&one);
        CPU_SET(core, &one);
        MUST(sched_setaffinity(0, sizeof one, &one));
        MUST(sched_getaffinity(0, sizeof now, &now));
        EXPECT(CPU_EQUAL(&now, &one));
        EXPECT_EQ(sched_getcpu(), core);
    }
    CPU_ZERO(&one);
    EXPECT_ERROR(sched_setaffinity(0, sizeof one, &one), EINVAL);
    EXPECT_EQ(sched_getscheduler(0), SCHED_OTHER);
    return passed();
}
