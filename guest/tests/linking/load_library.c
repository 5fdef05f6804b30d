// dlopen runs a library's constructor and gives it thread-local storage; dlclose forgets both.
// flags: -dynamic
#include "../test.h"

#include <dlfcn.h>

static int (*count_calls)(void);

static void *call_once(void *unused) {
    EXPECT_EQ(count_calls(), 101);
    return unused;
}

int main(int argc, char **argv) {
    EXPECT_EQ(argc, 2);
    for (int round = 0; round < 2; round++) {
        void *library = dlopen(argv[1], RTLD_NOW);
        EXPECT(library && (count_calls = dlsym(library, "count_calls")));
        EXPECT_EQ(count_calls(), 101);
        join(start(call_once, NULL));
        EXPECT_EQ(count_calls(), 102);
        EXPECT_EQ(dlclose(library), 0);
    }
    EXPECT(dlopen("libm.so.6", RTLD_LAZY));
    EXPECT(!dlopen("libmissing.so", RTLD_LAZY));
    return passed();
}
