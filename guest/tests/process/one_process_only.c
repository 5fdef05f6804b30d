// New processes, new programs and sockets are refused, and the guest carries on.
#include "../test.h"

#include <sys/socket.h>

int main(void) {
    EXPECT_ERROR(fork(), ENOSYS);
    EXPECT_ERROR(execl("/bin/false", "false", NULL), ENOSYS);
    EXPECT_ERROR(socket(AF_UNIX, SOCK_STREAM, 0), ENOSYS);
    return passed();
}
