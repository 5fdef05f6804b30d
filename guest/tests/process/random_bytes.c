// getrandom and /dev/urandom fill the buffer, differently each time.
#include "../test.h"

#include <sys/random.h>

int main(void) {
    char first[64] = {0}, second[64] = {0};
    EXPECT_EQ(getrandom(first, sizeof first, 0), sizeof first);
    EXPECT_EQ(getrandom(second, sizeof second, GRND_NONBLOCK), sizeof second);
    EXPECT(memcmp(first + 48, second + 48, 16) != 0);
    EXPECT_EQ(read(MUST(open("/dev/urandom", O_RDONLY)), second, sizeof second), sizeof second);
    EXPECT(memcmp(first + 48, second + 48, 16) != 0);
    return passed();
}
