// Starts the program that its arguments name, by `vfork`, and prints its status.
// flags: -g -O0
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

static void report(int status) { printf("status %d\n", WEXITSTATUS(status)); }

int main(int argc, char **argv) {
    int status;
    if (argc > 1 && vfork() == 0) {
        execv(argv[1], argv + 1);
        _exit(127);
    }
    wait(&status);
    report(status);
}
