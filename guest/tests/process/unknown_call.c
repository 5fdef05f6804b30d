// A call that is not provided fails with ENOSYS, however often it is made.
#include "../test.h"

int main(void) {
    for (int i = 0; i < 3; i++) {
        EXPECT_ERROR(syscall(SYS_nfsservctl), ENOSYS);
        EXPECT_ERROR(syscall(5999), ENOSYS);
    }
    return passed();
}
