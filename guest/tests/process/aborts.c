// abort kills the process with SIGABRT.
#include "../test.h"

int main(void) {
    put_text(STDOUT_FILENO, "about to abort\n");
    abort();
}
