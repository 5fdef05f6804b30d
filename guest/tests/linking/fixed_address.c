// A dynamic executable at a fixed address binds its calls lazily, in any thread.
// flags: -dynamic -fno-pie -no-pie
#include "../test.h"

#include <sys/auxv.h>

static void *parse(void *text) { return (void *)strtol(text, NULL, 16); }

int main(void) {
    EXPECT(getauxval(AT_BASE) != 0);
    EXPECT_EQ(join(start(parse, "2a")), 42);
    return passed();
}
