// uname, sysinfo, the auxiliary vector, /proc and /sys agree, and none of them shows the host.
#include "../test.h"

#include <ftw.h>
#include <sched.h>
#include <sys/auxv.h>
#include <sys/sysinfo.h>
#include <sys/utsname.h>

// What follows `key` on the first line of the file that starts with it.
static const char *field(const char *path, const char *key) {
    static char line[512];
    FILE *file = fopen(path, "r");
    EXPECT(file);
    do
        EXPECT(fgets(line, sizeof line, file));
    while (strncmp(line, key, strlen(key)) != 0);
    fclose(file);
    line[strcspn(line, "\n")] = '\0';
    return line + strlen(key) + strspn(line + strlen(key), "\t :");
}

static void names_agree(void) {
    struct utsname names;
    MUST(uname(&names));
    EXPECT_TEXT(field("/proc/sys/kernel/ostype", ""), names.sysname);
    EXPECT_TEXT(field("/proc/sys/kernel/hostname", ""), names.nodename);
    EXPECT_TEXT(field("/proc/sys/kernel/osrelease", ""), names.release);
    EXPECT_TEXT(field("/proc/sys/kernel/version", ""), names.version);
    EXPECT_TEXT(field("/proc/sys/kernel/arch", ""), names.machine);
    EXPECT_EQ(strncmp(field("/proc/version", "Linux version"), names.release, strlen(names.release)), 0);
    printf("release %s\n", names.release);
}

static void figures_agree(void) {
    EXPECT_EQ(getauxval(AT_HWCAP), 1 << 11 | 1 << 12 | 1 << 13);
    EXPECT_TEXT(field("/proc/cpuinfo", "ASEs implemented"), "loongson-mmi loongson-ext loongson-ext2");
    unsigned long vector[2];
    for (int file = MUST(open("/proc/self/auxv", O_RDONLY)); read(file, vector, sizeof vector) && vector[0];)
        EXPECT_EQ(getauxval(vector[0]), vector[1]);

    struct sysinfo system;
    MUST(sysinfo(&system));
    EXPECT_EQ(atol(field("/proc/meminfo", "MemTotal")), system.totalram / 1024);
    EXPECT_EQ(atol(field("/proc/uptime", "")), system.uptime);
    EXPECT_EQ(atol(field("/proc/stat", "btime")) + system.uptime, time(NULL));

    cpu_set_t cores = {{0b101}};
    MUST(sched_setaffinity(0, sizeof cores, &cores));
    EXPECT_TEXT(field("/proc/self/status", "Cpus_allowed_list"), "0,2");
}

// Whatever is listed is there, and is the same file once it is open.
static int visit(const char *path, const struct stat *named, int kind, struct FTW *) {
    if (kind == FTW_SL)
        return 0;
    EXPECT(kind == FTW_F || kind == FTW_D);
    struct stat opened;
    int file = MUST(open(path, O_RDONLY));
    MUST(fstat(file, &opened));
    EXPECT_EQ(opened.st_ino, named->st_ino);
    return close(file);
}

static void paths_stay_in_the_guest(void) {
    EXPECT_ERROR(access("/sys/class", F_OK), ENOENT);
    EXPECT_ERROR(access("/proc/cmdline", F_OK), ENOENT);
    EXPECT_ERROR(access("/proc/cpuinfo/x", F_OK), ENOTDIR);
    EXPECT_TEXT(field("/dev/../proc/self/../cpuinfo", "machine"), "reptfd");
    close(create_file("own", "text"));
    EXPECT_TEXT(text_of_file("/proc/self/cwd/own"), "text");
    MUST(chdir("/sys/devices/system/cpu/cpu7/cache/index0"));
    EXPECT_TEXT(field("shared_cpu_map", ""), "80");
    printf("L1 %s", text_of_file("size"));
    printf("L2 %s", text_of_file("../index2/size"));
}

int main(void) {
    names_agree();
    figures_agree();
    EXPECT_EQ(nftw("/sys", visit, 16, 0), 0);
    EXPECT_EQ(nftw("/proc", visit, 16, FTW_PHYS), 0);
    paths_stay_in_the_guest();
}
