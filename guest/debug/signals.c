// Fails to open a file, reads its input, catches a signal, and aborts in the handler.
// flags: -g
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

static long input;

static inline void give_up(int signal) {
    if (signal == SIGUSR1)
        abort();
}

static void handle(int signal) { give_up(signal); }

int main(void) {
    if (open("/no/such/file", O_RDONLY) >= 0 || read(0, &input, sizeof input) < 0)
        return 1;
    signal(SIGUSR1, handle);
    raise(SIGUSR1);
    return 2;
}
