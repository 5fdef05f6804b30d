// Every way of counting cores gives the same number.
#include "../test.h"

#include <sched.h>

static int cores_in_cpuinfo(void) {
    FILE *file = fopen("/proc/cpuinfo", "r");
    EXPECT(file);
    int count = 0;
    for (char line[4096]; fgets(line, sizeof line, file);)
        count += strncmp(line, "processor", 9) == 0;
    return count;
}

int main(void) {
    long cores = sysconf(_SC_NPROCESSORS_ONLN);
    EXPECT_EQ(sysconf(_SC_NPROCESSORS_CONF), cores);
    EXPECT_EQ(cores_in_cpuinfo(), cores);
    cpu_set_t allowed;
    MUST(sched_getaffinity(0, sizeof allowed, &allowed));
    EXPECT_EQ(CPU_COUNT(&allowed), cores);
    printf("%ld cores, online: %s", cores, text_of_file("/sys/devices/system/cpu/online"));
}
