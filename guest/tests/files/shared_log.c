// Appends to the file that its standard output also appends to.
#include "../test.h"

int main(void) {
    int log = MUST(open("log", O_WRONLY | O_APPEND));
    for (int round = 0; round < 2; round++) {
        put_text(STDOUT_FILENO, "output\n");
        put_text(log, "own\n");
    }
}
