// The process knows its machine, its ids and its name.
#include "../test.h"

#include <sys/prctl.h>
#include <sys/utsname.h>

static void *compare_ids(void *process) {
    EXPECT_EQ(getpid(), process);
    EXPECT(gettid() != getpid());
    return NULL;
}

int main(void) {
    struct utsname system;
    MUST(uname(&system));
    EXPECT_TEXT(system.sysname, "Linux");
    EXPECT_TEXT(system.machine, "mips64");

    EXPECT_EQ(gettid(), getpid());
    EXPECT(getppid() != getpid());
    join(start(compare_ids, (void *)(long)getpid()));

    uid_t real, effective, kept;
    MUST(getresuid(&real, &effective, &kept));
    EXPECT(real == getuid() && effective == geteuid());

    char name[16];
    MUST(prctl(PR_SET_NAME, "a name too long to keep"));
    MUST(prctl(PR_GET_NAME, name));
    EXPECT_TEXT(name, "a name too long");
    return passed();
}
